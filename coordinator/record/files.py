"""Writing a record to its folder, and reading it back."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from coordinator.record.lines import RECORD_FORMAT, Damage, Event, Process, Roster, Run
from nodes.errors import InputError
from nodes.jsonl import json_lines

RECORD_NAME = "events.jsonl"
_ROTATED = "events.*.jsonl"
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
