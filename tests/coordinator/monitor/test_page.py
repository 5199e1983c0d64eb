"""The live page in Chromium, fed one epoch at a time."""

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from coordinator import record
from coordinator.simulation import simulated_events
from nodes.scoring.learning import Progress
from tests.browser import painted, rows
from tests.coordinator.report.runs import by_the_clock, crossing, with_reasons
from tests.plans import BH_1995


def test_it_follows_the_latest_epoch_until_the_reader_steers_away(served, visit):
    batches = iter(by_the_clock([["0.9"] * 15] * 2 + [BH_1995] * 2))

    def feed(count):
        for _ in range(count):
            served.stream.take(next(batches))

    feed(3)
    page = visit(served.url)
    epoch = page.locator("#epoch")
    expect(page.locator("#now h2")).to_have_text("quiet")
    feed(1)
    expect(epoch).to_have_text("3")
    expect(page.locator("#alarm-now")).to_contain_text("Detecting: 1, 2, 3, 4.")
    page.locator("#states a", has_text="15").click()
    page.locator("#previous").click()
    expect(epoch).to_have_text("2")
    feed(1)
    expect(page.locator("#evidence-caption")).to_contain_text("of these 4 epochs")
    expect(page.locator("#evidence-title")).to_have_text("Evidence of 15")
    expect(epoch).to_have_text("2")
    page.locator("#latest").click()
    expect(epoch).to_have_text("4")


@pytest.mark.parametrize("condition", ["calibrating", "learning"])
def test_warming_up_is_no_fault_but_a_lost_bus_meanwhile_is(served, visit, condition):
    for batch in by_the_clock([[None] * 3], conditions=lambda *_: condition):
        served.stream.take(batch)
    headline = visit(served.url).locator("#now h2")
    expect(headline).to_have_text(condition)
    served.stream.set_bus(False)
    expect(headline).to_have_text("not healthy")


def test_it_says_why_the_alarm_is_on(served, visit):
    for batch in with_reasons("<b>humidity"):
        served.stream.take(batch)
    page = visit(served.url)
    expect(page.locator("#why-now")).to_contain_text("2: <b>humidity rose by 3 in 40 min")
    expect(page.locator("#epoch-why")).to_contain_text("2: <b>humidity rose by 3 in 40 min")
    expect(page.locator("#alarms .why")).to_contain_text("1: <b>humidity rose by 1 in 40 min")


def test_it_shows_the_objects_of_a_run_that_cancels(served, visit):
    served.stream.take(list(simulated_events(crossing(epochs=2))))
    assert served.metrics_at(2)["objects"] == 2
    page = visit(served.url)
    assert len(rows(page, "objects")) == 2
    assert painted(page, "field", "found")


def test_the_page_shows_how_far_learning_has_come_and_calls_it_no_fault(served, visit):
    batches = by_the_clock([[None] * 3] * 2, conditions=lambda *_: "learning")
    progress = Progress(40, 3, 144, learns=True)
    served.stream.take(
        replace(line, progress=progress) if isinstance(line, record.Report) else line
        for batch in batches
        for line in batch
    )
    page = visit(served.url, width=360)
    expect(page.locator("#now h2")).to_have_text("learning")
    expect(page.locator("#progress")).to_contain_text("40% of the way to being able to detect")
    outcome = page.locator("#sensors td:last-child").first.bounding_box()
    card = page.locator(".scroll:has(#sensors)").bounding_box()
    assert outcome["x"] + outcome["width"] <= card["x"] + card["width"] + 1
