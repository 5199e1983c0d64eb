"""Alarms, evidence, objects and energy on the page, and the records of an earlier release."""

import shutil

import pytest
from playwright.sync_api import expect

import hushnet
from coordinator.audit import audit_folder
from coordinator.audit.skipped import save_skipped
from coordinator.bus.config import Timing
from tests.browser import fits, in_view, legend, outcomes, painted, rows, slide_to, tip_at
from tests.coordinator.report.runs import (
    HOSTILE_NAMES,
    by_the_clock,
    crossing,
    edit_record,
    plan_with,
    saved,
    written,
)
from tests.plans import BH_1995
from tests.processes import until
from tests.support import ROOT

QUIET = ["0.9"] * 15


def picture(page):
    return page.locator("#field").evaluate("canvas => canvas.toDataURL()")


def test_alarms_are_listed_by_the_readers_clock_and_lead_to_their_epoch(show, tmp_path):
    batches = by_the_clock([QUIET, BH_1995, BH_1995, *[QUIET] * 6, ["1e-5", *QUIET[1:]]], period_s=60.0)
    page = show(written(tmp_path, batches), timezone_id="Asia/Kolkata")
    first, second = rows(page, "alarms")[1:]
    assert first == [
        "1",
        "2026-03-01 15:31:00 GMT+5:30",
        "2026-03-01 15:32:00 GMT+5:30",
        "2 min",
        "1, 2, 3, 4",
    ]
    assert second[2].endswith("still on at the end") and second[4] == "1"
    page.locator("#alarms a").last.click()
    expect(page.locator("#epoch")).to_have_text("10")
    expect(page.locator("#epoch-time")).to_have_text(second[1])


@pytest.mark.parametrize("per_second", [1, 1000])
def test_unix_times_are_shown_as_dates(show, tmp_path, per_second):
    labels = [1_709_294_400 * per_second, 1_709_294_460 * per_second]
    page = show(saved(tmp_path, plan_with([QUIET, BH_1995], {"epochs": labels})))
    expect(page.locator("#epoch")).to_have_text("2024-03-01T12:01:00Z")
    assert rows(page, "alarms")[1][1] == "epoch 2024-03-01T12:01:00Z"


@pytest.mark.parametrize("width", [1240, 360])
def test_a_run_on_readings_leads_with_its_alarms_and_draws_their_readings(show, tmp_path, width):
    name = HOSTILE_NAMES[1]
    rows = [
        {"epoch": epoch, "sensor": sensor, name: epoch * 7 % 10 + 50 * (sensor == "a" and 320 < epoch < 330)}
        for epoch in range(420)
        for sensor in "ab"
    ]
    hushnet.simulate(readings=rows, modalities=[name], calibrate=300, gamma=0.01, out=tmp_path / "run")
    save_skipped(tmp_path / "run", {f"z/{name}": "it measures nothing"})
    page = show(tmp_path / "run", width=width)
    assert page.locator("#alarms").bounding_box()["y"] < page.locator("#verdict").bounding_box()["y"]
    expect(page.locator("#causes-of-alarms")).to_contain_text(f"a {name} 1")
    expect(page.locator("#skipped")).to_contain_text(f"z/{name}: it measures nothing")
    chart = page.locator(".excerpt").first
    expect(chart).to_contain_text("usually 0 to 9")
    line, usual, during = (
        chart.locator(f"path.{part}").bounding_box() for part in ("line", "usual", "during")
    )
    assert line["y"] < usual["y"] - 50 and line["x"] < during["x"] - 20
    assert during["x"] + during["width"] < line["x"] + line["width"] - 20 and fits(page)


def test_an_event_that_no_alarm_caught_is_said(show, tmp_path):
    page = show(saved(tmp_path, plan_with([QUIET] * 3, {"event_epochs": [2]})))
    expect(page.locator("#event-score")).to_have_text(
        "Against the labels: caught 0 of 1 event; 0 false alarms, and in alarm for 0% of the time "
        "with no event (0 of 2 epochs)."
    )


def test_with_memory_a_sensors_evidence_grows_while_its_p_stays(show, tmp_path):
    plan = plan_with([["0.002", "0.9", "0.9"]] * 12, memory=True, quorum=2, rule="exact")
    statistics = []
    audit_folder(saved(tmp_path, plan), lambda audit, _: statistics.append(float(audit.statistics()["1"])))
    assert statistics[-1] < 0.002 < statistics[0]
    page = show(tmp_path, fragment="#epoch=12&sensor=1")
    expect(page.locator("#facts")).to_contain_text("memory · quorum 2")
    expect(page.locator("#evidence-title")).to_have_text("Evidence of 1")
    expect(page.locator("#statistics-caption")).to_contain_text("admits 1, short of the quorum of 2")
    assert rows(page)[0][2] == "0.002"
    width = page.locator("#evidence").bounding_box()["width"]
    for x, statistic in ((80, statistics[0]), (width - 10, statistics[-1])):
        own, shown = tip_at(page, "evidence", {"x": x, "y": 50})[2].split(", statistic ")
        assert (own, float(shown)) == ("p 0.002", pytest.approx(statistic, rel=0.005))


def test_objects_are_drawn_where_they_are_with_the_summarys_tracks(show, tmp_path):
    summary = audit_folder(saved(tmp_path, crossing()))
    page = show(tmp_path, fragment="#epoch=6")
    last = summary.epochs[-1]
    listed = [(int(track), float(x), float(y)) for track, x, y, *_ in rows(page, "objects")]
    assert listed == sorted((each.track, round(each.x, 3), round(each.y, 3)) for each in last.objects)
    assert {(round(x / 2) * 2, round(y / 2) * 2) for _, x, y in listed} == {(22, 6), (2, 22)}
    assert {"2 objects found", "2 true objects"} <= set(legend(page))
    expect(page.locator("#survey-totals")).to_contain_text(
        f"{summary.survey.score['matched']} of 12 true objects"
    )
    expect(page.locator("#timeline-caption")).to_contain_text(f"{last.survey_messages} survey messages, then")
    assert sum("spoke in the survey" in text for text in outcomes(page).values()) == last.survey_messages
    assert not any("not heard" in text for text in outcomes(page).values())

    size = page.locator("#field").bounding_box()
    pitch = (size["height"] - 8) / 7.5 / 4

    def at(x, y):
        return {"x": size["width"] / 2 + (x - 12) * pitch, "y": size["height"] / 2 - (y - 12) * pitch}

    track, x, y = max(listed, key=lambda place: place[1])
    title, where, _ = tip_at(page, "field", at(x, y))
    assert title == f"Object found, track {track}" and where.startswith(f"at {x}, {y}, to within")
    beside, far = (tip_at(page, "field", at(*place))[-1].split() for place in ((16, 4), (24, 24)))
    assert beside[0] == "interference" and float(beside[1]) > 3 * float(far[1]) > 0

    def around(*places):
        read = "(canvas, {x, y}) => canvas.getContext('2d').getImageData(x - 9, y - 9, 18, 18).data.join()"
        return [page.locator("#field").evaluate(read, at(*place)) for place in places]

    on_its_way, elsewhere = around((10, 6), (10, 14))
    page.locator("#show-tracks").uncheck()
    assert around((10, 6)) != [on_its_way] and around((10, 14)) == [elsewhere]
    page.locator("#show-interference").uncheck()
    assert around((10, 14)) != [elsewhere]


def test_a_survey_that_the_record_lacks_draws_no_object_and_the_model_gives_the_map(show, tmp_path):
    def edit(lines):
        del lines[0]["context"]["positions"]
        return [line for line in lines if (line["kind"], line.get("epoch")) != ("survey", 2)]

    edit_record(saved(tmp_path, crossing(epochs=2)), edit)
    page = show(tmp_path, width=320, color_scheme="dark")
    expect(page.locator("#objects-caption")).to_have_text("The record has no whole survey of this epoch.")
    assert not painted(page, "field", "found")
    slide_to(page, 0)
    assert painted(page, "field", "found")
    assert fits(page)


def test_a_window_with_no_room_for_an_axis_draws_few_labels(show, tmp_path):
    page = show(saved(tmp_path, crossing(epochs=1)))
    page.evaluate(
        "() => { window.labels = 0; CanvasRenderingContext2D.prototype.fillText = () => labels++; }"
    )
    page.set_viewport_size({"width": 40, "height": 900})
    assert until(lambda: page.evaluate("labels"), "the charts to be drawn again") < 1000


def test_labels_score_the_objects_without_saying_where_they_are(show, tmp_path):
    def edit(lines):
        del lines[0]["context"]["objects"]
        return lines

    edit_record(saved(tmp_path, crossing(epochs=1)), edit)
    page = show(tmp_path)
    assert page.locator("#survey-totals dt").all_text_contents() == ["found", "survey", "fitted", "by object"]
    assert "2 objects found" in legend(page) and "2 true objects" not in legend(page)


def test_the_map_zooms_about_the_pointer_pans_and_fits_again(show, tmp_path):
    positions = {str(i + 1): (i % 4, i // 4) for i in range(15)}
    page = show(saved(tmp_path, plan_with([[*QUIET[:5], "1e-5", *QUIET[6:]]], {"positions": positions})))
    field, whole, spot = in_view(page, "field"), picture(page), painted(page, "field", "detected")
    field.hover(position=spot)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -100)
    page.keyboard.up("Control")
    expect(field).to_have_class("zoomed")
    assert painted(page, "field", "detected") == pytest.approx(spot, abs=2)
    field.press("ArrowLeft")
    moved = painted(page, "field", "detected")
    assert moved["x"] > spot["x"] + 50 and tip_at(page, "field", moved)[0] == "6"
    page.locator("#map-fit").click()
    assert picture(page) == whole


def test_the_energy_is_the_audits_beside_a_centres(show, tmp_path):
    names = [HOSTILE_NAMES[1], *map(str, range(14))]
    epochs = [["1e-5", *QUIET[1:]]] * 3
    plan = plan_with(
        epochs, {"roster": names}, timing=Timing(period_s=1.0), downlink="speakers", rule="exact"
    )
    energy = audit_folder(saved(tmp_path, plan)).energy
    page = show(tmp_path, width=320)
    heading, *_, mean, worst = rows(page, "energy")
    assert heading[1:] == ["hushnet", "a fusion centre"]
    for row, field in ((mean, "mean_uc"), (worst, "worst_uc")):
        wanted = [getattr(cost, field) for cost in (energy.hushnet, energy.centre)]
        assert list(map(float, row[1:])) == pytest.approx(wanted, abs=0.051)
    assert worst[0].endswith(names[0])
    expect(page.locator("#facts")).to_contain_text("downlink speakers")
    expect(page.locator("#timeline-caption")).to_contain_text("The standing count is")
    assert fits(page)


def test_a_run_of_the_first_release_still_gives_a_page(show, tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "stored" / "1", tmp_path / "old")
    summary, page = audit_folder(folder), show(folder, fragment="#epoch=1")
    expect(page.locator("#verdict h2")).to_have_text(summary.verdict)
    detected = {name for name, text in outcomes(page).items() if text.startswith("detected")}
    assert detected == set(summary.epochs[0].detected) != set()
    expect(page.locator("#energy, #survey:visible")).to_have_count(0)
