"""Benchmarks of real networks."""

import json
import math
import os
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from coordinator.audit import Summary, conclude
from coordinator.bus.config import BusStatus
from coordinator.plan import Plan
from deploy.launch.local import run_processes
from deploy.launch.planning import make_plan
from nodes.errors import RunError
from nodes.replay import PValueShare, pack_integers
from tests.benchmarks import probes
from tests.benchmarks.figures import Reading
from tests.benchmarks.hub import floor

_LONE_EPOCHS = 5
_REPLAY_EPOCHS = 200
_COST_EPOCHS = 40
_IDLE_S = 20
_MEMORY_SAMPLE = 50

# Called with the bus's status and the run's folder.
Probe = Callable[[BusStatus, Path], None]


def field(sensors: int, seed: int, **flags: Any) -> Plan:
    """The ideal field at θ = 2. From 150 sensors on it has 15 objects, and so m1 = 60."""
    return make_plan(sensors=sensors, objects=max(1, min(15, sensors // 10)), seed=seed, **flags)


def latency(sensors: int, seed: int) -> Iterator[Reading]:
    """With sensors that compute their statistic, and with the same p-values handed to them."""
    baseline, plan = floor(sensors), field(sensors, seed, epochs=_LONE_EPOCHS, in_flight=1)
    yield from _latency(plan, f"{sensors:,} sensors", *baseline)
    yield from _latency(_given_p_values(plan), f"{sensors:,} sensors, given p-values", *baseline)


def _given_p_values(plan: Plan) -> Plan:
    epochs = range(1, len(plan.workload.epochs) + 1)
    sources = (plan.workload.share(place).open() for place in range(plan.settings.sensors))
    packed = pack_integers(epochs)
    shares = [PValueShare(packed, " ".join(str(source.p_value(e)) for e in epochs)) for source in sources]
    return replace(plan, workload=replace(plan.workload, share=shares.__getitem__))


def _latency(plan: Plan, where: str, floor_join_s: float, roll_call_s: float) -> Iterator[Reading]:
    memory: list[float] = []

    def sample_memory(status: BusStatus, folder: Path) -> None:
        if status.closed >= _LONE_EPOCHS - 1 and not memory:
            pids = _pids(folder, "sensor")
            memory.extend(
                probes.memory_mib(pid, "Pss") for pid in pids[:: max(1, len(pids) // _MEMORY_SAMPLE)]
            )

    summary, _ = play(plan, sample_memory)
    yield Reading("time to join, against the floor's", where, "s", summary.timing.join_s, floor_join_s)
    yield Reading(
        "one epoch, against a roll call", where, "s", summary.timing.settle_s or math.nan, roll_call_s
    )
    yield Reading("memory a sensor (PSS)", where, "MiB", statistics.fmean(memory))


def replay(sensors: int, seed: int) -> Iterator[Reading]:
    _, roll_call_s = floor(sensors)
    summary, judging_s = play(field(sensors, seed, epochs=_REPLAY_EPOCHS))
    where, epochs_s = f"{sensors:,} sensors, {_REPLAY_EPOCHS} epochs", summary.timing.epochs_s
    yield Reading("a replayed epoch, against a roll call", where, "s", epochs_s / _REPLAY_EPOCHS, roll_call_s)
    yield Reading(
        "the same, with the verdict and its files",
        where,
        "s",
        (epochs_s + judging_s) / _REPLAY_EPOCHS,
        roll_call_s,
    )
    announcements = summary.traffic["announcement"]
    yield Reading("an announcement's size", where, "bytes", announcements.bytes / announcements.frames)


def idle(sensors: int, seed: int) -> Iterator[Reading]:
    shares: list[float] = []

    def sample_cpu(status: BusStatus, folder: Path) -> None:
        if status.closed == 1 and not shares:
            time.sleep(1)  # the first epoch's reports are still on their way
            pids = _pids(folder)
            before, began = probes.cpu_seconds(pids), time.monotonic()
            time.sleep(_IDLE_S)
            shares.append((probes.cpu_seconds(pids) - before) / (time.monotonic() - began))

    play(field(sensors, seed, epochs=2, period=f"{_IDLE_S + 4 + sensors // 200}s"), sample_cpu)
    yield Reading("CPU of a waiting network", f"{sensors:,} sensors", "% of a core", 100 * shares[0])


def cost(sensors: int, seed: int) -> Iterator[Reading]:
    summary, _ = play(field(sensors, seed, epochs=_COST_EPOCHS))
    near = statistics.fmean(epoch.near_object or 0 for epoch in summary.epochs)
    yield Reading(
        "announcements, against m1", f"{sensors:,} sensors", "an epoch", summary.messages / _COST_EPOCHS, near
    )


def play(
    plan: Plan,
    probe: Probe = lambda *_: None,
    may_stop_early: bool = False,
) -> tuple[Summary, float]:
    """The run's summary, and the seconds that it took to judge. A run that went wrong measures nothing."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        os.sync()
        run_processes(plan, folder, lambda status: probe(status, folder))
        began = time.monotonic()
        summary = conclude(folder)
        judging_s = time.monotonic() - began
    if summary.verdict != "match" and not (
        may_stop_early and all("stopped early" in cause for cause in summary.causes)
    ):
        raise RunError(f"a benchmark's run was {summary.verdict}: {summary.causes[0]}")
    return summary, judging_s


def _pids(folder: Path, role: str | None = None) -> list[int]:
    parts = map(json.loads, (folder / "processes.jsonl").read_text().splitlines())
    return [part["pid"] for part in parts if role in (None, part["role"])]
