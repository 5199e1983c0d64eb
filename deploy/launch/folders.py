"""Where results go. Nothing earlier is ever overwritten."""

import itertools
import time
from pathlib import Path

from nodes.errors import InputError

RUNS = Path("runs")


def claim_folder(out: Path | None, parent: Path = RUNS, flag: str = "--out") -> Path:
    """`out` if it is new or empty; without it, a new folder under `parent`, named for the time."""
    try:
        if out is None:
            return _new_folder(parent)
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise InputError(
                f"{flag} {out}: the folder is not empty, and hushnet never overwrites; name a new one"
            )
        (probe := out / ".writable").touch()
        probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{out or parent}: cannot make a folder there: {error.strerror}") from None
    return out


def _new_folder(parent: Path) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    stamp = time.strftime("%Y%m%d-%H%M%S")
    for attempt in itertools.count(1):
        folder = parent / (stamp if attempt == 1 else f"{stamp}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder
