"""Decisions as JSON lines, on standard output or at the end of a file."""

import logging
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

import msgspec

from nodes.errors import InputError
from nodes.jsonl import json_lines
from nodes.live.endpoints import STANDARD, Endpoint, file_path
from nodes.segments import begin_segment, compress_newest, delete_oldest, full_segments
from nodes.storage import open_private

_log = logging.getLogger("hushnet")


class LineSink:
    """With `max_bytes` it is a log, which no decision depends on: a full disk is only warned of.

    A log rotates. Its open file takes a quarter of `max_bytes`, and its compressed segments the rest.
    """

    def __init__(
        self, endpoint: Endpoint, condition: Callable[[], str] = str, max_bytes: int | None = None
    ) -> None:
        self._path = None if endpoint.location == STANDARD else Path(file_path(endpoint.location))
        self._max_bytes, self._is_failing = max_bytes, False
        # A command that fails before its first decision must leave no empty file behind.
        self._is_unused = self._path is not None and not os.path.lexists(self._path)
        try:
            self._file: BinaryIO = open_private(self._path, "a") if self._path else sys.stdout.buffer
        except OSError as error:
            raise InputError(f"{self._path}: cannot write there: {error.strerror}") from None

    def __call__(self, decisions: Sequence[msgspec.Struct], /) -> None:
        self._is_unused = False
        try:
            self._file.write(json_lines(decisions))
            self._file.flush()
            if self._path and self._max_bytes and self._file.tell() >= self._max_bytes // 4:
                self._rotate(self._path, self._max_bytes * 3 // 4)
            self._is_failing = False
        except OSError as error:
            if not self._max_bytes:
                raise
            if not self._is_failing:
                _log.warning("%s: decisions go on, but are not logged: %s", self._path, error.strerror)
            self._is_failing = True

    def close(self) -> None:
        if self._path:
            self._file.close()
            if self._is_unused:
                self._path.unlink(missing_ok=True)

    def _rotate(self, path: Path, room_bytes: int) -> None:
        # A user may have removed the file.
        path.touch(0o600)
        old, self._file = self._file, begin_segment(path)
        old.close()
        # Earlier releases kept the oldest lines in these two files.
        earlier = [Path(f"{path}.old.bz2"), Path(f"{path}.bz2")]
        compress_newest(path)
        delete_oldest([*earlier, *full_segments(path)], room_bytes)
