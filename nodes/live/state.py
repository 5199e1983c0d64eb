"""`--state`: what a sensor has learnt, and its evidence, kept on disk across restarts."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import msgspec

from nodes.errors import InputError, OptionError
from nodes.inputs.description import stored_description
from nodes.live.statistic import Learnt, Method, Statistic
from nodes.scoring.memory import Memory
from nodes.storage import open_private, read_stored, take_lock, write_atomically
from nodes.text import printable

_log = logging.getLogger("hushnet")
STATE_FORMAT = 3
SAVE_EVERY_S = 2.0
# Saves soon grow so rare that they write no more than this, as a card wears out. One writes a page or more.
BYTES_A_DAY, PAGE_BYTES = 2_500_000, 4096


class Evidence(msgspec.Struct, frozen=True):
    """What `Memory` had after an epoch of a run."""

    run: int
    epoch: int
    nats: Annotated[float, msgspec.Meta(ge=0)]


class SensorState(msgspec.Struct, frozen=True, kw_only=True):
    version: int = STATE_FORMAT
    sensor: str
    learnt: Learnt
    evidence: Evidence | None = None

    def memory(self) -> Memory:
        return Memory(*msgspec.structs.astuple(self.evidence)) if self.evidence else Memory()


def load_state(path: Path, name: str, is_owner: bool = False) -> SensorState:
    """What `path` holds, or a blank state if it is missing or damaged. Its owner sets a damaged one aside.

    Raises InputError for another sensor's state, or one of a newer format.
    """
    loss = "the sensor starts afresh" if is_owner else None
    state = read_stored(path, SensorState, STATE_FORMAT, loss, _check)
    if state is None:
        return SensorState(sensor=name, learnt=Learnt())
    if state.sensor != name:
        raise unusable(path, f"this is the state of sensor {state.sensor!r}, not {name!r}")
    return state


def _check(state: SensorState) -> None:
    """Raises ValueError for a state that does not fit even the way in which it says that it was learnt."""
    learnt = state.learnt
    try:
        stored_description(learnt.description)
        if saved := learnt.extremes:
            from nodes.scoring.extremes import Extremes  # it brings NumPy

            if saved.modalities:
                Extremes(saved.blocks).resume(saved, list(range(len(learnt.modalities))))
        elif learnt.calibration or learnt.recent:
            unfinished = Method(
                calibrate=len(learnt.calibration) + (learnt.baseline or 0) + 2, baseline=learnt.baseline
            )
            Statistic(state.sensor, unfinished).resume(learnt)
    except (InputError, IndexError, msgspec.ValidationError) as error:
        raise ValueError(error) from None


def unusable(path: Path, why: object) -> InputError:
    """The error for a state that cannot be gone on from. The file is left as it is."""
    return OptionError("{}: {}; {recalibrate} sets the file aside and starts afresh", path, why)


def lock_of(path: Path) -> Path:
    return path.with_name(f".{path.name}.lock")


@contextmanager
def locked(path: Path, what: OptionError) -> Iterator[None]:
    """Keep a second process from using the same state. `what` names it as the user did."""
    try:
        file = open_private(lock_of(path), "w")
    except (OSError, ValueError) as error:
        raise OptionError("{}: cannot write there: {}", what, getattr(error, "strerror", error)) from None
    with file:
        if not take_lock(file.fileno()):
            raise OptionError("{}: another process is using it", what)
        yield


class Saver:
    """Writes the state when it has changed, from a thread, so that a slow disk delays no epoch."""

    def __init__(self, path: Path, saved: SensorState, learnt: Callable[[], Learnt], memory: Memory) -> None:
        self._path, self._saved, self._learnt, self._memory = path, saved, learnt, memory
        self._wake = threading.Event()
        self._closing = self._failing = False
        self._wait_s = SAVE_EVERY_S
        self._thread = threading.Thread(target=self._keep_saving, name="state", daemon=True)
        self._thread.start()

    def save_soon(self) -> None:
        self._wake.set()

    def close(self) -> None:
        """Save once more, and stop."""
        self._closing = True
        self._wake.set()
        self._thread.join()

    def _keep_saving(self) -> None:
        last = False
        while not last:
            self._wake.wait(self._wait_s)
            self._wake.clear()
            last = self._closing
            self._save()

    def _save(self) -> None:
        memory = msgspec.structs.replace(self._memory)
        # No evidence is the same at every epoch, so a quiet sensor has nothing new to write.
        evidence = Evidence(memory.run, memory.epoch, memory.evidence) if memory.evidence else None
        state = SensorState(sensor=self._saved.sensor, learnt=self._learnt(), evidence=evidence)
        if state == self._saved and self._path.exists():
            return
        try:
            write_atomically(self._path, data := msgspec.json.encode(state) + b"\n")
        except OSError as error:
            if not self._failing:
                _log.warning("cannot save %s: %s; trying on", printable(str(self._path)), error.strerror)
            self._failing = True
        else:
            if self._failing:
                _log.warning("%s is being saved again", printable(str(self._path)))
            self._saved, self._failing = state, False
            pages = len(data) // PAGE_BYTES + 1
            self._wait_s = min(2 * self._wait_s, 86_400 * pages * PAGE_BYTES / BYTES_A_DAY)
