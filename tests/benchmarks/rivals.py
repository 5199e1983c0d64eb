"""hushnet's two downlinks beside fusion centres: frames, bytes, and the time to the last detection."""

import json
import statistics
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from coordinator import record
from coordinator.audit import audit_events
from coordinator.audit.costs import Cost as RadioCost
from coordinator.bus.pacing import WINDOWS_TO_REPAIR
from coordinator.bus.traffic import Radio
from coordinator.plan import Plan
from coordinator.simulation import simulated_events
from deploy.launch.planning import make_plan
from nodes.errors import RunError
from tests.benchmarks import fusion
from tests.benchmarks.figures import Reading
from tests.benchmarks.fusion import Cost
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
    "final_s": ("time until all is decided", "s"),
    "detections": ("detections", "an epoch"),
}


def rivals(sensors: int, seed: int) -> Iterator[Reading]:
    """Real processes, each design against the centre that hears everyone."""
    plan = _scheduled(sensors, seed, _FEW_EPOCHS)
    with fusion.sensors_of(plan) as crowd:
        everyone, thrifty = fusion.hearing_everyone(crowd, plan), fusion.thrifty(crowd, plan)
    costs = {
        "fusion centre": everyone,
        "fusion centre, p ≤ γ only": thrifty,
        "horizon --downlink speakers": _cost_on_the_bus(plan),
        "horizon": _cost_on_the_bus(
            field(sensors, seed, epochs=_FEW_EPOCHS, period=f"{3 * _period_s(sensors)}s")
        ),
    }
    if sensors <= _MOST_IN_ROUNDS:
        rounds = field(sensors, seed, epochs=1, period="1s", rule="paper", stop="crossing")
        costs["paper --stop crossing"] = _cost_on_the_bus(rounds)
    for name, (what, unit) in _TITLES.items():
        for design, spent in costs.items():
            where = f"{sensors:,} sensors, {design}"
            yield Reading(what, where, unit, getattr(spent, name), getattr(everyone, name))


def detection(sensors: int, seed: int, epochs: int = _MANY_EPOCHS) -> Iterator[Reading]:
    """--downlink speakers against the centre that hears everyone, over many epochs of real processes."""
    plan = _scheduled(sensors, seed, epochs)
    with fusion.sensors_of(plan) as crowd:
        centre = fusion.hearing_everyone(crowd, plan)
    own = _cost_on_the_bus(plan)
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


def _scheduled(sensors: int, seed: int, epochs: int) -> Plan:
    """Epochs close midway between openings, where the audit's reports are out of the announcements' way."""
    period_s = _period_s(sensors)
    # Long enough that the bus does not widen it to fit the roll call.
    window_s = 7.5 * period_s / WINDOWS_TO_REPAIR
    clock = {"period": f"{period_s}s", "window": f"{window_s}s"}
    return field(sensors, seed, epochs=epochs, downlink="speakers", **clock)


def _bytes(cost: RadioCost) -> float:
    return cost.sent_bytes + cost.received_bytes + Radio().header_bytes * (cost.sent + cost.received)


def _cost_on_the_bus(plan: Plan) -> Cost:
    times: list[float] = []
    summary, _ = play(
        plan, may_stop_early=plan.settings.rule == "paper", read=lambda run: times.extend(_times(run))
    )
    assert summary.energy is not None and summary.timing.settle_s is not None
    own, detections = summary.energy.hushnet, statistics.fmean(len(e.detected) for e in summary.epochs)
    final_s, detection_s = times
    volume = own.sent, own.sent_bytes, own.received, own.received_bytes
    return Cost(*volume, summary.timing.settle_s, final_s, detection_s, detections)


def _times(folder: Path) -> tuple[float, float]:
    """Medians from an opening: to its close, and to the last detection in the sensors' own logs."""
    lines = [line for line in record.read_record(folder) if isinstance(line, record.Open | record.Close)]
    opened = {line.epoch: line for line in lines if isinstance(line, record.Open)}
    last: dict[int, float] = {}
    for path in (folder / "sensors").iterdir():
        for decision in map(json.loads, path.read_text(encoding="utf-8").splitlines()):
            if decision["detected"] and (began := opened[decision["epoch"]].time):
                took = datetime.fromisoformat(decision["time"]) - datetime.fromisoformat(began)
                last[decision["epoch"]] = max(last.get(decision["epoch"], 0.0), took.total_seconds())
    closes = [line.at - opened[line.epoch].at for line in lines if isinstance(line, record.Close)]
    return statistics.median(closes), statistics.median(last.values() or [0.0])
