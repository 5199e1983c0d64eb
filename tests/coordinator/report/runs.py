"""Saved runs to report on."""

import dataclasses
import json

from coordinator.simulation import simulate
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


def saved(folder, plan):
    folder.mkdir(exist_ok=True)
    simulate(plan, folder)
    return folder


def edit_record(folder, edit):
    """`edit` takes the record's lines as dicts, and returns those to keep."""
    path = folder / "events.jsonl"
    lines = edit([json.loads(line) for line in path.read_bytes().splitlines()])
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
