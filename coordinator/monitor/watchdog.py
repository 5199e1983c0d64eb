"""The threads that tell people of alarms and faults. The observer waits for none of them."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from coordinator.audit import AuditStream
from coordinator.monitor.messages import Composer, Lasting, Told
from coordinator.monitor.readiness import Readiness, Status
from coordinator.monitor.services import Service
from nodes.storage import write_atomically
from nodes.text import printable

_log = logging.getLogger("hushnet")
TOLD_NAME, TOLD_FORMAT = "notified.json", 1
LOOK_S = 0.25
FIRST_RETRY_S, LAST_RETRY_S = 1.0, 60.0
# The parts of a run that is stopped do not all end at the same instant.
_SAID_AFTER_S = 1.0
_PARTING_S = 3.0


class _Saved(msgspec.Struct, frozen=True):
    version: int = TOLD_FORMAT
    services: dict[str, Told] = {}


class Delivery(NamedTuple):
    """How one service has taken its messages."""

    service: str
    sent: int = 0
    failed: int = 0
    # Why the last attempt failed, if it did.
    failure: str | None = None


class _Courier:
    """Keeps one service told, on a thread of its own."""

    def __init__(self, service: Service, told: Told, watchdog: "Watchdog") -> None:
        self.service, self.composer, self._watchdog = service, Composer(told, time.monotonic()), watchdog
        self.delivery = Delivery(service.name)
        self._retry_at, self._retry_s = -math.inf, FIRST_RETRY_S
        self.thread = threading.Thread(target=self._run, name="notify", daemon=True)

    def _run(self) -> None:
        while not self._watchdog.closing.wait(LOOK_S):
            self._deliver(is_last=False)
        self._deliver(is_last=True)

    def _deliver(self, is_last: bool) -> None:
        while due := self.composer.due(self._watchdog.status, now := time.monotonic(), is_last):
            if now < self._retry_at and not is_last:
                break
            (name, sent, failed, was), failure = self.delivery, self.service.send(due.message)
            self.delivery = Delivery(name, sent + (not failure), failed + bool(failure), failure)
            if failure != was:
                news = f"fails: {failure}; trying again" if failure else "works again"
                _log.warning("--notify %s %s", name, news)
            if failure:
                self._retry_at = time.monotonic() + self._retry_s
                self._retry_s = min(2 * self._retry_s, LAST_RETRY_S)
                break
            self._retry_s = FIRST_RETRY_S
            self.composer.sent(due, now)
            self._watchdog.save()
        self._watchdog.save()


class Watchdog:
    """Looks at `stream` until `close`, as the lack of lines is news too. Make it before the first line.

    It says each fault on standard error, has the `services` told, and gives each look to the `shows`.
    """

    def __init__(
        self,
        stream: AuditStream,
        folder: Path,
        services: Sequence[Service] = (),
        shows: Sequence[Callable[[Status], None]] = (),
    ) -> None:
        self._readiness, self._lock, self._shows = Readiness(stream, time.monotonic), stream.lock, shows
        self._path, self._saving = folder / TOLD_NAME, threading.Lock()
        self._saved = _Saved()
        with suppress(OSError, ValueError, msgspec.DecodeError):
            self._saved = msgspec.json.decode(self._path.read_bytes(), type=_Saved)
        self.status, self.closing = self._readiness.status(), threading.Event()
        self._lasting, self._said = Lasting(_SAID_AFTER_S), set[str]()
        self._stopping = threading.Event()
        self._couriers = [
            _Courier(each, self._saved.services.get(each.name, Told()), self) for each in services
        ]
        self._thread = threading.Thread(target=self._run, name="watchdog", daemon=True)
        for thread in (self._thread, *(courier.thread for courier in self._couriers)):
            thread.start()

    def deliveries(self) -> list[Delivery]:
        return [courier.delivery for courier in self._couriers]

    def close(self) -> None:
        """Gives the last messages a few seconds."""
        self._stopping.set()
        self._thread.join()
        with self._lock:
            self.status = self._readiness.status()._replace(is_in_between=True)
        self.closing.set()
        give_up_at = time.monotonic() + _PARTING_S
        for courier in self._couriers:
            courier.thread.join(max(0.0, give_up_at - time.monotonic()))
            if courier.thread.is_alive() or courier.delivery.failure:
                _log.warning("--notify %s has not taken the last message", courier.service.name)

    def save(self) -> None:
        """Keep what each service was told, for a restart. On a full disk, a later call does."""
        with self._saving, suppress(OSError):
            told = _Saved(services={each.service.name: each.composer.told for each in self._couriers})
            if told != self._saved and self.status.run is not None:
                write_atomically(self._path, msgspec.json.encode(told))
                self._saved = told

    def _run(self) -> None:
        while not self._stopping.wait(LOOK_S):
            with self._lock:
                self.status = self._readiness.status()
            for show in self._shows:
                show(self.status)
            if not self.status.is_in_between:
                self._say({problem.kind: str(problem) for problem in self.status.faults})

    def _say(self, faults: dict[str, str]) -> None:
        for kind in self._lasting.among(faults, time.monotonic()):
            if kind not in self._said:
                _log.warning("not healthy: %s", printable(faults[kind]))
                self._said.add(kind)
        if self._said and not faults:
            _log.warning("the fault is over")
        self._said &= set(faults)
