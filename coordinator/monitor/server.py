"""A read-only HTTP server on threads of its own. No client can hold up another, or the observer."""

import logging
import socket
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from coordinator.monitor.address import is_loopback

# Past this many, the oldest connection is cut to make room for the newest.
MOST_CLIENTS = 32
_IDLE_S = 10.0
_SHUTDOWN_POLL_S = 0.1
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
}
_log = logging.getLogger("hushnet")


class Answer(NamedTuple):
    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    # The same for the same body, so that a client that has it need not fetch it again.
    version: str | None = None


class Server(ThreadingTCPServer):
    """Serves `routes`, by path, from when it is made until `close`. It takes over the listener."""

    daemon_threads = True

    def __init__(self, listener: socket.socket, routes: Mapping[str, Callable[[], Answer]]) -> None:
        super().__init__(listener.getsockname(), _Handler, bind_and_activate=False)
        self.socket.close()
        self.socket, self.routes = listener, routes
        self.on_loopback = is_loopback(listener.getsockname()[0])
        # Oldest first.
        self._clients: dict[socket.socket, None] = {}
        self._lock = threading.Lock()
        threading.Thread(target=self.serve_forever, args=[_SHUTDOWN_POLL_S], name="http", daemon=True).start()

    def close(self) -> None:
        self.shutdown()
        self.server_close()
        self._cut_all_but(0)

    def process_request(self, request: Any, client_address: Any) -> None:
        self._cut_all_but(MOST_CLIENTS - 1)
        with self._lock:
            self._clients[request] = None
        super().process_request(request, client_address)

    def shutdown_request(self, request: Any) -> None:
        with self._lock:
            self._clients.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        # A client that goes away is no news.
        if not isinstance(sys.exception(), OSError):
            _log.exception("--http could not answer a request")

    def _cut_all_but(self, most: int) -> None:
        with self._lock:
            for client in list(self._clients)[: max(0, len(self._clients) - most)]:
                del self._clients[client]
                with suppress(OSError):
                    client.shutdown(socket.SHUT_RDWR)


class _Handler(BaseHTTPRequestHandler):
    server: Server
    timeout = _IDLE_S

    def do_GET(self) -> None:
        answer = self._answer()
        unchanged = answer.version is not None and self.headers["If-None-Match"] == f'"{answer.version}"'
        self.send_response(HTTPStatus.NOT_MODIFIED if unchanged else answer.status)
        headers = _HEADERS | {"Content-Type": answer.content_type, "Content-Length": str(len(answer.body))}
        if answer.version:
            headers["ETag"] = f'"{answer.version}"'
        if answer.status == HTTPStatus.METHOD_NOT_ALLOWED:
            headers["Allow"] = "GET, HEAD"
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        if self.command != "HEAD" and not unchanged:
            self.wfile.write(answer.body)

    do_HEAD = do_POST = do_PUT = do_PATCH = do_DELETE = do_OPTIONS = do_GET

    def version_string(self) -> str:
        return "hushnet"

    def log_message(self, format: str, *arguments: Any) -> None:
        pass

    def _answer(self) -> Answer:
        if self.command not in ("GET", "HEAD"):
            return Answer(b"this server is read-only\n", status=HTTPStatus.METHOD_NOT_ALLOWED)
        try:
            path, host = urlsplit(self.path).path, urlsplit(f"//{self.headers['Host'] or ''}").hostname
        except ValueError:
            return Answer(b"that is not an address\n", status=HTTPStatus.BAD_REQUEST)
        # Otherwise any web page could point its own name at 127.0.0.1, and read this one.
        if (
            self.server.on_loopback
            and host
            and not is_loopback(host)
            and host != socket.gethostname().lower()
        ):
            return Answer(b"on loopback, ask for localhost or 127.0.0.1\n", status=HTTPStatus.FORBIDDEN)
        if route := self.server.routes.get(path):
            return route()
        return Answer(f"try {', '.join(self.server.routes)}\n".encode(), status=HTTPStatus.NOT_FOUND)
