"""hushnet's two downlinks beside fusion centres, which are the rules `everyone` and `censored`."""

import math
import statistics
from collections.abc import Iterator
from typing import Any, NamedTuple

import hushnet
from coordinator.audit import audit_events
from coordinator.audit.costs import Cost as RadioCost
from coordinator.bus.pacing import WINDOWS_TO_REPAIR
from coordinator.bus.traffic import Radio
from coordinator.plan import Plan
from coordinator.simulation import simulated_events
from deploy.launch.planning import make_plan
from nodes.errors import RunError
from tests.benchmarks.figures import Reading
from tests.benchmarks.network import field, play

_FEW_EPOCHS, _MANY_EPOCHS = 20, 300
# The paper's rounds take a minute an epoch at this size.
_MOST_IN_ROUNDS = 625
_TITLES = {
    "sent": ("frames sent by sensors", "an epoch"),
    "sent_bytes": ("bytes sent by sensors", "an epoch"),
    "received": ("frames received by sensors", "an epoch"),
    "received_bytes": ("bytes received by sensors", "an epoch"),
    "last_message_s": ("time to the last message", "s"),
    "detection_s": ("time to the last detection", "s"),
    "detections": ("detections", "an epoch"),
}


class Cost(NamedTuple):
    """An epoch's frames and bytes over all sensors' radios, and its times from the opening."""

    sent: float
    sent_bytes: float
    received: float
    received_bytes: float
    last_message_s: float
    detection_s: float
    detections: float


def rivals(sensors: int, seed: int) -> Iterator[Reading]:
    """Real processes, each design against the centre that hears everyone."""
    plans = {
        "everyone --downlink speakers": _scheduled(sensors, seed, _FEW_EPOCHS, "everyone"),
        "censored --downlink speakers": _scheduled(sensors, seed, _FEW_EPOCHS, "censored"),
        "horizon --downlink speakers": _scheduled(sensors, seed, _FEW_EPOCHS, "horizon"),
        "horizon": field(sensors, seed, epochs=_FEW_EPOCHS, period=f"{3 * _period_s(sensors)}s"),
    }
    if sensors <= _MOST_IN_ROUNDS:
        plans["paper --stop crossing"] = field(
            sensors, seed, epochs=1, period="1s", rule="paper", stop="crossing"
        )
    costs = {design: _cost_on_the_bus(plan) for design, plan in plans.items()}
    everyone = costs["everyone --downlink speakers"]
    for name, (what, unit) in _TITLES.items():
        for design, spent in costs.items():
            where = f"{sensors:,} sensors, {design}"
            yield Reading(what, where, unit, getattr(spent, name), getattr(everyone, name))


def detection(sensors: int, seed: int, epochs: int = _MANY_EPOCHS) -> Iterator[Reading]:
    """--downlink speakers against the centre that hears everyone, over many epochs of real processes."""
    centre, own = (
        _cost_on_the_bus(_scheduled(sensors, seed, epochs, rule)) for rule in ("everyone", "horizon")
    )
    where = f"{sensors:,} sensors, {epochs} epochs"
    yield Reading("time to the last detection", where, "s", own.detection_s, centre.detection_s)
    yield Reading("detections", where, "an epoch", own.detections, centre.detections)
    yield Reading("frames received", where, "an epoch", own.received, centre.received)


def listening(sensors: int, seed: int) -> Iterator[Reading]:
    """--downlink speakers against the thrifty centre, over many epochs of the simulator."""
    flags: dict[str, Any] = {"downlink": "speakers", "period": "1s", "epochs": _MANY_EPOCHS}
    scenes = {
        "with objects": field(sensors, seed, **flags),
        "empty": make_plan(sensors=sensors, objects=0, seed=seed, **flags),
        # A run begins at an empty field's standing count, and its schedule stands for a heartbeat.
        "as objects appear": field(sensors, seed, **flags | {"epochs": 1}),
    }
    for scene, plan in scenes.items():
        summary, where = audit_events(simulated_events(plan)), f"{sensors:,} sensors, {scene}"
        if summary.verdict != "match" or not summary.energy or not (centre := summary.energy.centre):
            raise RunError(f"a benchmark's run was {summary.verdict}: {summary.causes}")
        own = summary.energy.hushnet
        yield Reading("announcements", where, "an epoch", summary.messages / len(summary.epochs))
        yield Reading("frames sent, against the centre's", where, "an epoch", own.sent, centre.sent)
        yield Reading("frames received", where, "an epoch", own.received, centre.received)
        yield Reading("bytes both ways, with headers", where, "an epoch", _bytes(own), _bytes(centre))
        yield Reading("charge for the mean sensor", where, "µC", own.mean_uc, centre.mean_uc)
        yield Reading("charge for the worst sensor", where, "µC", own.worst_uc or 0, centre.worst_uc)


def _period_s(sensors: int) -> float:
    return 0.1 + sensors / 1250


def _scheduled(sensors: int, seed: int, epochs: int, rule: str) -> Plan:
    """Epochs close midway between openings, where the audit's reports are out of the announcements' way."""
    period_s = _period_s(sensors)
    # Long enough that the bus does not widen it to fit the roll call.
    window_s = 7.5 * period_s / WINDOWS_TO_REPAIR
    clock = {"period": f"{period_s}s", "window": f"{window_s}s"}
    return field(sensors, seed, epochs=epochs, rule=rule, downlink="speakers", **clock)


def _bytes(cost: RadioCost) -> float:
    return cost.sent_bytes + cost.received_bytes + Radio().header_bytes * (cost.sent + cost.received)


def _cost_on_the_bus(plan: Plan) -> Cost:
    summary, _ = play(plan, may_stop_early=plan.settings.rule == "paper")
    assert summary.energy is not None and summary.timing.settle_s is not None
    own, detections = summary.energy.hushnet, statistics.fmean(len(e.detected) for e in summary.epochs)
    volume = own.sent, own.sent_bytes, own.received, own.received_bytes
    return Cost(*volume, summary.timing.settle_s, summary.timing.detect_last_s or math.nan, detections)


def channel(sensors: int, seed: int) -> Iterator[Reading]:
    """Real processes against the simulator, at a rate so low that airtime dominates."""
    options = {
        "sensors": sensors,
        "seed": seed,
        "epochs": 3,
        "channel": "shared",
        "radio": {"bits_per_second": 5000},
    }
    real, simulated = hushnet.run(**options), hushnet.simulate(**options)
    if real.detected.tolist() != simulated.detected.tolist():
        raise RunError("the processes and the simulator decided differently")
    for time in ("detect_mean_s", "detect_last_s"):
        times = (each.summary["timing"][time] for each in (real, simulated))
        yield Reading(f"{time}, against the simulator's", f"{sensors:,} processes", "s", *times)
