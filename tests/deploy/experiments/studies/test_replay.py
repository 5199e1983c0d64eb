from dataclasses import replace

import numpy as np
import pytest

from coordinator.audit import audit_folder
from coordinator.simulation import simulate
from deploy.experiments.studies import known_laws, networks, surveys
from deploy.experiments.studies.on_processes import Replay, replays
from deploy.experiments.studies.surveys import Case, SurveyedDraws, play
from nodes.settings import Settings


def simulated(replay, folder):
    folder.mkdir()
    simulate(replay.plan(), folder)
    return audit_folder(folder)


@pytest.mark.parametrize(
    ("study", "rules"),
    [
        (known_laws.figure_6a, ["horizon", "paper-crossing", "paper"]),
        (known_laws.figure_7, ["horizon", "adaptive", "paper"]),
        (networks.counting, ["exact", "horizon"]),
    ],
)
def test_the_sensors_own_code_agrees_with_the_study(study, rules, tmp_path):
    found = replays(study, runs=2, seed=0)
    assert [replay.rule for replay in found] == rules
    for replay in found:
        assert replay.disagreements(simulated(replay, tmp_path / replay.rule)) == []


def test_a_disagreement_is_seen(tmp_path):
    replay = replays(known_laws.figure_3, runs=3, seed=0)[0]
    summary = simulated(replay, tmp_path / "run")
    detected, messages = replay.expected.detected.copy(), replay.expected.messages.copy()
    detected[0, 7] ^= True
    messages[2] += 1
    wrong = replace(replay, expected=replay.expected._replace(detected=detected, messages=messages))
    assert [line.split(":")[0] for line in wrong.disagreements(summary)] == ["epoch 1", "epoch 3"]
    (tmp_path / "run" / "events.jsonl").write_bytes((tmp_path / "run" / "events.jsonl").read_bytes()[:-2000])
    assert "inconclusive" in replay.disagreements(audit_folder(tmp_path / "run"))[0]


def cancelling_replay(case, epochs, **settings):
    played = play(case, np.random.default_rng(3), epochs)
    settings = Settings(sensors=played.model.sensors, cancel=True, **settings)
    return Replay.of(settings, SurveyedDraws(played.model, played.z), epochs)


SMALL = {"sensors": 100, "objects": 3}


@pytest.mark.parametrize(
    ("case", "settings"),
    [
        (Case(SMALL), {}),
        (Case(SMALL), {"rule": "exact"}),
        (Case(SMALL), {"rule": "first-crossing"}),
        (Case(SMALL), {"rule": "first-crossing", "adaptive": True}),
        (Case(SMALL | {"objects": 0}), {}),
        (Case(SMALL | {"gain": 1.0}, dead=0.1), {}),
        (Case(SMALL | {"placement": "anywhere", "spacing": 4.0}, scattered=True), {}),
    ],
    ids=["horizon", "exact", "first-crossing", "adaptive", "empty", "faint", "scattered"],
)
def test_the_sensors_cancel_as_the_study_does(case, settings, tmp_path):
    """Detections, objects, and the messages of both the survey and the rule."""
    replay = cancelling_replay(case, 8, **settings)
    assert replay.disagreements(simulated(replay, tmp_path / "run")) == []


@pytest.mark.slow
def test_the_sensors_cancel_as_the_study_does_on_the_papers_grid(tmp_path):
    replay = cancelling_replay(Case(), 5)
    assert replay.disagreements(simulated(replay, tmp_path / "run")) == []


def test_other_objects_or_survey_messages_are_a_disagreement(tmp_path):
    replay = cancelling_replay(Case(SMALL), 2)
    summary = simulated(replay, tmp_path / "run")
    replay.surveys.survey_messages[0] += 1
    replay.surveys.objects[1] = replay.surveys.objects[0]
    first, second = replay.disagreements(summary)
    assert "survey messages, not" in first
    assert second == "epoch 2: the sensors found other objects"


def test_a_study_that_cancels_is_replayed_with_its_survey():
    replay, plain = replays(surveys.on_the_grid, runs=5, seed=0)
    assert (plain.rule, plain.plan().survey) == ("horizon", None)
    assert (replay.rule, replay.plan().survey.sensors) == ("cancel", 625)
