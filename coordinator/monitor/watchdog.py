"""The threads that tell people of alarms and faults. The observer waits for none of them."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from coordinator.audit import AuditStream
from coordinator.monitor.messages import Composer, Lasting, Told
from coordinator.monitor.outbox import Delivery, Failure, Letter, Message, Outbox
from coordinator.monitor.readiness import Readiness, Status
from coordinator.monitor.services import Service
from nodes.storage import read_stored, write_atomically
from nodes.text import counted, printable

_log = logging.getLogger("hushnet")
TOLD_NAME, TOLD_FORMAT = "notified.json", 1
LOOK_S = 0.25
# The parts of a run that is stopped do not all end at the same instant.
_SAID_AFTER_S = 1.0
PARTING_S = 8.0
_AFTER_A_LOSS = (
    "The run goes on. A sensor that has lost its state learns afresh, and the others still detect."
)


class _Saved(msgspec.Struct, frozen=True):
    version: int = TOLD_FORMAT
    services: dict[str, Told] = {}
    unsent: dict[str, list[Letter]] = {}
    losses: list[str] = []


class _Courier:
    """Keeps one service told. Each attempt has a thread of its own, so that no message waits for another."""

    def __init__(self, service: Service, saved: _Saved, wake: Callable[[], None]) -> None:
        self.service, self._wake = service, wake
        self.composer = Composer(saved.services.get(service.name, Told()), time.monotonic())
        self.outbox = Outbox(service.name, saved.unsent.get(service.name, ()))
        self._results = queue.SimpleQueue[tuple[Letter, Failure | None]]()

    def work(self, status: Status, is_last: bool = False) -> None:
        now, outbox = time.monotonic(), self.outbox
        while not self._results.empty():
            was = outbox.delivery.failure
            outbox.settle(*self._results.get(), now)
            if (failure := outbox.delivery.failure) != was:
                news = f"fails: {failure}" if failure else "works again"
                _log.warning("--notify %s %s", self.service.name, news)
        while due := self.composer.due(status, now, is_last):
            self.composer.sent(due, now)
            outbox.add(due.subject, due.message)
        if letter := outbox.take(now):
            threading.Thread(target=self._send, args=[letter], name="notify", daemon=True).start()

    def _send(self, letter: Letter) -> None:
        self._results.put((letter, self.service.send(letter.text)))
        self._wake()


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
        losses: Callable[[], list[str]] = list,
    ) -> None:
        self._readiness, self._lock, self._shows = Readiness(stream, time.monotonic), stream.lock, shows
        self._path = folder / TOLD_NAME
        self._saved = read_stored(self._path, _Saved, TOLD_FORMAT, "an alarm may be told again") or _Saved()
        self._losses, self._losses_told = losses, self._saved.losses
        self._lasting, self._said = Lasting(_SAID_AFTER_S), set[str]()
        self._is_stopping, self._woken = False, threading.Event()
        self._couriers = [_Courier(service, self._saved, self._woken.set) for service in services]
        self._thread = threading.Thread(target=self._run, name="watchdog", daemon=True)
        self._thread.start()

    def deliveries(self) -> list[Delivery]:
        return [courier.outbox.delivery for courier in self._couriers]

    def close(self) -> None:
        """Gives the last messages a few seconds. Those that are left are saved for the next start."""
        self._is_stopping = True
        self._woken.set()
        self._thread.join()
        with self._lock:
            status = self._readiness.status()._replace(is_in_between=True)
        for courier in self._couriers:
            courier.outbox.hurry()
        give_up_at = time.monotonic() + PARTING_S
        self._deliver(status, is_last=True)
        while (now := time.monotonic()) < give_up_at and any(c.outbox.is_busy(now) for c in self._couriers):
            self._rest()
            self._deliver(status, is_last=True)
        for courier in self._couriers:
            if unsent := courier.outbox.unsent:
                left = counted(len(unsent), "message")
                _log.warning(
                    "--notify %s has yet to take %s, kept in %s", courier.service.name, left, TOLD_NAME
                )

    def _run(self) -> None:
        self._rest()
        while not self._is_stopping:
            with self._lock:
                status = self._readiness.status()
            for show in self._shows:
                show(status)
            self._deliver(status)
            if not status.is_in_between:
                self._say({problem.kind: str(problem) for problem in status.faults})
            self._rest()

    def _rest(self) -> None:
        self._woken.wait(LOOK_S)
        self._woken.clear()

    def _deliver(self, status: Status, is_last: bool = False) -> None:
        told, self._losses_told = set(self._losses_told), self._losses() if self._couriers else []
        news = [loss for loss in self._losses_told if loss not in told]
        for courier in self._couriers:
            if news:
                courier.outbox.add(
                    "loss", Message.of("some state was lost", [*news, _AFTER_A_LOSS], "warning")
                )
            courier.work(status, is_last)
        saved = _Saved(
            services={each.service.name: each.composer.told for each in self._couriers},
            unsent={each.service.name: each.outbox.unsent for each in self._couriers},
            losses=self._losses_told,
        )
        if self._couriers and saved != self._saved:
            # On a full disk, a later look saves it.
            with suppress(OSError):
                write_atomically(self._path, msgspec.json.encode(saved))
                self._saved = saved

    def _say(self, faults: dict[str, str]) -> None:
        for kind in self._lasting.among(faults, time.monotonic()):
            if kind not in self._said:
                _log.warning("not healthy: %s", printable(faults[kind]))
                self._said.add(kind)
        if self._said and not faults:
            _log.warning("the fault is over")
        self._said &= set(faults)
