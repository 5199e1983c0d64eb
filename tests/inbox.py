"""A web hook on loopback, for `--notify`."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.processes import until

TOKEN = "s3cr3t-t0ken"


class Inbox(ThreadingHTTPServer):
    """It takes messages while `status` is 200, and answers nothing while `answers` is clear."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Hook)
        self.url = f"json://127.0.0.1:{self.server_port}/{TOKEN}"
        self.messages, self.attempts, self.status, self.answers = [], 0, 200, threading.Event()
        self.answers.set()
        self.refused_topic = object()
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    @property
    def titles(self):
        return [message["title"].removeprefix("hushnet: ") for message in self.messages]

    def body(self, title):
        """Of the first message with this title, once it has come."""
        until(lambda: title in self.titles, f"the message {title!r}")
        return self.messages[self.titles.index(title)]["message"]

    def close(self):
        self.answers.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request, client_address):
        pass


class _Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        inbox, message = self.server, json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        inbox.attempts += 1
        inbox.answers.wait()
        status = 403 if message.get("topic") == inbox.refused_topic else inbox.status
        if status == 200:
            inbox.messages.append(message)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass
