"""A long record's epochs wait in a file, and the summary is the same."""

from contextlib import closing

import msgspec
import pytest

from coordinator.audit import AuditStream, audit_events
from coordinator.audit.spool import Spool
from coordinator.simulation import simulated_events
from nodes.jsonl import json_lines
from tests.plans import plan_of


def test_it_gives_back_what_it_was_given_to_each_reader():
    with closing(Spool()) as spool:
        items = [str(number) * 500 for number in range(1000)]
        for item in items:
            spool.append(item)
        assert len(spool) == 1000
        assert list(zip(spool, spool, strict=True)) == list(zip(items, items, strict=True))


@pytest.mark.parametrize("epochs", [0, 1, 600])
def test_the_summary_is_written_as_if_it_were_whole(epochs):
    lines = list(simulated_events(plan_of([["0.001", "0.5"]] * (epochs or 1))))[: None if epochs else 1]
    with closing(Spool()) as spool:
        (stream := AuditStream(spool=spool)).take(lines)
        whole = msgspec.json.format(json_lines([audit_events(lines)]), indent=1) + b"\n"
        assert stream.finish().to_json() == whole
