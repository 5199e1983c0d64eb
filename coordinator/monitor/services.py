"""Where `--notify` sends messages, through Apprise. Nothing here repeats a URL: most hold a token."""

import logging
import os
import queue
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from coordinator.monitor.outbox import Failure, Message, Reach
from nodes.errors import InputError
from nodes.live.mqtt.credentials import secret_lines

_VARIABLE = re.compile(r"\$\{(\w+)\}")
# How long a service may take to answer. Apprise would give it 4 s.
ANSWER_S = 30.0
# How requests and smtplib say that a connection was made, and then gave no answer.
_UNANSWERED = re.compile("Read timed out|Connection aborted|Connection unexpectedly closed")
# With these statuses, a server says that it has passed nothing on.
_REFUSALS = "401", "403", "404", "429", "502", "503"


def urls_of(given: Sequence[str]) -> list[str]:
    """Each of `given` is a URL or a file of them. ${NAME} stands for that variable of the environment."""
    urls = []
    for number, text in enumerate(given, 1):
        lines = [text := _expanded(text)]
        if "://" not in text:
            try:
                lines = [_expanded(line) for line in secret_lines(Path(text).expanduser())]
            except (OSError, ValueError, RuntimeError):
                lines = []
        if not (found := [line for line in lines if not line.startswith("#")]):
            raise InputError(
                f"--notify: entry {number} is neither a URL, such as ntfy://HOST/TOPIC, "
                "nor a readable file with a URL on each line"
            )
        urls += found
    return list(dict.fromkeys(urls))


def _expanded(text: str) -> str:
    if unset := [name for name in _VARIABLE.findall(text) if not os.environ.get(name)]:
        raise InputError(f"--notify: the variable {unset[0]} is not set")
    return _VARIABLE.sub(lambda found: os.environ[found[1]].strip(), text).strip()


class Service:
    """One URL. Making it connects to nothing, and raises InputError if Apprise cannot use it."""

    def __init__(self, number: int, url: str) -> None:
        # The log of Apprise quotes URLs, so nobody is shown it. Only its details say how an attempt failed.
        log = logging.getLogger("apprise")
        log.propagate = False
        log.setLevel(logging.DEBUG)
        log.addFilter(_without_details)
        self._url = url
        if (plugin := self._new_plugin()) is None:
            raise InputError(
                f"--notify: Apprise cannot use URL {number}; `apprise --details` lists the forms"
            )
        # A plugin carries one message at a time. It is used again, as it may hold a login.
        self._idle = queue.SimpleQueue[Any]()
        self._idle.put(plugin)
        self.name = f"{number} ({plugin.service_name})"

    def send(self, message: Message) -> Failure | None:
        """It may take half a minute for each recipient. Several threads may call it at once."""
        import apprise

        logging.getLogger("urllib3").setLevel(logging.CRITICAL)
        try:
            plugin = self._idle.get_nowait()
        except queue.Empty:
            plugin = self._new_plugin()
        # Apprise gives one result for all recipients, but a plugin calls this for each that it reaches.
        reached: list[bool] = []
        plugin.mark_delivered = lambda key, per_message=False: reached.append(not per_message)
        result = apprise.Apprise(plugin).notify(
            message.body, message.title, message.tone, body_format="text", log_level=logging.DEBUG
        )
        self._idle.put(plugin)
        return None if result else _failure(" ".join(entry.message for entry in result.logs()), any(reached))

    def _new_plugin(self) -> Any:
        import apprise  # it is slow to load

        plugin = apprise.Apprise.instantiate(self._url)
        if plugin is not None and "rto=" not in self._url:
            plugin.socket_read_timeout = ANSWER_S
        return plugin


def _without_details(entry: logging.LogRecord) -> bool:
    """Keep of a detail only that there was no answer, as the rest holds tokens."""
    if unanswered := _UNANSWERED.search(entry.getMessage()):
        entry.msg, entry.args = unanswered[0], ()
    return bool(unanswered) or entry.levelno >= logging.WARNING


def _failure(log: str, has_reached_some: bool) -> Failure:
    if has_reached_some:
        return Failure("it reaches only some of its recipients", "some")
    if _UNANSWERED.search(log):
        return Failure("it takes the message, but does not answer", "unknown")
    if status := re.search(r"error=(\d{3})\b", log):
        reach: Reach = "nobody" if status[1] in _REFUSALS else "unknown"
        return Failure(f"it answers with HTTP status {status[1]}", reach)
    return Failure("it cannot be reached, or refuses", "nobody")


def services_of(urls: Sequence[str]) -> list[Service]:
    return [Service(number, url) for number, url in enumerate(urls, 1)]
