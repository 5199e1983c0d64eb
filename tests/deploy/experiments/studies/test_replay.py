from dataclasses import replace

import pytest

from coordinator.audit import audit_folder
from coordinator.simulation import simulate
from deploy.experiments.studies import known_laws, networks
from deploy.experiments.studies.replay import replays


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
    wrong = replace(replay, expected=replace(replay.expected, detected=detected, messages=messages))
    assert [line.split(":")[0] for line in wrong.disagreements(summary)] == ["epoch 1", "epoch 3"]
    (tmp_path / "run" / "events.jsonl").write_bytes((tmp_path / "run" / "events.jsonl").read_bytes()[:-2000])
    assert "inconclusive" in replay.disagreements(audit_folder(tmp_path / "run"))[0]
