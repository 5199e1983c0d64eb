"""The sequence chart of a traced run."""

import base64
import csv
import dataclasses
import json
import random
import zlib
from collections import Counter
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect

from coordinator import record
from coordinator.audit import AuditStream
from coordinator.bus.config import Timing
from coordinator.report import sequence, traces
from deploy.launch.playing import play
from nodes.text import printable
from tests.browser import fits, slide_to
from tests.coordinator.report.runs import HOSTILE_NAMES, plan_with, saved
from tests.coordinator.test_random_faults import random_faults, random_p, random_rule
from tests.plans import BH_1995

ONE_LOUD = ["0.001", *["0.9"] * 9]


def traced(folder, epochs, **options):
    play(dataclasses.replace(plan_with(epochs, **options), trace=True), folder, simulated=True)
    return folder


def charts_of(folder):
    stream, follower = AuditStream(), traces.Traces()
    stream.subscribe(follower)
    stream.take(record.read_record(folder))
    stream.finish()
    packed = follower.charts().packed
    return {number: json.loads(zlib.decompress(base64.b64decode(text))) for number, text in packed.items()}


def lanes(page):
    return page.locator("#sequence .lane").evaluate_all(
        "lanes => lanes.map(lane => [...lane.querySelectorAll('text')].map(t => t.textContent).join(' '))"
    )


def steps(page):
    return page.locator("#sequence .step title").all_text_contents()


def test_it_shows_who_spoke_and_when_each_decided(show, tmp_path):
    page = show(traced(tmp_path, [ONE_LOUD] * 2))
    assert lanes(page) == ["1 rung 1", "9 silent"]
    *talk, close = steps(page)
    assert talk[:3] == ["0 ms: the tick that opens to all", "2 ms: announcement from 1", "2 ms: relay to all"]
    assert close.endswith("the tick that closes to all")
    assert page.locator("#sequence .outcome").all_text_contents() == ["detects, 3 ms", "no, by 1 ms"]
    relay, decision = (
        page.locator(".step").nth(2).bounding_box(),
        page.locator(".detects").first.bounding_box(),
    )
    assert relay["x"] < decision["x"] < page.locator(".step").nth(3).bounding_box()["x"]


def test_a_loss_is_followed_by_its_request_and_its_repair(show, tmp_path):
    told = [
        step.partition(": ")[2]
        for step in steps(show(traced(tmp_path, [ONE_LOUD], faults=["down:loss=0.5:1"])))
    ]
    missed = next(
        at for at, step in enumerate(told) if step.endswith("missed by 1") and "tick to" not in step
    )
    assert missed < told.index("request from 1") < told.index("repair to 1")


def test_silent_cut_off_paused_and_dead_sensors_differ(show, tmp_path):
    faults = ["partition=2@2", "crash=3@2", "pause=4@2+20s", "crash=5,6,7,8@3", "restart=3@3"]
    page = show(traced(tmp_path, [ONE_LOUD] * 3, faults=faults))
    slide_to(page, 0)
    assert lanes(page) == ["1 rung 1", "9 silent"]
    slide_to(page, 1)
    assert lanes(page) == ["1 rung 1", "2 cut off", "3 dead", "4 paused", "6 silent"]
    assert any(step.endswith("relay to all, missed by 2") for step in steps(page))
    slide_to(page, 2)
    assert lanes(page)[-2:] == ["4 dead", "3 silent"] and "3 dead" not in lanes(page)


def test_the_saved_file_stands_alone_and_names_stay_text(show, tmp_path):
    folder = traced(tmp_path, [["0.001"] * len(HOSTILE_NAMES)], workload={"roster": HOSTILE_NAMES})
    page = show(folder, width=360, color_scheme="dark")
    assert fits(page) and "taken" not in page.title()
    with page.expect_download() as download:
        page.locator("#save-sequence").click()
    assert download.value.suggested_filename == "epoch-1.svg"
    drawing = ElementTree.parse(download.value.path()).getroot()
    assert {node.tag.partition("}")[2] for node in drawing.iter()} == {
        *("svg", "g", "rect", "path", "circle", "text", "title")
    }
    assert drawing[0].get("fill") == "#ffffff"
    assert set(map(printable, HOSTILE_NAMES)) <= {node.text for node in drawing.iter()}


def test_without_a_trace_a_line_says_how_to_get_one(show, tmp_path):
    page = show(saved(tmp_path, plan_with([ONE_LOUD])))
    expect(page.locator("#untraced")).to_contain_text("--trace")


def test_the_page_keeps_the_problems_and_says_what_it_left_out(show, tmp_path, monkeypatch):
    folder = traced(tmp_path, [ONE_LOUD] * 4, faults=["crash=2@3"])
    monkeypatch.setattr(traces, "MOST_PACKED_BYTES", 1)
    page = show(folder)
    expect(page.locator("#epoch")).to_have_text("3")
    assert "2 dead" in lanes(page)
    expect(page.locator("#sequences-left-out")).to_contain_text("1 of the 4 traced epochs")
    slide_to(page, 0)
    expect(page.locator("#sequence-caption")).to_contain_text("no room")
    expect(page.locator("#save-sequence")).to_be_hidden()


def test_no_epoch_is_drawn_from_a_part_of_its_frames(show, tmp_path, monkeypatch):
    for module in ("channel.trace", "report.traces"):
        monkeypatch.setattr(f"coordinator.{module}.MOST_TRACED", 100)
    page = show(traced(tmp_path, [BH_1995] * 5))
    assert steps(page)
    slide_to(page, 4)
    expect(page.locator("#sequence-caption")).to_contain_text("reached its bound")


def test_a_crowded_epoch_is_bounded_and_still_counts_every_announcement(tmp_path, monkeypatch):
    monkeypatch.setattr(sequence, "MOST_STEPS", 20)
    ((lanes, steps),) = charts_of(traced(tmp_path, [["0.0001"] * 50], faults=["loss=0.3"])).values()
    assert [lane["sensors"] for lane in lanes] == [1] * sequence.MOST_SPEAKERS + [50 - sequence.MOST_SPEAKERS]
    assert len(steps) == 20 and [step[0] for step in steps].count("left out") == 1
    assert sum(lane["detected"] for lane in lanes) == 50


@pytest.mark.parametrize("seed", range(20))
def test_each_announcement_and_its_fate_is_drawn_once_under_any_faults(tmp_path, seed):
    draw = random.Random(seed)
    sensors = draw.randint(1, 8)
    rows = [[random_p(draw, sensors, "0.1") for _ in range(sensors)] for _ in range(3)]
    options = draw.choice([random_rule(draw), {"downlink": "speakers", "timing": Timing(period_s=1.0)}])
    links, strikes = random_faults(draw, sensors, len(rows))
    traced(tmp_path, rows, gamma="0.1", faults=links + strikes, seed=seed, **options)
    drawn = Counter()
    for number, (lanes, steps) in charts_of(tmp_path).items():
        assert sum(lane["sensors"] for lane in lanes) == sensors
        for legs in (step[5] for step in steps if step[0] == "announcement"):
            for lane, (frames, lost, _) in legs.items():
                drawn[str(number), lanes[int(lane)]["names"][0], "lost" if lost else "delivered"] += frames
    with (tmp_path / "frames.csv").open(newline="") as file:
        announcements = [row for row in csv.DictReader(file) if row["kind"] == "announcement"]
    assert drawn == Counter((row["epoch"], row["from"], row["fate"]) for row in announcements)
