"""The shared channel, alone and under the simulator."""

import dataclasses
import math
import random

import pytest

import hushnet
from coordinator.audit import audit_events
from coordinator.bus.config import Timing
from coordinator.bus.traffic import Radio
from coordinator.channel.air import Air
from coordinator.channel.network import TRIES, Network, Routes
from coordinator.simulation import simulated_events
from deploy.launch.planning import make_plan
from nodes.errors import InputError
from tests.coordinator.test_random_faults import random_network
from tests.coordinator.test_trace import frames_in, totals, traffic
from tests.plans import plain_bh, plan_of
from tests.support import real_data

FRAME_S = 80 * 8 / 250_000
SCHEDULED = {"downlink": "speakers", "period": "2s"}


def both_ways(*links):
    return [link for a, b, chance in links for link in ((a, b, chance), (b, a, chance))]


def line(sensors, root=0):
    return Network(sensors, root, both_ways(*((place, place + 1, 1.0) for place in range(sensors - 1))))


def played_on(network, rows, radio=Radio(), **options):  # noqa: B008
    plan = dataclasses.replace(plan_of(rows, gamma="0.1", **options), network=network, radio=radio)
    return audit_events(simulated_events(plan))


class Rig:
    """The channel alone. `arrivals` has the time, the place and whether it arrived."""

    def __init__(self, network):
        self.air, self.arrivals, self.now = Air(Routes(network), Radio(), "test"), [], 0.0

    def up(self, *places):
        for place in places:
            self.air.up(place, 20, lambda ok, p=place: self.arrivals.append((self.now, p, ok)), self.now)
        return self.drained()

    def down(self, *places):
        self.air.down(list(places), 20, lambda p, ok: self.arrivals.append((self.now, p, ok)), self.now)
        return self.drained()

    def drained(self):
        while self.air.wake_at < math.inf:
            self.now = self.air.wake_at
            self.air.step()
        return self

    def sent(self):
        return [load[0] for load in self.air.loads]


def test_on_one_hop_frames_queue_for_their_airtime():
    rig = Rig(Network(262, 0)).up(*range(1, 262))
    assert [at for at, _, _ in rig.arrivals] == pytest.approx([FRAME_S * n for n in range(1, 262)])
    assert Rig(Network(262, 0)).down(*range(262)).sent() == [1] + [0] * 261


def test_on_a_line_the_transmissions_are_the_sum_of_the_hops():
    rig = Rig(line(7, root=3)).up(*range(7))
    assert (rig.sent(), all(ok for _, _, ok in rig.arrivals)) == ([1, 2, 3, 0, 3, 2, 1], True)
    assert Rig(line(7, root=3)).down(*range(7)).sent() == [0, 1, 1, 1, 1, 1, 0]
    assert Rig(line(7, root=3)).down(4, 5).sent() == [0, 0, 0, 1, 1, 0, 0]


def test_only_transmissions_whose_ends_hear_no_other_go_at_once():
    # The two ends of the line begin together, and then take turns at the bus.
    assert Rig(line(7, root=3)).up(0, 6).now == pytest.approx(4 * FRAME_S)
    assert Rig(line(3, root=1)).up(0, 2).now == pytest.approx(2 * FRAME_S)


def test_a_route_has_the_fewest_expected_transmissions_and_needs_both_directions():
    links = [*both_ways((0, 1, 0.9), (1, 2, 0.9), (0, 2, 0.5)), (3, 0, 1.0)]
    assert Routes(Network(4, 0, links)).parents == {1: 0, 2: 1}
    assert Routes(Network(4, 0, links), out={1}).parents == {1: 0, 2: 0}


def test_a_hop_is_tried_until_it_is_acknowledged_or_given_up():
    network = Network(2, 0, [(1, 0, 0.1), (0, 1, 0.5)])
    rig = Rig(network).up(*[1] * 4000)
    assert len(rig.arrivals) == 4000
    assert sum(not ok for _, _, ok in rig.arrivals) / 4000 == pytest.approx(Routes(network).loss(1), abs=0.02)
    assert rig.sent()[1] / 4000 == pytest.approx((1 - 0.95**TRIES) / 0.05, rel=0.03)


@pytest.mark.parametrize("downlink", [{}, SCHEDULED | {"period": "60s"}], ids=["all", "speakers"])
@pytest.mark.parametrize("links", [{"channel": "shared"}, {"range": 6}], ids=str)
@pytest.mark.parametrize("rule", ["horizon", "exact", "everyone"])
def test_a_queue_passes_neither_for_silence_nor_for_loss(rule, links, downlink):
    options = {"sensors": 49, "objects": 8, "epochs": 3, "rule": rule, **downlink}
    slow = hushnet.simulate(**options, **links, radio={"bits_per_second": 5000})
    summary, ideal = slow.summary, hushnet.simulate(**options)
    assert (slow.verdict, slow.detected.tolist()) == ("match", ideal.detected.tolist())
    assert [summary["traffic"][kind]["frames"] for kind in ("retransmission", "repair", "dropped")] == [0] * 3
    assert summary["timing"]["detect_last_s"] > ideal.messages.mean() * 0.1


def test_a_heartbeat_on_a_busy_channel_makes_no_sensor_doubt_its_clock():
    """The run outlasts the sensors' lease, so the heartbeats must also get through."""
    slow = {"channel": "shared", "radio": {"bits_per_second": 30_000}, "period": "500ms"}
    result = hushnet.simulate(sensors=25, objects=4, epochs=320, downlink="speakers", **slow)
    assert (result.verdict, result.summary["traffic"]["repair"]["frames"]) == ("match", 0)


def test_the_window_does_not_grow_with_the_number_of_sensors():
    few, many = (
        hushnet.simulate(sensors=m, objects=1, epochs=1, channel="shared").summary for m in (16, 900)
    )
    assert few["timing"]["window_s"] == many["timing"]["window_s"]


@pytest.mark.parametrize(
    "options",
    [{"rule": "paper", "preset": 9}, {"pace": "lockstep"}, {"cancel": True, "scenario": "cancel"}],
    ids=str,
)
def test_the_channel_changes_no_decision(options):
    shared, ideal = (
        hushnet.simulate(sensors=36, objects=2, epochs=2, **options, **c) for c in ({"range": 6}, {})
    )
    assert (shared.verdict, shared.messages.tolist()) == (ideal.verdict, ideal.messages.tolist())
    assert shared.detected.tolist() == ideal.detected.tolist()


def test_each_sensor_is_charged_for_what_it_sent_forwarded_and_received():
    summary = played_on(
        line(4), [["0.9", "0.9", "0.9", "0.001"]] * 2, timing=Timing(period_s=10.0), rule="censored"
    )
    down = summary.traffic["tick"].frames + summary.traffic["relay"].frames
    assert summary.channel.loads == {
        "1": (down, 2),
        "2": (down + 2,) * 2,
        "3": (down + 2,) * 2,
        "4": (2, down),
    }
    assert (summary.channel.transmissions, summary.channel.busiest) == (3 * down + 6, "2")
    sizes = 3 * sum(summary.traffic[kind].bytes for kind in ("tick", "relay", "announcement"))
    assert summary.channel.airtime_s == pytest.approx((sizes + 60 * (3 * down + 6)) * 8 / 250_000)
    energy = summary.energy
    assert energy.hushnet.worst_uc == pytest.approx(summary.channel.airtime_s / 3 * (17.4 + 18.8) * 1000 / 2)
    assert energy.lifetime_days == pytest.approx(2500 * 3.6e6 / energy.hushnet.worst_uc * 10 / 86_400)


def test_a_frame_that_a_fault_loses_still_takes_its_airtime():
    summary = played_on(line(2), [["0.9", "0.001"]] * 20, faults=["up:loss=0.5"], repair=False)
    assert summary.totals.unheard > 0 and summary.channel.loads["2"][0] == 20


@pytest.mark.parametrize("fault", ["crash=2@2", "pause=2@2", "partition=2@2"])
def test_routes_go_around_a_forwarder_and_those_behind_it_are_absent(fault):
    ring = Network(6, 0, both_ways(*((place, (place + 1) % 6, 1.0) for place in range(6))))
    rows = [["0.9", "0.9", "0.001", "0.9", "0.9", "0.9"]] * 2
    assert [(e.detected, e.absent) for e in played_on(ring, rows, faults=[fault]).epochs] == [
        (["3"], []),
        (["3"], ["2"]),
    ]
    cut = played_on(line(6), rows, faults=[fault]).epochs[1]
    assert (cut.absent, cut.detected) == (["2", "3", "4", "5", "6"], [])
    assert cut.causes[0].endswith(f"(injected: {fault})")


def test_a_trace_of_a_shared_channel_adds_up(tmp_path):
    result = hushnet.simulate(sensors=16, epochs=3, range=4, fault="loss=0.1", trace=True, out=tmp_path / "o")
    assert totals(frames_in(tmp_path / "o")) == traffic(result.audited)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"range": 3.9}, "not connected: 24 of 25 sensors .* The nearest is 4 from"),
        ({"range": 6, "channel": "ideal"}, "range needs channel shared"),
        (
            {"channel": "shared", "rule": "everyone", "period": "50ms"},
            "cannot carry period 0.05s.* 25 announcements",
        ),
        ({"channel": "shared", "radio": {"bus_at": "z"}}, "no sensor 'z'"),
        ({"radio": {"bus_at": 3}}, "needs channel shared"),
    ],
)
def test_a_network_that_cannot_work_is_refused_with_the_figures(options, words):
    with pytest.raises(InputError, match=words):
        hushnet.simulate(sensors=25, **options)


def test_the_bus_stands_at_the_most_central_sensor_unless_one_is_named():
    def bus_at(**options):
        return hushnet.simulate(sensors=25, epochs=1, range=4, **options).summary["channel"]["bus_at"]

    assert (bus_at(), bus_at(radio={"bus_at": 2})) == ("13", "2")


def test_a_real_networks_links_give_bh_or_say_why_not():
    result = hushnet.simulate(links=real_data("grenoble/links.csv"), objects=2, epochs=10)
    assert result.sensors == [str(name) for name in range(50)]
    assert all(e["detected"] == e["centralized"] or e["causes"] for e in result.summary["epochs"])
    assert sum(e["verdict"] == "match" for e in result.summary["epochs"]) >= 9


@pytest.mark.parametrize("seed", range(20))
def test_lossy_links_cost_no_detection(seed):
    draw = random.Random(seed)
    sensors = draw.randint(2, 10)
    rows = [[f"{draw.random() * 0.15:.4f}" for _ in range(sensors)] for _ in range(3)]
    options = draw.choice([{}, {"downlink": "speakers", "timing": Timing(period_s=5.0)}])
    summary = played_on(random_network(draw, sensors), rows, seed=seed, **options)
    assert [epoch.detected for epoch in summary.epochs] == [plain_bh(row, "0.1") for row in rows]


@pytest.mark.parametrize(
    "text",
    [
        "from,to,delivery\na,b,0.5\nb,a,1\n",
        "\ufeffSurvey of May\r\n\r\nTo;From;Delivery\r\nb;a;0,500\r\na;b;1,000\r\n",
        "from\tto\trssi\tdelivery\na\tb\t-80\t50%\nb\ta\t-60\t100%\nb\ta\t-61\t100%\n",
    ],
)
def test_a_table_of_links_is_read_as_people_save_it(tmp_path, text):
    (file := tmp_path / "links.csv").write_text(text)
    plan = make_plan(links=str(file), objects=0)
    assert (plan.workload.roster, plan.network.links) == (["a", "b"], [(0, 1, 0.5), (1, 0, 1.0)])


def test_sensors_that_a_table_of_links_leaves_out_are_named():
    with pytest.raises(InputError, match="no link from or to sensors 2, 3"):
        hushnet.simulate(pvalues=[[0.1, 0.2, 0.3]], links=[(1, "b", 1.0), ("b", 1, 1.0)])


def test_links_may_be_rows_in_memory():
    result = hushnet.simulate(pvalues=[[0.001, 0.9]], links=[(1, 2, 1.0), (2, 1, 1.0)])
    assert result.summary["channel"]["loads"].keys() == {"1", "2"}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,b,80\nb,a,1", "line 2: the delivery '80' is not a chance"),
        ("a,b,1\nb,a,", "line 3: the delivery '' is not a chance"),
        ("a,b,1\nb,a,1\na,b,0.5", "line 4: the link from 'a' to 'b' already has"),
        ("a,b,1\nb,a,1\nc,a,1", "1 of 3 sensors have no route .*sensor c.* a link in each direction"),
    ],
)
def test_a_bad_table_of_links_names_the_cause(tmp_path, rows, words):
    (file := tmp_path / "links.csv").write_text(f"from,to,delivery\n{rows}\n")
    with pytest.raises(InputError, match=words):
        make_plan(links=str(file), objects=0)
