"""A live sensor's readings: read as they arrive, and handed over as epochs open."""

import logging
import os
import stat
import threading
import time
from collections import deque
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from deploy.inputs.stream import Row
from deploy.live.statistic import LiveStatistic
from nodes.errors import InputError
from nodes.text import printable

_log = logging.getLogger("hushnet")
_MOST_WAITING = 4096
_FOLLOW_EVERY_S = 0.02
_CHUNK_BYTES = 1 << 16
_FAR_AHEAD = 1000


class Inbox:
    """A p-value for a numbered epoch waits for it. Of the rest, the newest since an opening counts."""

    def __init__(self, queue: bool = False) -> None:
        self._queue = queue
        self._waiting: deque[tuple[int | None, Decimal | None]] = deque()
        self._newest: Decimal | None = None
        self._room = threading.Condition()
        self._warned = False

    @property
    def is_full(self) -> bool:
        return len(self._waiting) >= _MOST_WAITING

    def put(self, epoch: int | None, p: Decimal | None) -> None:
        """Waits while the inbox is full, so that a long file is read no faster than it is used."""
        with self._room:
            if self._queue or epoch is not None:
                self._room.wait_for(lambda: not self.is_full)
                self._waiting.append((None if self._queue else epoch, p))
            elif p is not None:
                self._newest = p

    def take(self, epoch: int) -> Decimal | None:
        with self._room:
            p, self._newest = self._newest, None
            self._room.notify()
            if self._queue:
                return self._waiting.popleft()[1] if self._waiting else None
            while self._waiting and (wanted := self._waiting[0][0] or 0) <= epoch:
                _, waiting = self._waiting.popleft()
                if wanted == epoch:
                    p = waiting
                elif epoch > 1:
                    self._warn(f"the row for epoch {wanted} came too late, at epoch {epoch}")
            if self._waiting and wanted > epoch + _FAR_AHEAD:
                self._warn(f"the next row is for epoch {wanted}, and the bus is at {epoch}")
            return p

    def _warn(self, problem: str) -> None:
        if not self._warned:
            self._warned = True
            _log.warning("%s; --queue plays one row an epoch whatever its number", problem)


def start_feed(path: Path | None, statistic: LiveStatistic, inbox: Inbox) -> None:
    """Read standard input, or follow a file, on a thread. Returns once what a file already holds is in."""
    if path and not (path.exists() and not path.is_dir() and os.access(path, os.R_OK)):
        raise InputError(f"{path}: not a file that can be read")
    caught_up = threading.Event()
    is_file = stat.S_ISREG(os.stat(path or 0).st_mode)  # noqa: PTH116

    def feed() -> None:
        try:
            for count, row in enumerate(_rows(path, is_file, statistic, caught_up), 1):
                try:
                    if isinstance(row, InputError):
                        raise row
                    p = statistic.p_value(row, count if row.epoch is None else row.epoch)
                except InputError as error:
                    _log.warning("skipped %s", printable(str(error)))
                    continue
                if inbox.is_full:
                    caught_up.set()
                inbox.put(row.epoch, p)
        except OSError as error:
            _log.warning("no more readings: %s", printable(str(error)))
        finally:
            caught_up.set()

    threading.Thread(target=feed, daemon=True).start()
    if is_file:
        caught_up.wait()


def _rows(
    path: Path | None, is_file: bool, statistic: LiveStatistic, caught_up: threading.Event
) -> Iterator[Row | InputError]:
    while True:
        parser = statistic.parser(str(path or "standard input"))
        with open(path or 0, "rb", buffering=0, closefd=path is not None) as file:
            while True:
                replaced = bool(path and is_file and _was_replaced(path, file.fileno(), file.tell()))
                if chunk := file.read(_CHUNK_BYTES):
                    yield from parser.feed(chunk)
                elif replaced or not (path and is_file):
                    break
                else:
                    caught_up.set()
                    time.sleep(_FOLLOW_EVERY_S)
        yield from parser.finish()
        if not replaced:
            return


def _was_replaced(path: Path, file: int, position: int) -> bool:
    """True once a log has been rotated or truncated."""
    try:
        now = path.stat()
    except FileNotFoundError:
        return False
    return not os.path.samestat(now, os.fstat(file)) or now.st_size < position
