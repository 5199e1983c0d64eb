"""`--state`: what is saved, and what a restart goes on from."""

import errno
import json
import math
import threading
from contextlib import contextmanager
from functools import reduce
from operator import getitem
from pathlib import Path

import pytest

from nodes.errors import InputError
from nodes.live import state as state_module
from nodes.live.assembly import open_live, restore
from nodes.live.endpoints import FEEDS, Endpoint, Feed
from nodes.live.options import SensorOptions
from nodes.live.statistic import Method, Statistic
from nodes.scoring.memory import Memory
from tests.nodes.live.test_source import EXACT, noise, values
from tests.processes import until
from tests.support import ROOT

METHOD = Method(calibrate=60, baseline=7)


class Idle(Feed):
    def start(self, source):
        """The test puts the readings in."""


@pytest.fixture
def sensor(tmp_path, monkeypatch):
    """Also shows that a new source is a class and a line in the table."""
    monkeypatch.setitem(FEEDS, "idle", f"{__name__}:Idle")

    @contextmanager
    def sensor(method=METHOD, name="a", **options):
        endpoint = Endpoint("idle://", name, SensorOptions(**options))
        with open_live(endpoint, Statistic(name, method), None, tmp_path / "a.json") as opened:
            yield opened

    return sensor


def play(source, readings, first):
    for epoch, reading in enumerate(readings, first):
        source.put([reading._replace(epoch=epoch)])
        yield source.p_value(epoch)


@pytest.mark.parametrize("stop", [1, 5, 30, 60, 75])
def test_a_restart_at_any_point_changes_no_p_value(sensor, stop):
    readings = noise(100)
    with sensor() as (source, _):
        unbroken = list(play(source, readings, 1))
    with sensor(recalibrate=True) as (source, _):
        before = list(play(source, readings[:stop], 1))
    with sensor() as (source, _):
        assert before + list(play(source, readings[stop:], stop + 1)) == unbroken
    assert None not in unbroken[60:]


@pytest.mark.parametrize("method", [Method(learn=28 * 40), Method(calibrate=90, score="extremes")])
@pytest.mark.parametrize("stop", [0, 1, 50, 130, 700])
def test_a_restart_changes_no_p_value_of_extremes(sensor, method, stop):
    def played(readings, first, **options):
        with sensor(method, **options) as (source, _):
            source.begin(EXACT, 600.0)
            return list(play(source, readings, first))

    readings = noise(800)
    unbroken = played(readings, 1)
    assert played(readings[:stop], 1, recalibrate=True) + played(readings[stop:], stop + 1) == unbroken
    assert None not in unbroken[120:] and len(set(unbroken)) > 2


def test_days_without_the_process_raise_no_alarm_though_the_epochs_go_on(sensor, tmp_path):
    wave = [values(temp=round(20 + 5 * math.sin(n / 144 * 2 * math.pi), 2)) for n in range(3000)]
    with sensor(Method(learn="28d")) as (source, _):
        source.begin(EXACT, 600.0)
        list(play(source, wave[: 20 * 144 + 36], 1))
    saved = json.loads((tmp_path / "a.json").read_text())
    saved["learnt"]["at_s"] -= 3.5 * 86_400
    (tmp_path / "a.json").write_text(json.dumps(saved))
    with sensor(Method(learn="28d")) as (source, _):
        source.begin(EXACT, 600.0)
        assert min(play(source, wave[108:300], 20 * 144 + 37)) > 0.1
        # The 18 epochs for which the last value was held count too.
        assert source.progress.learnt == 100 * (20 * 144 + 36 + 18 + 192) // 4032


@pytest.mark.parametrize(("method", "period_s", "cause"), [(METHOD, 600.0, "learnt with --learn")])
def test_a_state_that_was_learnt_otherwise_is_refused_and_kept(sensor, tmp_path, method, period_s, cause):
    with sensor(Method(learn="28d")) as (source, _):
        source.begin(EXACT, 600.0)
        list(play(source, noise(200), 1))
    before = (tmp_path / "a.json").read_text()
    with pytest.raises(InputError, match=cause), sensor(method) as (source, _):
        source.begin(EXACT, period_s)
    assert (tmp_path / "a.json").read_text() == before


def test_evidence_is_kept(sensor):
    with sensor(Method()) as (_, memory):
        memory.run, memory.epoch, memory.evidence = 9, 41, 6.5
    with sensor(Method()) as (_, memory):
        assert memory == Memory(9, 41, 6.5)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"name": "b"}, "state of sensor 'a', not 'b'"),
        ({"method": Method()}, "has no --calibrate"),
        ({"method": Method(calibrate=60)}, "taken with --baseline 7"),
        ({"method": Method(calibrate=60, baseline=7, modalities=["lux"])}, "is of temp, humid, not lux"),
    ],
)
def test_a_state_that_does_not_fit_is_refused_and_kept(sensor, tmp_path, changes, cause):
    with sensor() as (source, _):
        source.put(noise(70))
    saved = (tmp_path / "a.json").read_bytes()
    with pytest.raises(InputError, match=f"{cause}.*--recalibrate"), sensor(**changes):
        pass
    assert (tmp_path / "a.json").read_bytes() == saved
    with sensor(**changes, recalibrate=True) as (source, _):
        assert not source.learnt().calibration
    assert (tmp_path / "a.json.old").read_bytes() == saved


def edited(*keys, to):
    """A damage that leaves the file valid JSON."""

    def damage(data):
        state = json.loads(data)
        reduce(getitem, keys[:-1], state)[keys[-1]] = to
        return json.dumps(state).encode()

    return damage


LEARN = Method(learn="28d")


@pytest.mark.parametrize(
    ("method", "damage"),
    [
        (METHOD, lambda data: data[:-30]),
        (METHOD, lambda data: b""),
        (METHOD, lambda data: bytes(len(data))),
        (METHOD, lambda data: b"\xff" + data),
        (METHOD, lambda data: b"[" * 100_000),
        (METHOD, edited("learnt", "calibration", 0, to=[1])),
        (METHOD, edited("learnt", "recent", 0, 0, to=1e300)),
        (METHOD, edited("evidence", to={"run": 1, "epoch": 1, "nats": -1})),
        (METHOD, edited("learnt", "description", to={"delimiter": 7})),
        (LEARN, edited("learnt", "extremes", "maxima", to="AAAA")),
        (LEARN, edited("learnt", "extremes", "modalities", to=1)),
        (LEARN, edited("learnt", "extremes", "blocks", "kept", to=1)),
    ],
)
def test_a_damaged_state_is_set_aside_and_never_over_an_earlier_one(sensor, tmp_path, caplog, method, damage):
    path, kept = tmp_path / "a.json", {}
    for name in ("a.json.damaged", "a.json.damaged-2", None):
        with sensor(method) as (source, _):
            source.begin(EXACT, 600.0)
            results = list(play(source, noise(200), 1))
        assert results[0] is None and results[-1] is not None
        if name:
            path.write_bytes(kept.setdefault(name, damage(path.read_bytes())))
            # Planning a run only looks, as it does not hold the lock.
            restore(path, "a", Statistic("a", method))
            assert path.exists()
    assert {each.name: each.read_bytes() for each in tmp_path.glob("*.damaged*")} == kept
    assert caplog.text.count("the sensor starts afresh") == 2


def test_a_state_that_the_disk_cannot_read_is_set_aside(sensor, tmp_path, monkeypatch):
    def unreadable(_):
        raise OSError(errno.EIO, "Input/output error")

    (tmp_path / "a.json").write_text("{}")
    monkeypatch.setattr(Path, "read_bytes", unreadable)
    with sensor():
        assert (tmp_path / "a.json.damaged").read_text() == "{}"


def test_a_newer_state_or_a_folder_is_refused_and_left(sensor, tmp_path):
    (path := tmp_path / "a.json").write_text('{"version": 99}')
    with pytest.raises(InputError, match="needs a newer hushnet"), sensor():
        pass
    path.unlink()
    path.mkdir()
    with pytest.raises(InputError, match="not a regular file"), sensor():
        pass
    assert path.is_dir()


def test_recalibrating_twice_keeps_both_states(sensor, tmp_path):
    for _ in range(3):
        with sensor(recalibrate=True):
            pass
    assert sorted(path.name for path in tmp_path.glob("a.json*")) == ["a.json", "a.json.old", "a.json.old-2"]


def test_two_processes_cannot_share_a_state(sensor, monkeypatch):
    monkeypatch.setattr("nodes.storage.LOCK_PATIENCE_S", 0)
    with sensor(), pytest.raises(InputError, match="another process is using it"), sensor():
        pass


def test_a_disk_that_hangs_or_fails_delays_no_epoch_and_is_said_once(sensor, tmp_path, monkeypatch, caplog):
    writing, release, write = threading.Event(), threading.Event(), state_module.write_atomically
    failures = [OSError(28, "No space left on device")] * 3

    def slow_and_full(path, data):
        writing.set()
        assert release.wait(60)
        if failures:
            raise failures.pop()
        write(path, data)

    monkeypatch.setattr(state_module, "write_atomically", slow_and_full)
    monkeypatch.setattr(state_module, "SAVE_EVERY_S", 0.01)
    with sensor() as (source, _):
        assert writing.wait(60)
        assert list(play(source, noise(70), 1))[-1] is not None
        release.set()
        until(lambda: "saved again" in caplog.text, "the disk to recover")
    assert caplog.text.count("No space left") == 1
    assert len(json.loads((tmp_path / "a.json").read_text())["learnt"]["calibration"]) == 60


def test_the_stored_state_of_format_1_opens():
    statistic = Statistic("kitchen", Method(calibrate=24, baseline=3))
    saved = restore(ROOT / "tests" / "stored" / "sensor-state-1.json", "kitchen", statistic)
    assert (statistic.modalities, saved.memory()) == (["temp", "humid"], Memory(7, 30, 2.5))
    assert statistic.p_value(values(temp=40.0, humid=40.0), 1) < 0.05
