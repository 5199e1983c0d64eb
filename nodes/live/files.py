"""Readings from standard input, a pipe, or a file that is followed as it grows and rotates."""

import logging
import os
import stat
import threading
import time
from collections.abc import Iterator
from pathlib import Path

from nodes.errors import InputError
from nodes.live.endpoints import STANDARD, Endpoint, Feed, file_path
from nodes.live.reading import Parsed
from nodes.live.source import LiveSource
from nodes.text import printable

_log = logging.getLogger("hushnet")
_FOLLOW_EVERY_S = 0.02
_CHUNK_BYTES = 1 << 16


class FileFeed(Feed):
    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__(endpoint)
        self._path = path = None if endpoint.location == STANDARD else Path(file_path(endpoint.location))
        if path and not (path.exists() and not path.is_dir() and os.access(path, os.R_OK)):
            raise InputError(f"{path}: not a file that can be read")
        self._is_file = stat.S_ISREG(os.stat(path or 0).st_mode)  # noqa: PTH116
        self._caught_up = threading.Event()
        self._closed = False

    def start(self, source: LiveSource) -> None:
        """Returns once what a file already holds is in."""
        threading.Thread(target=self._feed, args=[source], name="feed", daemon=True).start()
        if self._is_file:
            self._caught_up.wait()
            source.skip_history()

    def close(self) -> None:
        self._closed = True

    def _feed(self, source: LiveSource) -> None:
        try:
            for parsed in self._read(source):
                source.put(parsed, before_waiting=self._caught_up.set)
        except OSError as error:
            _log.warning("no more readings: %s", printable(str(error)))
        finally:
            source.has_ended = True
            self._caught_up.set()

    def _read(self, source: LiveSource) -> Iterator[Parsed]:
        path, replaced = self._path, True
        followed = path if self._is_file else None
        # One for all of a rotated log's files, as only the first may have the header.
        parser = source.parser(str(path or "standard input"))
        while replaced and not self._closed:
            with open(path or 0, "rb", buffering=0, closefd=path is not None) as file:
                while not self._closed:
                    replaced = followed is not None and _was_replaced(followed, file.fileno(), file.tell())
                    if chunk := file.read(_CHUNK_BYTES):
                        yield parser.feed(chunk)
                    elif replaced or followed is None:
                        yield parser.finish()
                        break
                    else:
                        self._caught_up.set()
                        time.sleep(_FOLLOW_EVERY_S)


def _was_replaced(path: Path, file: int, position: int) -> bool:
    """True once a log has been rotated or truncated."""
    try:
        now = path.stat()
    except FileNotFoundError:
        return False
    return not os.path.samestat(now, os.fstat(file)) or now.st_size < position
