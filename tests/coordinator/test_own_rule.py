"""A user's own rule and the rivals, in the simulator."""

import math
import random
from decimal import Decimal

import pytest
from msgspec.structs import replace

import hushnet
from coordinator import record
from coordinator.audit import audit_events
from coordinator.bus.config import Timing
from coordinator.simulation import simulated_events
from deploy.launch.planning import make_plan
from nodes.errors import InputError, OwnCodeError
from tests.coordinator.test_random_faults import random_faults, random_p
from tests.plans import BH_1995, plain_bh, played

DOUBLE = """\
import hushnet
print("loading")

class Double(hushnet.Rule):
    def reach(self, heard, place, epoch):
        return 2 * heard + 3
"""


class Rotating(hushnet.Rule):
    def reach(self, heard, place, epoch):
        return heard + (place + epoch) % self.sensors + 0.5


def by_hand(row, reach):
    """The places that speak, by the definition, at γ = 0.1."""
    rungs = {place: max(1, math.ceil(Decimal(p) * len(row) * 10)) for place, p in enumerate(row)}
    spoke = set()
    while more := {p for p, rung in rungs.items() if rung <= min(len(row), reach(len(spoke), p))} - spoke:
        spoke |= more
    return spoke


@pytest.mark.parametrize(
    "options", [{}, {"faults": ["loss=0.3", "jitter=20ms"]}, {"pace": "lockstep"}], ids=str
)
def test_its_count_is_the_fixed_point_of_the_users_reach(options):
    draw = random.Random(4)
    rows = [[f"{draw.random() ** 3 * 0.3:.5f}" for _ in range(12)] for _ in range(15)]
    result = hushnet.simulate(pvalues=rows, rule=Rotating, **options)
    expected = [
        len(by_hand(row, lambda n, place, e=e: n + (place + e) % 12)) for e, row in enumerate(rows, 1)
    ]
    assert (
        result.messages.tolist()
        == [epoch["expected_messages"] for epoch in result.summary["epochs"]]
        == expected
    )
    assert result.summary["rule"] == "Rotating" and result.verdict != "violation"
    assert any("not predicted independently" in note for note in result.summary["notes"])


def test_its_record_is_judged_without_the_file(tmp_path, capsys):
    (file := tmp_path / "mine.py").write_text(DOUBLE)
    result = hushnet.simulate(sensors=25, rule=f"{file}:Double", out=tmp_path / "run")
    file.write_text("raise SystemExit('a record made hushnet run this')")
    assert hushnet.audit(tmp_path / "run").summary == result.summary
    assert (result.summary["rule"], capsys.readouterr().out) == ("mine.py:Double", "")


def test_a_scenario_finds_the_file_beside_it_and_the_file_its_neighbours(tmp_path):
    (tmp_path / "own_rule_neighbour.py").write_text("SLOPE = 2")
    (tmp_path / "mine.py").write_text(
        "from own_rule_neighbour import SLOPE\n" + DOUBLE.replace("2 *", "SLOPE *")
    )
    (tmp_path / "s.toml").write_text('rule = "mine.py:Double"\nsensors = 9')
    assert hushnet.simulate(tmp_path / "s.toml").summary["rule"] == "mine.py:Double"


def test_a_rule_that_stops_early_is_degraded_and_a_sensor_that_breaks_it_is_caught():
    class Timid(hushnet.Rule):
        def reach(self, heard, place, epoch):
            return 1

    plan = make_plan(None, {"pvalues": [BH_1995], "rule": Timid}, pvalues="p", rule="Timid", gamma="0.05")
    lines = list(simulated_events(plan))
    assert audit_events(lines).causes == ["epoch 1: the rule stopped early: `Timid` finds 3 where BH finds 4"]
    lines = [replace(e, turn=0) if type(e) is record.Report and e.sensor == "4" else e for e in lines]
    assert audit_events(lines).verdict == "violation"


@pytest.mark.parametrize(
    ("old", "new", "words", "line"),
    [
        ("2 * heard", "2 * herd", "NameError", 6),
        ("+ 3", "+ 0 / (heard - 7)", "ZeroDivisionError", 6),
        ("import hushnet", "import hushnet, nosuch", "ModuleNotFoundError", 1),
        ("epoch):", "epoch)", "SyntaxError", 5),
        ("2 * heard + 3", "20 - heard", "must not fall", None),
        ("2 * heard + 3", "heard if place or heard < 5 else 0", "must not fall", None),
        ("+ 3", "+ 0 / (epoch - 5)", "ZeroDivisionError", 6),
        ("+ 3", "+ 0 / (place - 2)", "ZeroDivisionError", 6),
        ("+ 3", "+ __import__('random').random()", "its arguments alone", None),
        ("return 2", "2", "must give a number, not None", None),
        ("def reach", "def raech", "abstract", None),
        ("(hushnet.Rule)", "", "derives from hushnet.Rule", None),
        ("class Double", "class Treble", "Double must be a class", None),
    ],
)
def test_a_mistake_is_told_before_anything_starts(tmp_path, old, new, words, line):
    (file := tmp_path / "mine.py").write_text(DOUBLE.replace(old, new))
    with pytest.raises(InputError, match=words) as raised:
        hushnet.run(sensors=9, rule=f"{file}:Double", out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
    if line:
        assert isinstance(raised.value, OwnCodeError) and f'mine.py", line {line}' in raised.value.trace
        assert raised.value.trace.count('File "') == 1


RIVALS = {
    "everyone": lambda row, gamma: (len(row), plain_bh(row, gamma)),
    "censored": lambda row, gamma: (len(below(row, gamma)), plain_bh(row, gamma)),
    "bonferroni": lambda row, gamma: (len(found := below(row, gamma, len(row))), found),
    "uncorrected": lambda row, gamma: (len(found := below(row, gamma)), found),
}


def below(row, gamma, divisor=1):
    return [str(place) for place, p in enumerate(row, 1) if p and Decimal(p) * divisor <= Decimal(gamma)]


@pytest.mark.parametrize("downlink", ["all", "speakers"])
@pytest.mark.parametrize("rule", RIVALS)
def test_a_rival_does_what_it_stands_for(rule, downlink):
    draw = random.Random(2)
    rows = [[random_p(draw, 20, "0.1") for _ in range(20)] for _ in range(12)]
    timing = Timing(period_s=1.0)
    summary = played(rows, gamma="0.1", rule=rule, downlink=downlink, timing=timing)
    assert summary.verdict == "match", summary.causes
    assert [(epoch.messages, epoch.detected) for epoch in summary.epochs] == [
        RIVALS[rule](r, "0.1") for r in rows
    ]
    # A centre has no standing count to raise.
    assert summary.traffic["schedule"].frames <= 2


@pytest.mark.parametrize("seed", range(60))
def test_a_rival_is_safe_under_any_faults(seed):
    draw = random.Random(seed)
    sensors, rule = draw.randint(1, 10), draw.choice(list(RIVALS))
    rows = [[random_p(draw, sensors, "0.1") for _ in range(sensors)] for _ in range(3)]
    options = draw.choice(
        [{}, {"pace": "lockstep"}, {"downlink": "speakers", "timing": Timing(period_s=1.0)}]
    )
    links, strikes = random_faults(draw, sensors, len(rows))
    summary = played(
        rows, gamma="0.1", rule=rule, faults=links + strikes, repair=draw.random() < 0.6, **options
    )
    assert summary.verdict in ("match", "degraded"), summary.causes
    for row, epoch in zip(rows, summary.epochs, strict=True):
        assert set(epoch.detected) <= set(RIVALS[rule](row, "0.1")[1])


@pytest.mark.parametrize(
    "options", [{"rule": "everyone", "scenario": "cancel"}, {"rule": "uncorrected", "quorum": 2}], ids=str
)
def test_a_rival_refuses_what_has_no_meaning_for_it(options):
    with pytest.raises(InputError, match="cannot go with"):
        hushnet.simulate(sensors=9, **options)
