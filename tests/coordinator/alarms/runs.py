"""Runs whose detections are drawn as text."""

import dataclasses

import msgspec

from coordinator.audit import audit_events
from coordinator.simulation import simulated_events
from tests.plans import plan_of

LOW, HIGH = "0.0001", "0.9"


def summary_of(rows, labels=None, workload=(), calibrated=False, **options):
    plan = plan_of(rows, **options)
    changes = dict(workload) | ({"epochs": labels} if labels else {})
    plan = dataclasses.replace(plan, workload=dataclasses.replace(plan.workload, **changes))
    header, *events = simulated_events(plan)
    if calibrated:
        context = msgspec.structs.replace(header.context, calibrated=True)
        header = msgspec.structs.replace(header, context=context)
    return audit_events([header, *events])


def drawn(picture, **options):
    """A character for each epoch: which of sensors 1 to 3 detects, * for all, or a dot for none."""
    rows = [[LOW if mark in (name, "*") else HIGH for name in "123"] for mark in picture]
    return summary_of(rows, **options)
