"""What a user would otherwise build: sensors send p-values to a centre, which runs BH."""

import statistics
import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from typing import NamedTuple

import zmq

from coordinator.audit.costs import CENTRE_BYTES
from coordinator.bus.speakers import heartbeat_epochs
from coordinator.centralized import Centralized
from coordinator.plan import Plan
from nodes.errors import RunError
from nodes.source import Share, Source, as_decimal
from nodes.transport.addresses import Address
from nodes.transport.link import Context, Socket, connect, new_socket
from tests.benchmarks.hub import Hub, hub, is_call

_OPEN, _THRESHOLD, _SCHEDULE, _ANSWER, _WHEN = b"o", b"t", b"s", b"a", b"w"
# An epoch and a threshold; or, in a schedule, the number of epochs, when the first opens, the period and γ.
_ORDER = struct.Struct(">cIddd")
_P_VALUE = struct.Struct(">cIId")
_PATIENCE_MS = 60_000


class Cost(NamedTuple):
    """An epoch's frames and bytes, as means over all sensors' radios, and its median times."""

    sent: float
    sent_bytes: float
    received: float
    received_bytes: float
    # From the opening: to the last message's arrival, until the bus or the centre has said its last, and
    # until every sensor that detects knows it.
    last_message_s: float
    final_s: float
    detection_s: float
    detections: float


def sensor(job: tuple[int, Share, list[Address]], _files: list[int]) -> None:
    """A centre's sensor. Asked `_WHEN`, it tells the benchmark when it last learnt of a detection."""
    place, share, addresses = job
    source, context = share.open(), Context()
    uplink, downlink = new_socket(context, zmq.PUB), new_socket(context, zmq.SUB)
    downlink.subscribe(b"")
    for socket, address in zip((uplink, downlink), addresses, strict=True):
        connect(socket, address, None, "")
    p: Decimal | None = None
    detected_at: dict[int, float] = {}
    while True:
        if is_call(data := downlink.recv()):
            uplink.send(data)
            continue
        kind, epoch, value, period_s, gamma = _ORDER.unpack(data)
        if kind == _OPEN and (p := source.p_value(epoch)) is not None:
            uplink.send(_P_VALUE.pack(b"p", epoch, place, float(p)))
        elif kind == _THRESHOLD and p is not None and p <= value:
            detected_at[epoch] = time.monotonic()
        elif kind == _SCHEDULE:
            downlink.unsubscribe(b"")
            downlink.subscribe(_ANSWER + place.to_bytes(4))
            openings = [value + index * period_s for index in range(epoch)]
            _keep_schedule(place, share.open(), openings, gamma, uplink, downlink)
        elif kind == _WHEN:
            for epoch, moment in detected_at.items():
                uplink.send(_P_VALUE.pack(_WHEN, epoch, place, moment))


def _keep_schedule(
    place: int, source: Source, openings: list[float], gamma: float, uplink: Socket, downlink: Socket
) -> None:
    detected_at = {}
    for epoch, opens_at in enumerate(openings, 1):
        time.sleep(max(0.0, opens_at - time.monotonic()))
        if (p := source.p_value(epoch)) is not None and p <= gamma:
            uplink.send(_P_VALUE.pack(b"p", epoch, place, float(p)))
            if downlink.recv()[-1]:
                detected_at[epoch] = time.monotonic()
    time.sleep(max(0.0, 2 * openings[-1] - openings[-2] - time.monotonic()))
    for epoch, moment in detected_at.items():
        uplink.send(_P_VALUE.pack(_WHEN, epoch, place, moment))


@contextmanager
def sensors_of(plan: Plan) -> Iterator[Hub]:
    with hub(plan.settings.sensors, __name__) as crowd:
        crowd.gather(sensor, lambda place: (place, plan.workload.share(place), crowd.addresses))
        yield crowd


def warm_up() -> None:
    """Anything that each sensor imported for itself would cost it megabytes."""
    import scipy.special  # noqa: F401

    import nodes.statistics.draws
    import nodes.statistics.instrument  # noqa: F401


def hearing_everyone(crowd: Hub, plan: Plan) -> Cost:
    """It broadcasts an opening, takes every p-value, and broadcasts BH's threshold."""
    sensors, centralized = plan.settings.sensors, Centralized(plan.settings)
    openings, times, detections = [], [], 0
    for epoch in range(1, len(plan.workload.epochs) + 1):
        openings.append(time.monotonic())
        crowd.downlink.send(_ORDER.pack(_OPEN, epoch, 0, 0, 0))
        heard, heard_at = _receive(crowd, sensors), time.monotonic()
        found = len(centralized.detect([as_decimal(p) for _, _, p in heard]))
        crowd.downlink.send(_ORDER.pack(_THRESHOLD, epoch, float(centralized.threshold(found)), 0, 0))
        detections += found
        times.append((heard_at - openings[-1], time.monotonic() - openings[-1]))
        # Uncounted: it only keeps this epoch's broadcast out of the next one's time.
        crowd.roll_call()
    crowd.downlink.send(_ORDER.pack(_WHEN, 0, 0, 0, 0))
    up, down, _ = CENTRE_BYTES
    medians = _median_times(crowd, openings, times, detections)
    return Cost(sensors, sensors * up, 2 * sensors, 2 * sensors * down, *medians, detections / len(openings))


def thrifty(crowd: Hub, plan: Plan) -> Cost:
    """It hears p ≤ γ, answers only those sensors, and keeps hushnet's schedule and heartbeat.

    It is told how many will send, which a real one would have to wait to be sure of.
    """
    settings, epochs, period_s = plan.settings, len(plan.workload.epochs), plan.timing.period_s or 1.0
    sources = [plan.workload.share(place).open() for place in range(settings.sensors)]
    gamma, centralized = float(settings.gamma), Centralized(settings)
    senders = [
        sum((p := s.p_value(epoch)) is not None and p <= gamma for s in sources)
        for epoch in range(1, epochs + 1)
    ]
    first = time.monotonic() + 1 + 10 * crowd.typical_roll_call()
    crowd.downlink.send(_ORDER.pack(_SCHEDULE, epochs, first, period_s, gamma))
    for _ in range(settings.sensors + 1):
        crowd.downlink.recv()  # each sensor's own topic, and the end of the common one
    openings, times, detections = [first + index * period_s for index in range(epochs)], [], 0
    for opens_at, count in zip(openings, senders, strict=True):
        time.sleep(max(0.0, opens_at - time.monotonic()))
        heard, heard_at = _receive(crowd, count), time.monotonic()
        found = centralized.detect([as_decimal(p) for _, _, p in heard])
        for index, (_, place, _) in enumerate(heard):
            crowd.downlink.send(_ANSWER + place.to_bytes(4) + bytes([index in found]))
        detections += len(found)
        times.append((heard_at - opens_at, time.monotonic() - opens_at))
    medians = _median_times(crowd, openings, times, detections)
    up, down, beat = CENTRE_BYTES
    sent = statistics.fmean(senders)
    beats = settings.sensors * (1 + (epochs - 1) // heartbeat_epochs(period_s)) / epochs
    return Cost(sent, sent * up, sent + beats, sent * down + beats * beat, *medians, detections / epochs)


def _receive(crowd: Hub, count: int) -> list[tuple[int, int, float]]:
    frames: list[tuple[int, int, float]] = []
    while len(frames) < count:
        if not crowd.uplink.poll(_PATIENCE_MS):
            raise RunError("a sensor of the fusion baseline fell silent")
        frames.append(_P_VALUE.unpack(crowd.uplink.recv())[1:])
    return frames


def _median_times(
    crowd: Hub, openings: list[float], times: list[tuple[float, float]], detections: int
) -> tuple[float, float, float]:
    last: dict[int, float] = {}
    for epoch, _, moment in _receive(crowd, detections):
        last[epoch] = max(last.get(epoch, 0.0), moment - openings[epoch - 1])
    last_message_s, final_s = map(statistics.median, zip(*times, strict=True))
    return last_message_s, final_s, statistics.median(last.values() or [0.0])
