"""A shared channel, liars and the rivals, on the page."""

import dataclasses

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.spatial.distance import pdist

import hushnet
from coordinator.audit import audit_folder
from coordinator.channel.network import Network
from coordinator.report import links
from coordinator.report.coordinates import lay_out
from deploy.launch.planning import make_plan
from tests.browser import fits, legend, outcomes, painted, rows, slide_to, tip_at
from tests.coordinator.report.runs import HOSTILE_NAMES, plan_with, saved
from tests.coordinator.report.test_sequence import lanes
from tests.coordinator.test_channel import both_ways, line
from tests.coordinator.test_own_rule import Rotating
from tests.plans import BH_1995
from tests.support import real_data

# Sensor 4 reaches the bus through 2, or else over a weak link through 3. Sensor 5 hears only 2.
KITE = Network(5, 0, both_ways((0, 1, 1.0), (0, 2, 1.0), (1, 3, 1.0), (2, 3, 0.6), (1, 4, 1.0)))


def on(network, epochs, trace=False, **options):
    return dataclasses.replace(plan_with(epochs, **options), network=network, trace=trace)


def test_routes_go_around_a_dead_forwarder_and_a_weak_one_shows(show, tmp_path):
    plan = on(KITE, [["0.9", "0.9", "0.9", "0.001", "0.9"]] * 2, trace=True, faults=["crash=2@2"])
    page = show(saved(tmp_path, plan), fragment="#epoch=1")
    assert "2 hops to the bus, first to 2" in tip_at(page, "field", painted(page, "field", "detected"))
    assert painted(page, "field", "found") and not painted(page, "field", "violation")
    assert "weak link" in legend(page)
    slide_to(page, 1)
    tip = tip_at(page, "field", painted(page, "field", "detected"))
    sent, received = audit_folder(tmp_path).channel.loads["4"]
    assert tip[-3:] == [
        "2 hops to the bus, first to 3",
        "that link delivers 60% up and 60% down",
        f"in the run: {sent} transmitted, {received} received",
    ]
    assert painted(page, "field", "violation") and "route on a weak link" in legend(page)
    assert {"2 dead", "5 cut off"} <= set(lanes(page))


def test_the_totals_and_the_lifetime_are_the_summarys(show, tmp_path):
    plan = on(line(len(HOSTILE_NAMES)), [["0.001"] * len(HOSTILE_NAMES)], workload={"roster": HOSTILE_NAMES})
    page, summary = show(saved(tmp_path, plan), width=360), audit_folder(tmp_path)
    assert [row[1] for row in rows(page, "channel")][:3] == [
        f"{summary.channel.transmissions:,}",
        f"{summary.channel.airtime_s:.3f}",
        HOSTILE_NAMES[0],
    ]
    expect(page.locator("#lifetime")).to_have_text(summary.energy.lifetime())
    assert fits(page) and "taken" not in page.title()


def test_real_links_get_a_map_on_which_they_are_short_and_no_sensor_hides_another():
    plan = make_plan(links=str(real_data("grenoble/links.csv")), field={"epochs": 1})
    names = plan.workload.roster
    drawn = links.network_for_page(plan.network, names, lay_out(names, plan.workload.positions))
    points = np.array(drawn["layout"]["points"])
    lengths = [np.linalg.norm(points[a] - points[b]) for a, b, _, _ in drawn["pairs"]]
    assert np.mean(lengths) < 0.4 * pdist(points).mean()
    assert pdist(points).min() > 0.6


@pytest.mark.parametrize("sensors", [2, 4, 25])
def test_positions_that_explain_the_links_stay(sensors):
    names = list(map(str, range(sensors)))
    layout = lay_out(names, {name: (float(name), 0.0) for name in names})
    assert links.network_for_page(line(sensors), names, layout)["layout"] is None
    assert np.isfinite(links.network_for_page(line(sensors), names, None)["layout"]["points"]).all()


def test_of_too_many_links_the_routes_are_kept(monkeypatch):
    monkeypatch.setattr(links, "MOST_PAIRS", 4)
    drawn = links.network_for_page(KITE, list("abcde"), None)
    assert ([pair[:2] for pair in drawn["pairs"]], drawn["leftOut"]) == ([(0, 1), (0, 2), (1, 3), (1, 4)], 1)


def test_a_liar_is_no_detection_and_what_it_adds_is_marked(show, tmp_path):
    page = show(saved(tmp_path, plan_with([["0.9", "0.02", "0.9", "0.9"]], faults=["lie=1", "mute=4"])))
    assert outcomes(page) == {
        "1": "announced only, lies",
        "2": "detected, but not by a centre",
        "3": "silent",
        "4": "silent, mute",
    }
    assert {"1 lying", "1 mute", "0 detected"} <= set(legend(page))
    expect(page.locator("#verdict")).to_contain_text("More sensors lied than the run withstands")


@pytest.mark.parametrize(
    ("options", "lines", "takes", "words"),
    [
        ({"distrust": 2}, ["0.00333", "0.00333", "0.00333", "0.00667"], 3, "allowance for 2 liars"),
        ({"rule": "bonferroni"}, ["0.00333"] * 4, 3, "decided alone"),
        ({"rule": "uncorrected"}, ["0.05"] * 4, 9, "decided alone"),
    ],
)
def test_the_line_is_the_procedures_own(show, tmp_path, options, lines, takes, words):
    page = show(saved(tmp_path, plan_with([BH_1995], **options)))
    table = rows(page)
    assert [row[3] for row in table[:4]] == lines
    under = [float(row[2]) <= float(row[3]) for row in table]
    assert under == [row[4] == "detected" for row in table] == [rank < takes for rank in range(15)]
    expect(page.locator("#verdict")).to_contain_text(words)


def test_an_own_rule_is_not_said_to_be_predicted_independently(show, tmp_path):
    hushnet.simulate(pvalues=[BH_1995], rule=Rotating, out=tmp_path / "run")
    page = show(tmp_path / "run")
    expect(page.locator("#timeline-caption")).to_contain_text("your rule, as the sensors report it")
    expect(page.locator("#settings")).to_contain_text("Rotating: your own")
