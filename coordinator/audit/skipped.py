"""The devices and quantities that no sensor watches, of which no alarm can therefore be expected."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec

from nodes.storage import write_atomically

SKIPPED_NAME = "skipped.json"


def save_skipped(folder: Path, why_by_topic: Mapping[str, str]) -> None:
    """The launcher finds the devices, so the record knows nothing of them. They were also said as found."""
    with suppress(OSError):
        if why_by_topic:
            write_atomically(folder / SKIPPED_NAME, msgspec.json.encode(why_by_topic))
        else:
            (folder / SKIPPED_NAME).unlink(missing_ok=True)


def skipped_in(folder: Path | None, notes: Sequence[str]) -> list[str]:
    """A line for each topic that a live run passed over, and each note on what a file had besides."""
    why_by_topic: dict[str, str] = {}
    with suppress(OSError, ValueError, msgspec.DecodeError):
        if folder:
            why_by_topic = msgspec.json.decode((folder / SKIPPED_NAME).read_bytes(), type=dict[str, str])
    lines = [f"{topic}: {why}" for topic, why in why_by_topic.items()]
    return lines + [note for note in notes if "not scored" in note or "left out" in note]
