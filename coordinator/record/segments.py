"""Writing a record to its folder, and reading it back."""

import fcntl
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import msgspec

from coordinator.record.lines import (
    RECORD_FORMAT,
    Damage,
    End,
    Event,
    Life,
    Listening,
    Open,
    Process,
    Report,
    Roster,
    Run,
)
from nodes.errors import InputError, RunError
from nodes.jsonl import json_lines
from nodes.storage import naming

RECORD_NAME = "events.jsonl"
_ROTATED = "events.*.jsonl"
_DECODER: msgspec.json.Decoder[Event] = msgspec.json.Decoder(Event)
# A reader holds the lock for an instant, and a killed writer until it is gone.
_LOCK_WAIT_S = 2.0
_HEADER_START = b'{"kind":"run"'
_BLOCK_BYTES = 1 << 16


class Rotation(msgspec.Struct, frozen=True):
    """Start a new segment after `max_bytes`, and delete all but `keep` full ones."""

    max_bytes: int
    keep: int


class StillWriting(Damage, frozen=True):
    """Not in the record: the reader's last word on one that an observer has not finished."""


class RecordWriter:
    """Holds a lock on the folder until closed. To `resume` a record, read all of `earlier` before writing."""

    def __init__(self, folder: Path, rotation: Rotation | None = None, resume: bool = False) -> None:
        self._folder, self._path, self._rotation = folder, folder / RECORD_NAME, rotation
        self._lock = _lock(folder)
        try:
            self._file = self._path.open("a+b" if resume else "xb")
        except OSError:
            os.close(self._lock)
            raise
        self.rotations = 0
        self._ended = False
        # What each new segment repeats, so that it can be read once the older ones are gone.
        self._preamble: dict[object, Event] = {}
        self._preamble_bytes = self._opened = self._reported = 0

    def earlier(self) -> Iterator[Event | Damage]:
        """The lines that the record holds already. Once they are read, a last, unfinished one is dropped."""
        whole_bytes = _whole_bytes(self._file, self._path)
        for path in segments_of(self._folder):
            with path.open("rb") as file:
                for line in read_lines(_whole_lines(file, whole_bytes) if path == self._path else file, path):
                    self._note(line)
                    yield line
        self._file.truncate(self._file.seek(whole_bytes))
        if not self._file.tell():
            self._put(self._preamble.values())

    def write(self, events: list[Event]) -> None:
        """When this returns, the lines would survive the death of this process."""
        self._put(events)
        if self._rotation:
            for event in events:
                self._note(event)
        if self._rotation and not self._ended:
            # An epoch's reports must not be left in a segment before its opening, if that can be helped.
            limit = self._rotation.max_bytes * (1 if self._reported <= self._opened else 2)
            if self._file.tell() >= self._preamble_bytes + limit:
                self._rotate(self._rotation)

    def close(self) -> None:
        try:
            with naming(self._path):
                self._file.close()
        finally:
            if self._lock >= 0:
                os.close(self._lock)
                self._lock = -1

    def _put(self, events: Iterable[Event]) -> None:
        with naming(self._path):
            self._file.write(json_lines(events))
            self._file.flush()

    def _note(self, line: Event | Damage) -> None:
        if type(line) is Report:
            self._reported = max(self._reported, line.epoch)
        elif type(line) is Open:
            self._opened = line.epoch
        elif type(line) is Run:
            self._preamble.setdefault(Run, line)
            if not line.periodic:
                # A run with an end is audited whole, so none of it may be deleted.
                self._rotation = None
        elif type(line) is Life and line.settings:
            kept = {key: old for key, old in self._preamble.items() if not isinstance(old, Life | Roster)}
            self._preamble = kept | {Life: line}
        elif type(line) is End:
            self._ended = True
        elif type(line) is Listening:
            self._ended = False
            self._preamble[Listening] = line
        elif isinstance(line, Roster | Process):
            self._preamble[line.first if isinstance(line, Roster) else line.sensor] = line

    def _rotate(self, rotation: Rotation) -> None:
        self._file.close()
        full = sorted(self._folder.glob(_ROTATED))
        number = 1 + max((int(n) for path in full if (n := path.name.split(".")[1]).isdecimal()), default=0)
        full.append(self._path.rename(self._folder / _ROTATED.replace("*", f"{number:08}")))
        self._file = self._path.open("xb")
        self._put(self._preamble.values())
        self._preamble_bytes = self._file.tell()
        self.rotations += 1
        for old in full[: -rotation.keep]:
            old.unlink(missing_ok=True)


def _lock(folder: Path) -> int:
    descriptor, give_up_at = os.open(folder, os.O_RDONLY), time.monotonic() + _LOCK_WAIT_S
    while not _try_lock(descriptor, fcntl.LOCK_EX):
        if time.monotonic() >= give_up_at:
            os.close(descriptor)
            raise RunError(f"{folder}: another observer is recording there")
        time.sleep(0.02)
    return descriptor


def _try_lock(descriptor: int, kind: int) -> bool:
    """A file system that has no locks counts as free."""
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _is_being_written(folder: Path) -> bool:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError:
        return False
    try:
        return not _try_lock(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)


def _whole_bytes(file: BinaryIO, path: Path) -> int:
    """The size without the part of a line, or the zeros, that a crash or a power cut may have left."""
    end = file.seek(0, os.SEEK_END)
    while end:
        start = file.seek(max(0, end - _BLOCK_BYTES))
        if whole := file.read(end - start).rfind(b"\n") + 1:
            return start + whole
        end = start
    file.seek(0)
    if not _HEADER_START.startswith(file.read(len(_HEADER_START)).rstrip(b"\0")):
        raise InputError(f"{path}, line 1: not the start of a hushnet record")
    return 0


def segments_of(folder: Path) -> list[Path]:
    """The record's files, oldest first."""
    current = folder / RECORD_NAME
    return sorted(folder.glob(_ROTATED)) + ([current] if current.exists() else [])


def read_record(folder: Path) -> Iterator[Event | Damage]:
    """Every whole line of a run's record, oldest segment first. One still being written is read up to now."""
    if _is_being_written(folder):
        yield from _read_growing(folder)
        return
    paths = segments_of(folder)
    if not paths:
        problem = f"it has no {RECORD_NAME}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder}: not a run's folder: {problem}")
    yield from read_segments(paths)


def read_segments(paths: Iterable[Path]) -> Iterator[Event | Damage]:
    """The lines of some of a record's files, to which nobody else is writing."""
    for path in paths:
        try:
            with path.open("rb") as file:
                yield from read_lines(file, path)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None


def _read_growing(folder: Path) -> Iterator[Event | Damage]:
    """All segments are opened at once, since rotation may rename or delete them during the reading."""
    while True:
        with ExitStack() as stack:
            paths, files = segments_of(folder), []
            with suppress(FileNotFoundError):
                files = [stack.enter_context(path.open("rb")) for path in paths]
            if len(files) == len(paths) and segments_of(folder) == paths:
                sizes = [os.fstat(file.fileno()).st_size for file in files]
                for path, file, size in zip(paths, files, sizes, strict=True):
                    yield from read_lines(_whole_lines(file, size), path)
                break
    yield StillWriting("the record is still being written, so it has no end yet")


def _whole_lines(file: BinaryIO, size: int) -> Iterator[bytes]:
    for line in file:
        size -= len(line)
        if size < 0 or not line.endswith(b"\n"):
            return
        yield line


def read_lines(lines: Iterable[bytes], path: Path) -> Iterator[Event | Damage]:
    """The lines of one segment. `path` is for the messages."""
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
