"""--trace, in the simulator."""

import csv
import dataclasses
import random
from collections import Counter

import pytest

from coordinator.bus.config import Timing
from deploy.launch.playing import play
from tests.coordinator.test_random_faults import random_faults, random_p, random_rule
from tests.plans import BH_1995, plain_bh, plan_of, played


def traced(folder, rows, **options):
    summary = play(dataclasses.replace(plan_of(rows, **options), trace=True), folder, simulated=True)
    return summary, frames_in(folder)


def frames_in(folder):
    with (folder / "frames.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def totals(frames):
    """A broadcast that one sensor missed is still one frame, which its row to all counts."""
    broadcasts = {(row["at_s"], row["kind"], row["bytes"]) for row in frames if row["to"] == "all"}
    count, size = Counter(), Counter()
    for row in frames:
        is_a_miss = row["from"] == "bus" and row["fate"] == "lost"
        if not (is_a_miss and (row["at_s"], row["kind"], row["bytes"]) in broadcasts):
            count[row["kind"]] += 1
            size[row["kind"]] += int(row["bytes"])
    return {kind: (count[kind], size[kind]) for kind in count}


def traffic(summary):
    own = {kind: volume for kind, volume in summary.traffic.items() if kind not in ("report", "observer")}
    return {kind: (volume.frames, volume.bytes) for kind, volume in own.items() if volume.frames}


@pytest.mark.parametrize(
    "faults", [[], ["loss=0.3"], ["burst=0.2x3", "delay=20ms:1-4", "duplicate=0.2"]], ids=str
)
def test_a_trace_changes_nothing_and_adds_up_to_the_traffic(tmp_path, faults):
    options = {"faults": faults, "timing": Timing(in_flight=1)}
    (summary, frames), plain = traced(tmp_path, [BH_1995] * 4, **options), played([BH_1995] * 4, **options)
    assert [(e.detected, e.messages, e.settle_s) for e in summary.epochs] == [
        (e.detected, e.messages, e.settle_s) for e in plain.epochs
    ]
    assert summary.timing.detect_mean_s == plain.timing.detect_mean_s
    assert totals(frames) == traffic(summary)
    assert summary.energy == plain.energy
    assert sum(row["fate"] == "lost" for row in frames) == summary.injected.lost
    assert list(frames[0])[:7] == ["epoch", "at_s", "kind", "from", "to", "bytes", "fate"]


def test_it_follows_one_lost_announcement_to_its_repeat(tmp_path):
    _, frames = traced(tmp_path, [["0.001", "0.9"]], faults=["up:loss=0.5:1"], seed=3)
    own = [(row["kind"], row["fate"]) for row in frames if row["from"] == "1" and row["kind"] != "join"]
    assert own[0] == ("announcement", "lost") and own[-1] == ("retransmission", "delivered")
    assert {row["epoch"] for row in frames if row["kind"] != "join"} == {"1"}


def test_a_sensor_that_is_cut_off_has_rows_and_a_silent_one_has_none(tmp_path):
    summary, frames = traced(tmp_path, [["0.9", "0.9"]] * 4, faults=["partition=1@2+1s", "restart-bus@3"])
    assert {(row["to"], row["fate"]) for row in frames if row["epoch"] == "2" and row["to"] != "all"} == {
        ("1", "lost")
    }
    assert summary.epochs[3].verdict == "match"


def test_a_trace_stops_at_its_bound_and_says_so(tmp_path, monkeypatch):
    for module in ("channel.trace", "audit.tracing"):
        monkeypatch.setattr(f"coordinator.{module}.MOST_TRACED", 100)
    summary, frames = traced(tmp_path, [BH_1995] * 5)
    assert (len(frames), summary.verdict) == (100, "match")
    assert any("the trace ends in epoch" in warning for warning in summary.warnings)


@pytest.mark.parametrize("seed", range(50))
def test_it_adds_up_under_any_faults(tmp_path, seed):
    draw = random.Random(seed)
    sensors = draw.randint(1, 8)
    rows = [[random_p(draw, sensors, "0.1") for _ in range(sensors)] for _ in range(3)]
    options = draw.choice(
        [random_rule(draw)] * 2 + [{"downlink": "speakers", "timing": Timing(period_s=1.0)}]
    )
    links, strikes = random_faults(draw, sensors, len(rows))
    summary, frames = traced(tmp_path, rows, gamma="0.1", faults=links + strikes, seed=seed, **options)
    assert summary.verdict in ("match", "degraded"), summary.causes
    assert all(
        set(e.detected) <= set(plain_bh(row, "0.1")) for row, e in zip(rows, summary.epochs, strict=True)
    )
    assert totals(frames) == traffic(summary)
