"""A long simulation is audited on another core, and nothing shows it."""

import psutil
import pytest

from deploy.launch import aside, playing
from deploy.launch.planning import make_plan

pytestmark = pytest.mark.slow
FILES = ["alarms.csv", "decisions.csv", "events.jsonl", "frames.csv", "summary.json"]


@pytest.fixture
def play(tmp_path, monkeypatch):
    monkeypatch.setattr(playing, "_LEAST_REPORTS_ASIDE", 1)

    def play(name, cores, on_status=None):
        monkeypatch.setattr(playing, "cores", lambda: cores)
        plan = make_plan(sensors=16, epochs=30, seed=3, trace=True, faults=["crash=2@9"], simulated=True)
        (folder := tmp_path / name).mkdir()
        return playing.play(plan, folder, on_status, simulated=True)

    return play


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_summary_and_the_files_are_those_of_one_process(play, tmp_path, monkeypatch):
    alone = play("alone", cores=1)
    monkeypatch.setattr(playing, "conclude", None)
    monkeypatch.setattr(playing, "tabulating", None)
    assert play("aside", cores=2) == alone and alone.verdict == "degraded"
    assert files(tmp_path / "aside") == files(tmp_path / "alone")
    assert sorted(files(tmp_path / "aside")) == FILES


def fail(*_):
    raise OSError("no room")


def test_if_the_other_process_fails_the_run_is_audited_afterwards(play, tmp_path, monkeypatch):
    monkeypatch.setattr(aside, "_audit", fail)
    assert play("aside", cores=2) == play("alone", cores=1)
    assert files(tmp_path / "aside") == files(tmp_path / "alone")


def test_an_interrupted_run_leaves_its_record_and_no_process(play, tmp_path):
    def interrupt(status):
        if status.closed >= 20:
            raise KeyboardInterrupt

    before = psutil.Process().children(recursive=True)
    with pytest.raises(KeyboardInterrupt):
        play("aside", cores=2, on_status=interrupt)
    assert list(files(tmp_path / "aside")) == ["events.jsonl"]
    assert set(psutil.Process().children(recursive=True)) <= set(before)
