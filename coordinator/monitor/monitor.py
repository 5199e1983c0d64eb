"""The one listener that the observer is given for `--http`."""

from __future__ import annotations

import socket
import threading
import time
from typing import TYPE_CHECKING

from coordinator import record

if TYPE_CHECKING:
    from collections.abc import Sequence

    from coordinator.audit import EpochAudit
    from coordinator.monitor.judging import ImpatientAuditor


class Monitor:
    """Serves from `listener` until `close`. No method waits for a client."""

    def __init__(self, listener: socket.socket, title: str) -> None:
        # Whoever only declares the option need not load Jinja, SciPy and prometheus-client.
        from coordinator.monitor.routes import Routes
        from coordinator.monitor.server import Server
        from coordinator.monitor.state import NetworkState

        self._state, self._lock = NetworkState(), threading.Lock()
        self._auditor: ImpatientAuditor | None = None
        self._server = Server(listener, Routes(self._state, self._lock, title).by_path)

    def take(self, events: Sequence[record.Event], audits: Sequence[EpochAudit]) -> None:
        """Some lines of the record, whose header comes first of all, and the epochs that they settled."""
        with self._lock:
            self._state.take(events, audits, time.monotonic())

    def follow(self, events: Sequence[record.Event]) -> None:
        """As `take`, for a caller that does not judge the epochs itself."""
        from coordinator.monitor.judging import ImpatientAuditor

        now, audits = time.monotonic(), []
        for event in events:
            if self._auditor:
                audits += self._auditor.feed(event, now)
            elif isinstance(event, record.Run):
                self._auditor = ImpatientAuditor(event)
        self.take(events, audits + (self._auditor.overdue(now) if self._auditor else []))

    def set_bus(self, connected: bool) -> None:
        """The observer has lost the bus, or has it again."""
        with self._lock:
            self._state.bus_connected = connected

    def close(self) -> None:
        self._server.close()
