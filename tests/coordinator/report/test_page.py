"""What the page shows and does in Chromium."""

import random
from contextlib import closing
from decimal import Decimal

import pytest
from playwright.sync_api import expect

from coordinator import record
from coordinator.audit import audit_folder
from coordinator.bus.config import Timing
from coordinator.simulation import simulated_events
from nodes.text import printable
from tests.browser import fits, legend, outcomes, painted, rows, slide_to, tip_at
from tests.coordinator.report.runs import HOSTILE_NAMES, edit_record, plan_with, saved, without_gaps
from tests.plans import BH_1995, RULES, plain_bh
from tests.processes import until

QUIET = ["0.9"] * 15
THREE_EPOCHS = [QUIET, BH_1995, [*QUIET[:14], "0.00001"]]


def test_the_example_of_benjamini_and_hochberg(show, tmp_path):
    page = show(saved(tmp_path, plan_with([BH_1995])))
    expect(page.locator("#verdict h2")).to_have_text("match")
    assert legend(page) == ["6 silent", "5 announced only", "4 detected"]
    assert rows(page)[3:5] == [
        ["4", "4", "0.0095", "0.0133", "detected"],
        ["5", "5", "0.0201", "0.0167", "announced only"],
    ]
    expect(page.locator("#statistics-caption")).to_contain_text("takes 4: at that rank p = 0.0095")
    expect(page.locator("#timeline-caption")).to_have_text("9 announcements; the rule predicts 9.")
    assert rows(page, "events")[:2] == [["0 ms", "The epoch opens"], ["2 ms", "4 announced: 1, 2, 3, 4"]]
    traffic = audit_folder(tmp_path).traffic
    assert rows(page, "cost")[1][1:] == ["9", str(traffic["announcement"].bytes)]
    assert rows(page, "cost")[-1][2] == f"{sum(volume.bytes for volume in traffic.values()):,}"
    expect(page.locator("#figures")).not_to_contain_text("false discovery rate")


def test_the_slider_moves_every_chart_by_keyboard_and_by_pointer(show, tmp_path):
    page = show(saved(tmp_path, plan_with(THREE_EPOCHS, timing=Timing(in_flight=1))))
    epoch, slider = page.locator("#epoch"), page.locator("#slider")
    expect(epoch).to_have_text("2")
    slider.press("ArrowRight")
    expect(epoch).to_have_text("3")
    expect(slider).to_have_attribute("aria-valuetext", "epoch 3, match, 1 message, 1 detection")
    for chart in ("field", "statistics", "timeline"):
        tip = tip_at(page, chart, painted(page, chart, "detected"))
        assert tip == ["15", "detected", "p 1e-5, rank 1", "announced rung 1"], chart
    slider.click(position={"x": 2, "y": 16})
    expect(epoch).to_have_text("1")
    assert legend(page) == ["15 silent", "0 announced only", "0 detected"]
    assert not any(painted(page, chart, "detected") for chart in ("field", "statistics", "timeline"))
    page.locator("#next-detection").press("Enter")
    expect(epoch).to_have_text("2")
    page.locator("#next-detection").press("Enter")
    expect(epoch).to_have_text("3")
    page.wait_for_url("**#epoch=3")


def test_a_link_opens_its_epoch_and_play_runs_to_the_end(show, tmp_path):
    page = show(saved(tmp_path, plan_with(THREE_EPOCHS)), fragment="#epoch=1")
    expect(page.locator("#epoch")).to_have_text("1")
    page.locator("#play").click()
    expect(page.locator("#epoch")).to_have_text("3")
    expect(page.locator("#play")).to_have_text("Play")


def test_the_whole_run_leads_to_an_epoch_and_a_sensor_can_be_followed(show, tmp_path):
    page = show(saved(tmp_path, plan_with(THREE_EPOCHS)))
    size = page.locator("#history").bounding_box()
    last_cell = {"x": size["width"] - 30, "y": size["height"] - 30}
    assert tip_at(page, "history", last_cell) == ["15", "detected", "epoch 3"]
    page.locator("#history").click(position=last_cell)
    expect(page.locator("#epoch")).to_have_text("3")
    page.locator("#find").fill("5")
    assert list(outcomes(page)) == ["5", "15"]
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator("#sensors [aria-pressed=true]:focus")).to_have_text("5")
    assert page.locator("#history").bounding_box()["height"] > size["height"]
    page.keyboard.press("Escape")
    expect(page.locator("#sensors [aria-pressed=true]")).to_have_count(0)


def test_the_whole_run_shows_a_long_name_whole_where_there_is_room(show, tmp_path):
    names = ["hall", "sensor.cellar_temperature"]
    page = show(saved(tmp_path, plan_with([["0.9", "0.001"]] * 3, {"roster": names})), width=1200)
    page.locator("#history").evaluate(
        "canvas => { window.labels = []; canvas.getContext('2d').fillText = (text) => labels.push(text); }"
    )
    page.set_viewport_size({"width": 1100, "height": 900})
    assert set(names) <= set(until(lambda: page.evaluate("labels"), "the chart to be drawn again"))


def test_the_map_has_north_up_shows_the_truth_and_parts_sensors_at_one_position(show, tmp_path):
    positions = {"1": (9, 9), "2": (0, 0), "3": (0, 0), "4": (0, 9)}
    workload = {"positions": positions, "truth": [[3]]}
    page = show(
        saved(tmp_path, plan_with([["0.0001", "0.045", None, "0.9", "0.8"]], workload, rule="horizon"))
    )
    detected, announced, blank, near = (
        painted(page, "field", tone) for tone in ("detected", "announced", "no-reading", "near")
    )
    assert near["x"] < detected["x"] and near["y"] == pytest.approx(detected["y"], abs=2)
    assert announced["y"] > near["y"]
    assert tip_at(page, "field", detected)[:2] == ["1", "detected, no object near"]
    assert tip_at(page, "field", near)[:2] == ["4", "silent, near an object"]
    assert tip_at(page, "field", announced)[0] == "2"
    assert tip_at(page, "field", blank) == ["3", "no reading"]
    expect(page.locator("#field-caption")).to_contain_text("1 with no position")
    expect(page.locator("#figures")).to_contain_text("false discovery rate100%")


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_shows_what_the_sensors_and_the_centre_decided(show, tmp_path, rule):
    p_values = ["0.001"] * 3 + ["0.019", "0.019", "0.02"] + QUIET[:9]
    page = show(saved(tmp_path, plan_with([p_values], rule=rule)))
    (epoch,) = audit_folder(tmp_path).epochs
    shown = outcomes(page)
    assert [name for name in shown if shown[name] == "detected"] == epoch.detected
    missed = [name for name in shown if shown[name] == "only a centre detects"]
    assert epoch.detected + missed == plain_bh(p_values, "0.05")
    assert bool(missed) == (rule in ("paper", "first-crossing")) == bool(painted(page, "field", "missed"))
    expect(page.locator("#verdict h2")).to_have_text("degraded" if missed else "match")


@pytest.mark.parametrize(
    ("settings", "name", "line_at_4"),
    [
        ({"dependence": "any"}, "Benjamini–Yekutieli", 4 * 0.05 / 15 / sum(1 / i for i in range(1, 16))),
        (
            {"adaptive": True, "rule": "first-crossing"},
            "Gavrilov–Benjamini–Sarkar",
            4 * 0.05 / (16 - 4 * 0.95),
        ),
        ({"epsilon": Decimal(1)}, "Benjamini–Hochberg", 4 * 0.025 / 15),
    ],
)
def test_the_line_is_the_procedures_own(show, tmp_path, settings, name, line_at_4):
    page = show(saved(tmp_path, plan_with([BH_1995], **settings)))
    expect(page.get_by_role("heading", name=f"Statistics against the {name} line")).to_be_visible()
    assert rows(page)[3][3] == f"{line_at_4:.3g}"


@pytest.mark.parametrize(("p", "tone", "under"), [("0.001", "detected", True), ("0.5", "silent", False)])
def test_one_sensor_is_drawn_on_its_side_of_the_line(show, tmp_path, p, tone, under):
    page = show(saved(tmp_path, plan_with([[p]])))
    spot = painted(page, "statistics", tone)
    line_y = page.locator("#statistics").evaluate(
        """canvas => {
          const { data } = canvas.getContext("2d").getImageData(canvas.width - 30, 22, 1, canvas.height - 70);
          return 22 + data.findIndex((red, i) => i % 4 == 0 && red < 100 && data[i + 3] > 100) / 4;
        }"""
    )
    assert line_y > 22
    assert (spot["y"] > line_y) == under


def test_zero_and_statistics_too_small_for_a_float_keep_their_order(show, tmp_path):
    page = show(saved(tmp_path, plan_with([["1", "2.5e-400", "0", "0.99996", "0.0"]])))
    assert [row[1:3] for row in rows(page)[:3]] == [["3", "0"], ["5", "0"], ["2", "2.5e-400"]]
    assert [row[2] for row in rows(page)[3:]] == ["1", "1"]
    height = page.locator("#statistics").bounding_box()["height"]
    assert 0.8 * height < painted(page, "statistics", "detected")["y"] < height, "they lie on the floor"


def test_a_degraded_run_opens_at_its_fault(show, tmp_path):
    labels = [f"2026-03-01T10:00:{second}+01:00" for second in (10, 20, 30)]
    page = show(saved(tmp_path, plan_with(THREE_EPOCHS, {"epochs": labels}, faults=["crash=2@3"])), width=360)
    expect(page.locator("#verdict h2")).to_have_text("degraded")
    expect(page.locator("#epoch")).to_have_text(labels[2])
    for causes in ("#causes", "#epoch-causes", "#epoch-cause"):
        expect(page.locator(causes)).to_contain_text("absent, with no report: sensor 2 (injected: crash=2@3)")
    assert rows(page)[-1] == ["–", "2", "–", "–", "absent"]
    assert "1 absent" in legend(page)
    assert rows(page, "events")[0] == ["just before", "Fault crash=2@3"]
    assert fits(page)
    slide_to(page, 0, labels[0])
    expect(page.locator("#epoch-verdict")).to_have_text("match")
    expect(page.locator("#epoch-causes")).to_be_hidden()
    page.locator("#next-problem").click()
    expect(page.locator("#epoch")).to_have_text(labels[2])


def test_a_violation_shows_who_did_it_even_with_a_stranger_in_the_record(show, tmp_path):
    def forge(lines):
        for line in lines:
            if line["kind"] == "report" and (line["epoch"], line["sensor"]) == (3, "7"):
                line["detected"] = True
            if line["kind"] == "announcement" and (line["epoch"], line["sensor"]) == (3, "15"):
                line["sensor"] = "intruder"
        return lines

    edit_record(saved(tmp_path, plan_with(THREE_EPOCHS)), forge)
    page = show(tmp_path, color_scheme="dark")
    expect(page.locator("#verdict h2")).to_have_text("violation")
    tip = tip_at(page, "field", painted(page, "field", "outside"))
    assert tip[:2] == ["7", "detected, but not by a centre"]
    assert outcomes(page)["15"] == "detected, announcement not heard"
    expect(page.locator("#events")).to_contain_text("1 announced: a stranger")


def test_without_reports_no_decision_is_claimed(show, tmp_path):
    page = show(saved(tmp_path, plan_with([BH_1995], reports=False)))
    expect(page.locator("#verdict h2")).to_have_text("inconclusive")
    assert legend(page) == ["6 silent", "9 announced"]
    assert rows(page)[0] == ["1", "1", "≤ 0.00333", "0.00333", "announced"]
    expect(page.locator("#figures")).not_to_contain_text("detections")


def test_a_cut_record_shows_what_it_has(show, tmp_path):
    path = saved(tmp_path, plan_with(THREE_EPOCHS, timing=Timing(in_flight=1))) / "events.jsonl"
    whole = path.read_bytes()
    path.write_bytes(whole[: whole.index(b'{"kind":"close","epoch":2') + 10])
    page = show(tmp_path)
    expect(page.locator("#verdict h2")).to_have_text("inconclusive")
    expect(page.locator("#causes")).to_contain_text("is cut short")
    expect(page.locator("#epoch")).to_have_text("2")
    assert outcomes(page)["1"] == "absent, but announced"
    assert rows(page, "events")[-1] == ["?", "The record lacks the close"]
    for length in (whole.index(b"\n") + 1, 10):
        path.write_bytes(whole[:length])
        expect(show(tmp_path).locator("#verdict:has-text('inconclusive') ~ #empty")).to_be_visible()


def test_a_rotated_record_starts_where_it_does(show, tmp_path):
    plan = plan_with([QUIET] * 29 + [BH_1995], timing=Timing(period_s=1.0))
    with closing(record.RecordWriter(tmp_path, record.Rotation(max_bytes=4000, keep=2))) as writer:
        for event in simulated_events(plan):
            writer.write([event])
    first = audit_folder(tmp_path).epochs[0].epoch
    assert first > 10
    page = show(tmp_path)
    expect(page.locator("#partial")).to_contain_text(f"starts at epoch {first}.")
    expect(page.locator("#epoch")).to_have_text("30")
    assert "4 detected" in legend(page)
    slide_to(page, 0, first)


def test_hostile_text_stays_text_and_fits_a_phone(show, tmp_path):
    nasty = HOSTILE_NAMES[1] + HOSTILE_NAMES[0]
    workload = {"roster": HOSTILE_NAMES, "epochs": [nasty, "2"], "notes": [nasty], "warnings": [nasty]}
    plan = without_gaps(plan_with([["0.0001"] * len(HOSTILE_NAMES)] * 2, workload))
    folder = saved(tmp_path / "<b>run", plan)
    edit_record(folder, lambda lines: [x for x in lines if (x["kind"], x.get("epoch")) != ("report", 2)])
    page = show(folder, width=320)
    assert page.title() == "<b>run: degraded · hushnet"
    shown = [printable(name) for name in HOSTILE_NAMES]
    assert shown[3] == r"\x1b[2J\x07\n[bold]\u202eevil"
    assert ", ".join(shown) in page.locator("#causes").text_content()
    assert fits(page)
    slide_to(page, 0, nasty)
    assert list(outcomes(page)) == shown
    assert page.locator("#events bdi").all_text_contents() == shown
    expect(page.locator("#warnings li").first).to_have_text(nasty)
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    assert fits(page)


def test_the_verdict_and_the_cost_need_no_script(show, tmp_path):
    page = show(saved(tmp_path, plan_with([BH_1995])), java_script_enabled=False)
    expect(page.locator("#verdict h2")).to_have_text("match")
    expect(page.locator("#saving")).to_contain_text("9 announcements")
    expect(page.locator("#loading")).to_be_visible()


@pytest.mark.parametrize(("sensors", "epochs"), [(3000, 20), (12, 3000)])
def test_a_lone_detection_is_not_lost_in_a_large_run(show, tmp_path, sensors, epochs):
    draw = random.Random(1)
    table = [[f"{draw.uniform(0.2, 1):.6f}" for _ in range(sensors)] for _ in range(epochs)]
    table[-2][-3] = "1e-9"
    page = show(saved(tmp_path, plan_with(table)))
    assert (tmp_path / "report.html").stat().st_size < 110_000 + 4 * sensors * epochs + 30 * epochs
    expect(page.locator("#epoch")).to_have_text(str(epochs - 1))
    expect(page.locator("#history-legend")).to_contain_text("detected")
    assert tip_at(page, "field", painted(page, "field", "detected"))[:2] == [str(sensors - 2), "detected"]
    for index in (0, epochs // 2, epochs - 1):
        slide_to(page, index)
        assert float(rows(page)[0][2]) == pytest.approx(min(map(float, table[index])), abs=6e-4)
    if epochs > 20:
        page.locator("#zoom-in").click()
        expect(page.locator("#history-caption")).to_contain_text("750 of 3,000 epochs")
    else:
        page.locator("#more").click()
        expect(page.locator("#sensors tr")).to_have_count(200)


def test_the_charts_are_drawn_by_the_time_that_the_page_has_loaded(show, tmp_path):
    page = show(saved(tmp_path, plan_with([BH_1995])))
    page.add_init_script(
        "onload = () => (window.epochAtLoad = document.getElementById('epoch')?.textContent)"
    )
    page.reload()
    assert page.evaluate("window.epochAtLoad") == "1"
