"""Saved runs to report on."""

import dataclasses
import json
from contextlib import closing

from msgspec.structs import replace

from coordinator import record
from coordinator.bus.config import Timing
from coordinator.simulation import simulate, simulated_events
from deploy.launch.planning import make_plan
from nodes.scoring.why import Why
from nodes.text import iso_time
from tests.plans import plan_of

HOSTILE_NAMES = [
    "</script><script>document.title='taken'</script>",
    "<img src=x onerror=\"document.title='taken'\">",
    "'\"`${1}{{7*7}}&amp;<!--",
    "\x1b[2J\x07\n[bold]\u202eevil",
    "חיישן 1",
    "é" * 127 + "W",
    "__proto__",
]


def plan_with(epochs, workload=None, **options):
    plan = plan_of(epochs, **options)
    return dataclasses.replace(plan, workload=dataclasses.replace(plan.workload, **workload or {}))


def without_gaps(plan):
    """For labels that are neither numbers nor times, as only an edited record has."""
    vars(plan)["gaps"] = {}
    return plan


def crossing(epochs=6, **flags):
    """On 7 × 7 sensors, 4 apart, one loud object goes east and another stays in the north-west."""
    placed = [{"at": [2, 6], "velocity": [4, 0]}, {"at": [2, 22]}]
    field = {"sensors": 49, "spacing": 4, "epochs": epochs, "placed": placed, "alpha": 2.0, "gain": 4.0}
    return make_plan(cancel=True, field=field, **flags)


def saved(folder, plan):
    folder.mkdir(exist_ok=True)
    simulate(plan, folder)
    return folder


def edit_record(folder, edit):
    """`edit` takes the record's lines as dicts, and returns those to keep."""
    path = folder / "events.jsonl"
    lines = edit([json.loads(line) for line in path.read_bytes().splitlines()])
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))


START = 1_772_359_200  # 2026-03-01T10:00:00Z


def by_the_clock(epochs, workload=None, period_s=6.0, conditions=None, **options):
    """The record of a run without end: the lines before the first opening, then those of each epoch.

    `conditions` maps a sensor and an epoch to what it says of itself there.
    """
    batches = [[]]
    for line in simulated_events(plan_with(epochs, workload, timing=Timing(period_s=1.0), **options)):
        if isinstance(line, record.EpochEvent) and hasattr(line, "at"):
            # The simulation's period is a second, since idle ticks make a long one slow.
            line = replace(line, at=line.at + (line.epoch - 1) * (period_s - 1))
        elif isinstance(line, record.Report) and line.decided_us is not None:
            line = replace(line, decided_us=line.decided_us + round((line.epoch - 1) * (period_s - 1) * 1e6))
        if isinstance(line, record.Run):
            line = replace(line, epochs=None, period_s=period_s)
        elif isinstance(line, record.Open):
            batches.append([])
            line = replace(line, time=iso_time(START + (line.epoch - 1) * period_s))
        elif isinstance(line, record.Report) and conditions:
            line = replace(line, condition=conditions(line.sensor, line.epoch) or "")
        if not isinstance(line, record.End):
            batches[-1].append(line)
    return batches


def with_reasons(modality="humidity"):
    """Ten-minute epochs. Sensor 1 detects in all three, and 2 in the last. Each value is its epoch."""

    def explained(line):
        if not isinstance(line, record.Report):
            return line
        return replace(line, why=Why(modality, "rise", 4, line.epoch, 0.5, 144))

    epochs = [["0.01", "0.9"], ["0.0001", "0.9"], ["0.02", "0.001"]]
    return [list(map(explained, batch)) for batch in by_the_clock(epochs, period_s=600.0)]


def written(folder, batches):
    with closing(record.RecordWriter(folder)) as writer:
        for batch in batches:
            writer.write(batch)
    return folder
