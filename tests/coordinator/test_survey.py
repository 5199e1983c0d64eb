"""--cancel on the bus. HUSHNET_SURVEYS=1000 plays more random fault schedules."""

import os
import random
from decimal import Decimal

import msgspec
import pytest
from msgspec.structs import replace

from coordinator import record
from coordinator.audit import audit_events
from coordinator.simulation import simulated_events
from deploy.launch.planning import make_plan
from nodes.errors import InputError
from nodes.survey import stages
from nodes.survey.stages import SurveyView
from tests.coordinator.test_audit import plant
from tests.coordinator.test_random_faults import random_faults

FIELD = {"sensors": 49, "epochs": 3, "objects": 3, "alpha": 2.0, "gain": 2.0}


def plan(field=FIELD, **flags):
    return make_plan(**{"cancel": True, "field": field, **flags})


def played(**flags):
    return audit_events(simulated_events(plan(**flags)))


def answers(summary):
    return [
        (epoch.detected, epoch.objects, epoch.messages, epoch.survey_messages) for epoch in summary.epochs
    ]


@pytest.mark.parametrize(
    "flags",
    [
        {"pace": "lockstep"},
        {"period": "200ms"},
        {"in_flight": 1},
        {"repair": False},
        {"faults": ["loss=0.3", "duplicate=0.2", "jitter=50ms"]},
        {"faults": ["loss=0.3"], "pace": "lockstep"},
        {"faults": ["restart-bus@2", "restart=20%@3"]},
    ],
    ids=str,
)
def test_the_same_objects_and_detections_however_the_frames_travel(flags):
    flawless, summary = played(), played(**flags)
    assert (flawless.verdict, summary.verdict) == ("match", "match")
    assert answers(summary) == answers(flawless)
    assert all(epoch.objects and epoch.detected for epoch in summary.epochs)


def test_survey_traffic_is_its_own_kind_and_no_sensor_speaks_twice():
    lines = list(simulated_events(plan(rule="exact")))
    summary = audit_events(lines)
    speakers = [(x.epoch, x.sensor) for x in lines if isinstance(x, record.Survey | record.Announcement)]
    assert summary.traffic["survey"].frames == summary.survey.messages > 0
    assert summary.traffic["announcement"].frames == summary.messages
    assert len(set(speakers)) == len(speakers) == summary.survey.messages + summary.messages


def test_each_sensor_knows_the_objects(monkeypatch):
    decisions = []
    plant(
        monkeypatch, SurveyView, "decide", lambda real, *rest: decisions.append(real(*rest)) or decisions[-1]
    )
    summary = played()
    assert len(decisions) == 49 * 3
    for decision in decisions:
        wanted = [(found.x, found.y) for found in summary.epochs[decision.epoch - 1].objects]
        assert [(round(found.x, 6), round(found.y, 6)) for found in decision.objects] == wanted


def test_a_quorum_applies_to_the_corrected_p_values():
    summary = played(quorum=30)
    assert summary.verdict == "match"
    assert not any(epoch.detected for epoch in summary.epochs)


def test_a_sensor_that_misses_its_stage_counts_as_1_and_the_audit_says_why():
    speaker = next(
        x.sensor for x in simulated_events(plan()) if isinstance(x, record.Survey) and x.epoch == 2
    )
    lines = list(simulated_events(plan(faults=[f"partition={speaker}@2+2500ms"], in_flight=1)))
    (report,) = [x for x in lines if isinstance(x, record.Report) and (x.epoch, x.sensor) == (2, speaker)]
    assert (report.missed, report.statistic, report.detected) == (True, 1, False)
    summary = audit_events(lines)
    assert [epoch.verdict for epoch in summary.epochs[:2]] == ["match", "degraded"]
    assert f"missed a part of the survey, and so counted as p = 1: sensor {speaker} " in summary.causes[0]


def test_a_record_that_lacks_a_survey_message_is_inconclusive():
    lines = list(simulated_events(plan()))
    lines.remove(next(line for line in lines if isinstance(line, record.Survey)))
    assert audit_events(lines).verdict == "inconclusive"


def _misheard(real, survey, entries):
    return real(survey, tuple(replace(entry, bodies=entry.bodies[::-1]) for entry in entries))


def _uncorrected(real, self, entry):
    real(self, entry)
    if self.measurement.statistic is not None:
        self.measurement = msgspec.structs.replace(self.measurement, statistic=self.measurement.p)


def _trusting(real, self):
    real(self)
    self.measurement = msgspec.structs.replace(self.measurement, statistic=Decimal("0.5"))


@pytest.mark.parametrize(
    ("owner", "name", "bug", "words"),
    [
        (stages, "level_of", lambda real, z: real(z + 0.2), "but its p-value gives"),
        (stages, "_after", _misheard, "where the survey gives"),
        (stages, "_implied_rungs", lambda real, *rest: b"", "does not follow"),
        (SurveyView, "begin_round", _uncorrected, "where the survey gives"),
        (SurveyView, "is_due", lambda real, self: real(self) and self._z > 4, "stayed silent in stage"),
        (
            SurveyView,
            "is_due",
            lambda real, self: real(self) or (self._surveying and not self.announced and self._z > 2),
            "below its bar",
        ),
    ],
    ids=["false level", "mishears", "forgets the survey", "uncorrected", "shy", "eager"],
)
def test_a_planted_bug_is_a_violation(monkeypatch, owner, name, bug, words):
    plant(monkeypatch, owner, name, bug)
    summary = played()
    assert summary.verdict == "violation"
    assert any(words in cause for cause in summary.causes), summary.causes


def test_testing_a_p_value_after_missing_a_stage_is_a_violation(monkeypatch):
    plant(monkeypatch, SurveyView, "_miss", _trusting)
    summary = played(faults=["loss=0.2"], repair=False)
    assert summary.verdict == "violation"
    assert any("missed a part of the survey, yet tested 0.5" in cause for cause in summary.causes)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ({"rule": "paper"}, "monotone"),
        ({"memory": True}, "--memory"),
        ({"downlink": "speakers", "period": "1s"}, "hear the survey"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(flags, words):
    with pytest.raises(InputError, match=words):
        plan(**flags)


def test_readings_without_a_model_or_positions_are_refused_with_all_that_is_missing():
    with pytest.raises(InputError, match=r"--positions.*model.theta.*model.alpha.*model.d0"):
        make_plan(cancel=True, readings="room.csv", calibrate=10)


SURVEYS = range(int(os.environ.get("HUSHNET_SURVEYS", 40)))


@pytest.mark.slow
@pytest.mark.parametrize("chunk", SURVEYS[::100])
def test_no_fault_schedule_gives_a_violation(chunk):
    for seed in SURVEYS[chunk : chunk + 100]:
        draw = random.Random(seed)
        sensors, epochs = draw.choice([9, 16, 25, 36]), draw.randint(1, 3)
        links, strikes = random_faults(draw, sensors, epochs)
        summary = played(
            field=FIELD
            | {"sensors": sensors, "epochs": epochs, "objects": draw.randint(0, 2), "overlap": True},
            seed=seed,
            faults=links + strikes,
            rule=draw.choice(["horizon", "exact", "first-crossing"]),
            pace=draw.choice(["quiet", "lockstep"]),
            repair=draw.random() < 0.7,
            quorum=draw.choice([1, 3]),
            period=draw.choice([None, None, "100ms"]),
        )
        assert summary.verdict in ("match", "degraded"), (seed, summary.causes)
        assert all(set(epoch.detected) <= set(epoch.centralized) for epoch in summary.epochs), seed
