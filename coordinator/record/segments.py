"""Writing a record to its folder, and reading it back."""

import bz2
import os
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
from nodes.errors import InputError, NewerFormatError, RunError
from nodes.jsonl import json_lines
from nodes.segments import COMPRESSED, begin_segment, compress_newest, delete_oldest, full_segments, size_of
from nodes.storage import naming, open_private, set_damaged_aside, take_lock
from nodes.versions import decode_versioned
from nodes.wire import check_probability

RECORD_NAME = "events.jsonl"
# A restart reads the newest full segment and the open one, so none is let grow larger than this.
MOST_SEGMENT_BYTES = 2_000_000
# Rotation deletes the oldest first. A reader opens so many of those at once, and so keeps ahead of it.
_HELD_OPEN = 100
_DECODER: msgspec.json.Decoder[Event] = msgspec.json.Decoder(Event)
_HEADER_START = b'{"kind":"run"'
_BLOCK_BYTES = 1 << 16


class Rotation(msgspec.Struct, frozen=True):
    """Start a new segment after `max_bytes` at the most, and compress the full one.

    The oldest are deleted when the full ones are more than `keep`, and take more than `room_bytes`.
    """

    max_bytes: int
    keep: int

    @property
    def room_bytes(self) -> int:
        return self.max_bytes * self.keep


class StillWriting(Damage, frozen=True):
    """Not in the record: the reader's last word on one that an observer has not finished."""


class RecordWriter:
    """Holds a lock on the folder until closed. To `resume` a record, read all of `earlier` before writing."""

    def __init__(self, folder: Path, rotation: Rotation | None = None, resume: bool = False) -> None:
        self._folder, self._path, self._rotation = folder, folder / RECORD_NAME, rotation
        with ExitStack() as stack:
            stack.callback(os.close, lock := os.open(folder, os.O_RDONLY))
            if not take_lock(lock):
                raise RunError(f"{folder}: another observer is recording there")
            self._file = open_private(self._path, "a+" if resume else "x")
            self._held = stack.pop_all()
        self.rotations = 0
        self._ended = self._has_lost_lines = False
        # What each new segment repeats, so that it can be read once the older ones are gone.
        self._preamble: dict[object, Event] = {}
        self._preamble_bytes = self._opened = self._reported = 0

    def earlier(self, since_epoch: int = 0) -> Iterator[Event | Damage]:
        """The lines that the record holds already, from the segment in which `since_epoch` opened.

        Once they are read, a last, unfinished one is dropped.
        """
        whole_bytes = _whole_bytes(self._file, self._path)
        paths = segments_of(self._folder)
        backwards = reversed(range(len(paths) - 1) if since_epoch else ())
        first = next((at for at in backwards if _opens_by(paths[at], since_epoch)), 0)
        for path in paths[first:]:
            with path.open("rb") as file:
                for line in _read(file, path, whole_bytes if path == self._path else None):
                    self._note(line)
                    yield line
        self._file.truncate(self._file.seek(whole_bytes))
        if not self._file.tell():
            self._put(self._preamble.values())

    def write(self, events: list[Event]) -> None:
        """When this returns, the lines would survive the death of this process.

        After an OSError they are lost, and the next write goes on as a new observer's would.
        """
        lost, self._has_lost_lines = self._has_lost_lines, True
        try:
            self._put([*self._preamble.values(), Listening(self._opened), *events] if lost else events)
        finally:
            for event in events if self._rotation else ():
                self._note(event)
        self._has_lost_lines = False
        if self._rotation and not self._ended:
            # An epoch's reports must not be left in a segment before its opening, if that can be helped.
            limit = min(self._rotation.max_bytes, MOST_SEGMENT_BYTES)
            limit *= 1 if self._reported <= self._opened else 2
            if self._file.tell() >= self._preamble_bytes + limit:
                self._rotate(self._rotation)

    def close(self) -> None:
        with self._held, naming(self._path):
            self._file.close()

    def _put(self, events: Iterable[Event]) -> None:
        """All of them or none: half a line would spoil the next."""
        left, whole = memoryview(json_lines(events)), self._file.tell()
        with naming(self._path):
            try:
                while left:
                    left = left[self._file.write(left) :]
            except OSError:
                self._file.truncate(self._file.seek(whole))
                raise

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
        old, self._file = self._file, begin_segment(self._path)
        old.close()
        self._has_lost_lines = True
        self._put(self._preamble.values())
        self._preamble_bytes, self._has_lost_lines = self._file.tell(), False
        self.rotations += 1
        compress_newest(self._path)
        delete_oldest(full_segments(self._path), rotation.room_bytes, rotation.keep)


def _opens_by(path: Path, epoch: int) -> bool:
    """Whether a segment's first opening is that epoch's or an earlier one's."""
    return next((line.epoch <= epoch for line in read_segments([path]) if type(line) is Open), False)


def _is_being_written(folder: Path) -> bool:
    try:
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError:
        return False
    try:
        return not take_lock(descriptor, only_probe=True)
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


def set_aside_headless(folder: Path) -> None:
    """Set aside each segment whose first line is damaged. Call it only on a folder known to hold a record."""
    # A compressed segment has a checksum, so its damage shows as a gap.
    for path in (path for path in segments_of(folder) if path.suffix != COMPRESSED):
        try:
            with path.open("rb") as file:
                _whole_bytes(file, path)
            next(read_segments([path]), None)
        except NewerFormatError:
            raise
        except InputError as error:
            set_damaged_aside(path, error, "the record goes on without it")


def segments_of(folder: Path) -> list[Path]:
    """The record's files, oldest first."""
    current = folder / RECORD_NAME
    return full_segments(current) + ([current] if current.exists() else [])


def latest_segments(folder: Path) -> list[Path]:
    """The open segment, and full ones of about as much as two can hold."""
    paths, left = segments_of(folder), 2.5 * MOST_SEGMENT_BYTES
    first = max(0, len(paths) - 1)
    while first and (left := left - _plain_size(paths[first - 1])) > 0:
        first -= 1
    return paths[first:]


def _plain_size(path: Path) -> int:
    if path.suffix != COMPRESSED:
        return size_of([path])
    with suppress(OSError, EOFError), bz2.open(path) as file:
        return file.seek(3 * MOST_SEGMENT_BYTES)
    return 0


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
                yield from _read(file, path)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None


def _read_growing(folder: Path) -> Iterator[Event | Damage]:
    """Rotation may rename the newest segments during the reading, and delete the oldest."""
    while True:
        with ExitStack() as stack:
            paths, held = segments_of(folder), {}
            wanted = {*paths[:_HELD_OPEN], *paths[-2:]}
            with suppress(FileNotFoundError):
                held = {path: stack.enter_context(path.open("rb")) for path in wanted}
            if len(held) == len(wanted) and segments_of(folder) == paths:
                sizes = {path: os.fstat(file.fileno()).st_size for path, file in held.items()}
                for path in paths:
                    yield from _read(held[path], path, sizes[path]) if path in held else read_segments([path])
                break
    yield StillWriting("the record is still being written, so it has no end yet")


def _read(file: BinaryIO, path: Path, size: int | None = None) -> Iterator[Event | Damage]:
    """With `size`, only the whole lines within so many bytes."""
    if path.suffix != COMPRESSED:
        return read_lines(file if size is None else _whole_lines(file, size), path)
    try:
        # What is damaged shows only at the end of a block, so all is checked first. Unpacking it twice spares
        # the memory for a whole segment, which would stay with the process.
        unpacked = bz2.BZ2File(file)
        unpacked.seek(0, os.SEEK_END)
        unpacked.seek(0)
        return read_lines(unpacked, path)
    except (OSError, EOFError) as error:
        return iter([Damage(f"{path.name} cannot be read ({error})")])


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
        event = _DECODER.decode(line)
    except (msgspec.DecodeError, RecursionError, ArithmeticError) as error:
        raise ValueError(str(error)) from None
    if type(event) is Report:
        check_probability(event.p, event.statistic)
    return event


def _header(line: bytes, path: Path) -> Run:
    try:
        header = decode_versioned(line, Run, f"{path}, line 1: record", RECORD_FORMAT)
        header.settings.check()
    except (ValueError, msgspec.DecodeError, RecursionError, ArithmeticError) as error:
        raise InputError(f"{path}, line 1: not the start of a hushnet record ({error})") from None
    except NewerFormatError:
        raise
    except InputError as error:
        raise InputError(f"{path}, line 1: {error}") from None
    return header
