"""What a user would otherwise build: sensors send p-values to a centre, which broadcasts BH's threshold."""

import statistics
import struct
import time
from decimal import Decimal
from typing import NamedTuple

import zmq

from coordinator.bus.pacing import Pacing
from coordinator.centralized import Centralized
from coordinator.plan import Plan
from deploy.experiments.bench.hub import Hub, hub, is_call
from nodes.addresses import Address
from nodes.errors import RunError
from nodes.link import Context, connect, new_socket
from nodes.source import Share, as_decimal

_OPEN, _THRESHOLD = b"o", b"t"
# The epoch, then the p-value at or under which to send, or to detect.
_ORDER = struct.Struct(">cId")
_P_VALUE = struct.Struct(">cIId")


class Cost(NamedTuple):
    """For one epoch. Times run from its opening and are taken at the bus or the centre."""

    sent: float
    sent_bytes: float
    received: float
    received_bytes: float
    last_message_s: float
    final_s: float
    detections: float


def sensor(job: tuple[int, Share, list[Address]], _files: list[int]) -> None:
    place, share, addresses = job
    source, context = share.open(), Context()
    uplink, downlink = new_socket(context, zmq.PUB), new_socket(context, zmq.SUB)
    downlink.subscribe(b"")
    for socket, address in zip((uplink, downlink), addresses, strict=True):
        connect(socket, address, None, "")
    while True:
        if is_call(data := downlink.recv()):
            uplink.send(data)
            continue
        kind, epoch, limit = _ORDER.unpack(data)
        if kind == _OPEN and (p := source.p_value(epoch)) is not None and p <= limit:
            uplink.send(_P_VALUE.pack(b"p", epoch, place, float(p)))


def fusion_costs(plan: Plan) -> tuple[Cost, Cost]:
    """With every sensor sending, and with only those at p ≤ γ, on the same processes."""
    with hub(plan.settings.sensors, __name__) as crowd:
        crowd.gather(sensor, lambda place: (place, plan.workload.share(place), crowd.addresses))
        pacing = Pacing(plan.timing)
        roll_call_s = crowd.typical_roll_call()
        pacing.measured(roll_call_s, roll_call_s)
        everyone, censored = (
            typical(
                [
                    _play_epoch(crowd, plan, epoch, limit, pacing.window_s)
                    for epoch in range(1, len(plan.workload.epochs) + 1)
                ]
            )
            for limit in (1.0, float(plan.settings.gamma))
        )
    return everyone, censored


def typical(epochs: list[Cost]) -> Cost:
    return Cost(*map(statistics.fmean, zip(*epochs, strict=True)))


def warm_up() -> None:
    import nodes.synthetic  # noqa: F401


def _play_epoch(crowd: Hub, plan: Plan, epoch: int, limit: float, window_s: float) -> Cost:
    """When not everyone sends, only silence can tell the centre that it has them all, as on the quiet bus."""
    sensors, p_values = plan.settings.sensors, list[Decimal]()
    began = last_at = time.monotonic()
    crowd.downlink.send(_ORDER.pack(_OPEN, epoch, limit))
    while len(p_values) < sensors and crowd.uplink.poll(60_000 if limit == 1 else round(window_s * 1000)):
        p_values.append(as_decimal(_P_VALUE.unpack(crowd.uplink.recv())[3]))
        last_at = time.monotonic()
    if limit == 1 and len(p_values) < sensors:
        raise RunError("a sensor of the fusion baseline never sent its p-value")
    centralized = Centralized(plan.settings)
    found = len(centralized.detect(p_values))
    crowd.downlink.send(_ORDER.pack(_THRESHOLD, epoch, float(centralized.threshold(found))))
    final_s = time.monotonic() - began
    # Uncounted: it only keeps this epoch's broadcast out of the next one's time.
    crowd.roll_call()
    sent = len(p_values)
    return Cost(
        sent, sent * _P_VALUE.size, 2 * sensors, 2 * sensors * _ORDER.size, last_at - began, final_s, found
    )
