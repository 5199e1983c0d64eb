"""Decisions as JSON lines, on standard output or at the end of a file."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import BinaryIO

from nodes.errors import InputError
from nodes.jsonl import json_lines
from nodes.live.endpoints import STANDARD, Endpoint, file_path
from nodes.pipeline import Decision


class LineSink:
    """With `max_bytes`, a file that has grown so large becomes FILE.old, in place of the one before."""

    def __init__(
        self, endpoint: Endpoint, condition: Callable[[], str] = str, max_bytes: int | None = None
    ) -> None:
        self._path = None if endpoint.location == STANDARD else Path(file_path(endpoint.location))
        self._max_bytes = max_bytes
        try:
            self._file: BinaryIO = self._path.open("ab", buffering=0) if self._path else sys.stdout.buffer
        except OSError as error:
            raise InputError(f"{self._path}: cannot write there: {error.strerror}") from None

    def __call__(self, decisions: Sequence[Decision], /) -> None:
        self._file.write(json_lines(decisions))
        self._file.flush()
        if self._path and self._max_bytes and self._file.tell() >= self._max_bytes:
            self._file.close()
            if self._path.exists():
                self._path.replace(f"{self._path}.old")
            self._file = self._path.open("ab", buffering=0)

    def close(self) -> None:
        if self._path:
            self._file.close()
