"""What each path answers. All of it runs on the server's threads."""

import socket
import threading
import time
import zlib
from collections.abc import Callable, Hashable
from http import HTTPStatus
from pathlib import Path

from coordinator.audit import AuditStream
from coordinator.monitor import metrics
from coordinator.monitor.outbox import Delivery
from coordinator.monitor.server import Answer, Server
from coordinator.monitor.snapshot import NetworkState, Snapshot
from coordinator.report.page import render

# After making an answer, the same is given for this many times as long as it took. So however many
# clients ask, each path takes at most a tenth of the observer's time.
_REST = 9


class Monitor:
    """Serves `stream` from `listener` until `close`. No client can hold up the stream for long."""

    def __init__(
        self,
        listener: socket.socket,
        title: str,
        stream: AuditStream,
        deliveries: Callable[[], list[Delivery]] = list,
        folder: Path | None = None,
    ) -> None:
        self._deliveries, self._lock, self._title = deliveries, stream.lock, title
        self._folder = folder
        self._state = NetworkState(stream, time.monotonic, deliveries)
        routes: dict[str, Callable[[], Answer]] = {
            "/": _Rationed(self._page, self._news),
            "/metrics": _Rationed(self._metrics, self._news),
            "/healthz": self._health,
        }
        self._server = Server(listener, routes)

    def close(self) -> None:
        self._server.close()

    def _health(self) -> Answer:
        with self._lock:
            problems = self._state.problems()
        status = HTTPStatus.SERVICE_UNAVAILABLE if problems else HTTPStatus.OK
        return Answer("".join(f"{line}\n" for line in problems or ["ok"]).encode(), status=status)

    def _metrics(self) -> Answer:
        return Answer(metrics.exposition(self._snapshot()), metrics.CONTENT_TYPE)

    def _page(self) -> Answer:
        now = self._snapshot()
        body = render(
            self._title, now.summary, now.header, now.collector.blocks(), now, self._folder
        ).encode()
        return Answer(body, "text/html; charset=utf-8", version=f"{zlib.crc32(body):x}")

    def _snapshot(self) -> Snapshot:
        with self._lock:
            return self._state.snapshot()

    def _news(self) -> Hashable:
        with self._lock:
            return self._state.version, *self._state.problems(), *self._deliveries()


class _Rationed:
    """Makes an answer again only when there is news, one thread at a time, and with rests between."""

    def __init__(self, make: Callable[[], Answer], news: Callable[[], Hashable]) -> None:
        self._make, self._news = make, news
        self._lock = threading.Lock()
        self._made: tuple[Hashable, Answer] | None = None
        self._rested_at = 0.0

    def __call__(self) -> Answer:
        with self._lock:
            news = self._news()
            if self._made is None or (news != self._made[0] and time.monotonic() >= self._rested_at):
                began = time.thread_time()
                self._made = news, self._make()
                self._rested_at = time.monotonic() + _REST * (time.thread_time() - began)
            return self._made[1]
