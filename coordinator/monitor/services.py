"""Where `--notify` sends messages, through Apprise. Nothing here repeats a URL: most hold a token."""

import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from nodes.errors import InputError
from nodes.live.mqtt.credentials import secret_lines

if TYPE_CHECKING:
    from coordinator.monitor.messages import Message

_VARIABLE = re.compile(r"\$\{(\w+)\}")
_SEND_S = 30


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
        import apprise  # it is slow to load

        # Its warnings quote URLs.
        logging.getLogger("apprise").propagate = False
        self._apprise = apprise.Apprise()
        if (plugin := apprise.Apprise.instantiate(url)) is None:
            raise InputError(
                f"--notify: Apprise cannot use URL {number}; `apprise --details` lists the forms"
            )
        self._apprise.add(plugin)
        self.name = f"{number} ({plugin.service_name})"

    def send(self, message: "Message") -> str | None:
        """Why it failed, or None. It may take half a minute."""
        logging.getLogger("urllib3").setLevel(logging.CRITICAL)
        result = self._apprise.notify(
            message.body,
            message.title,
            message.tone,
            body_format="text",
            timeout=_SEND_S,
            log_level=logging.WARNING,
        )
        if result:
            return None
        status = re.search(r"error=(\d{3})\b", " ".join(entry.message for entry in result.logs()))
        return f"it answers with HTTP status {status[1]}" if status else "it does not answer, or refuses"


def services_of(urls: Sequence[str]) -> list[Service]:
    return [Service(number, url) for number, url in enumerate(urls, 1)]
