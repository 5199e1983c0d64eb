"""The observer's record: one JSON object a line. docs/audit.md describes each kind."""

from collections.abc import Iterable, Iterator
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal

import msgspec

from coordinator.faults import Fault
from coordinator.workload import EpochLabel
from nodes import wire
from nodes.errors import InputError
from nodes.jsonl import json_lines
from nodes.settings import Settings

RECORD_FORMAT = 1
RECORD_NAME = "events.jsonl"
_ROTATED = "events.*.jsonl"

Epoch = Annotated[int, msgspec.Meta(ge=1, lt=1 << 32)]


class Context(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the observer is told and the bus never knows."""

    seed: int | None = None
    # The user's name for each epoch, if not 1, 2, 3...
    labels: list[EpochLabel] | None = None
    # For each epoch, the places that are near an object.
    truth: list[list[wire.U32]] | None = None
    positions: dict[str, tuple[float, float]] = {}
    faults: list[Fault] = []
    notes: list[str] = []
    warnings: list[str] = []
    missing_readings: int = 0
    calibrated: bool = False
    counts_objects: bool = False
    simulated: bool = False

    def label(self, epoch: int) -> EpochLabel:
        return self.labels[epoch - 1] if self.labels and epoch <= len(self.labels) else epoch


class Line(msgspec.Struct, frozen=True, tag_field="kind", tag=str.lower, gc=False):
    pass


class Run(Line, frozen=True):
    version: int
    run: wire.U32
    settings: Settings
    epochs: wire.U32 | None
    periodic: bool
    context: Context


class Roster(Line, frozen=True):
    first: wire.U32
    names: list[str]


class Life(Line, frozen=True):
    life: wire.U32


class Open(Line, frozen=True):
    epoch: Epoch
    at: float


class Round(Line, frozen=True):
    epoch: Epoch
    at: float
    round: wire.U32


class Announcement(Line, frozen=True):
    epoch: Epoch
    at: float
    sensor: str
    rung: wire.U32
    round: wire.U32
    number: wire.Count


class Close(Line, frozen=True):
    epoch: Epoch
    at: float
    messages: wire.U32
    reason: wire.CloseReason


class Late(Line, frozen=True):
    epoch: Epoch
    at: float
    sensor: str


class Gap(Line, frozen=True):
    first: wire.Count
    last: wire.Count


class Process(Line, frozen=True):
    sensor: str
    token: str
    pid: wire.U32


class Report(Line, frozen=True, omit_defaults=True):
    epoch: Epoch
    sensor: str
    p: Decimal | None
    announced: bool
    detected: bool
    heard: wire.U32
    round: wire.U32 = 1
    echoed: bool = False
    late: bool = False
    numbers: list[wire.Count] | None = None

    def __post_init__(self) -> None:
        wire.check_probability(self.p)


class Farewell(Line, frozen=True):
    sensor: str
    received: tuple[wire.Count, wire.Count]
    lost_up: wire.Counts
    lost_down: wire.Count
    duplicated: wire.Count


class Cutoff(Line, frozen=True):
    """In a run by the clock: reports up to this epoch are no longer awaited."""

    epoch: Epoch


class Traffic(Line, frozen=True, omit_defaults=True):
    """Running totals. Each replaces the last from the same source and life."""

    source: Literal["bus", "observer"]
    life: wire.U32
    counts: wire.Counts
    dropped: dict[str, wire.Count]
    by_sensor: dict[str, dict[str, wire.Count]] = {}
    roll_call_s: float = 0.0
    window_s: float = 0.0


class End(Line, frozen=True):
    """The record is whole up to this epoch."""

    through: wire.U32


class Damage(msgspec.Struct, frozen=True):
    """Not in the record: the reader's stand-in for a line that it could not read."""

    problem: str


EpochEvent = Open | Round | Announcement | Close | Late | Report
Event = Run | Roster | Life | EpochEvent | Gap | Process | Farewell | Cutoff | Traffic | End

_DECODER: msgspec.json.Decoder[Event] = msgspec.json.Decoder(Event)


class Rotation(msgspec.Struct, frozen=True):
    max_bytes: int
    keep: int


class RecordWriter:
    def __init__(self, folder: Path, rotation: Rotation | None = None) -> None:
        self._folder, self._rotation = folder, rotation
        self._file = (folder / RECORD_NAME).open("xb")
        self._segments = 0
        # What each new segment repeats, so that it can be read once the older ones are gone.
        self._preamble: dict[object, Event] = {}
        self._rotate_at = rotation.max_bytes if rotation else 0

    def write(self, events: list[Event]) -> None:
        self._file.write(json_lines(events))
        self._file.flush()
        if self._rotation:
            for event in events:
                if isinstance(event, Run):
                    self._preamble[Run] = event
                    if not event.periodic:
                        # A run with an end is audited whole, so none of it may be deleted.
                        self._rotation = None
                        return
                elif isinstance(event, Roster | Process):
                    self._preamble[event.first if isinstance(event, Roster) else event.sensor] = event
            if self._file.tell() >= self._rotate_at:
                self._rotate(self._rotation)

    def close(self) -> None:
        self._file.close()

    def _rotate(self, rotation: Rotation) -> None:
        self._file.close()
        self._segments += 1
        current = self._folder / RECORD_NAME
        current.rename(self._folder / _ROTATED.replace("*", f"{self._segments:08}"))
        self._file = current.open("xb")
        self._rotate_at = self._file.write(json_lines(self._preamble.values())) + rotation.max_bytes
        for old in sorted(self._folder.glob(_ROTATED))[: -rotation.keep]:
            old.unlink()


def read_record(folder: Path) -> Iterator[Event | Damage]:
    """Every whole line of a run's record, oldest segment first."""
    current = folder / RECORD_NAME
    paths = sorted(folder.glob(_ROTATED)) + ([current] if current.exists() else [])
    if not paths:
        problem = f"it has no {RECORD_NAME}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: not a run's folder: {problem}")
    for path in paths:
        try:
            with path.open("rb") as file:
                yield from read_lines(file, path)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None


def read_lines(lines: Iterable[bytes], path: Path) -> Iterator[Event | Damage]:
    for number, line in enumerate(lines, 1):
        if not line.endswith(b"\n"):
            yield Damage(f"{path.name} is cut short in line {number:,}")
        elif number == 1:
            yield _header(line, path)
        elif not line.isspace():
            try:
                yield decode_line(line)
            except ValueError as error:
                yield Damage(f"line {number:,} of {path.name} cannot be read ({error})")


def decode_line(line: bytes) -> Event:
    """Raises ValueError for anything but one of the record's lines."""
    try:
        return _DECODER.decode(line)
    except (msgspec.DecodeError, RecursionError, ArithmeticError) as error:
        raise ValueError(str(error)) from None


class _Versioned(msgspec.Struct):
    version: int


def _header(line: bytes, path: Path) -> Run:
    try:
        version = msgspec.json.decode(line, type=_Versioned).version
        if version > RECORD_FORMAT:
            raise InputError(f"record format {version} needs a newer hushnet")
        header = decode_line(line)
        if not isinstance(header, Run):
            raise ValueError("its kind is not run")
        header.settings.check()
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path}, line 1: not the start of a hushnet record ({error})") from None
    except InputError as error:
        raise InputError(f"{path}, line 1: {error}") from None
    return header
