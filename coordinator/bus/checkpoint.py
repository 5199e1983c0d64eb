"""What one life of the bus takes over from the last: the run, the next epoch, and whoever is still wanted."""

import errno
import glob
import logging
import secrets
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import astuple, replace

from coordinator.bus.config import CHECKPOINT_FORMAT, BusConfig, Checkpoint, SavedSchedule
from nodes.errors import InputError, OptionError
from nodes.storage import read_stored, remove_drafts, sync_folder, write_atomically
from nodes.text import counted, listed, printable
from nodes.transport.keys import Keys

_MARKER = ".unsaved-"
_DISK_FAULTS = errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO

_log = logging.getLogger("hushnet")


class Setup(NamedTuple):
    """All that the operator says about one life of the bus."""

    config: BusConfig
    keys: Keys | None = None
    # Names that lose their place, and are refused.
    retired: frozenset[str] = frozenset()


class StateFile:
    """Saves checkpoints. A disk that fails must not stop detection, and must not let an epoch come twice.

    So when the file cannot be written, the numbers go into the name of a marker beside it. Renaming that
    takes no space.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._has_saved = False
        # What is wrong, as it was last said.
        self._trouble = ""
        remove_drafts(path)
        self._markers = _markers_of(path)

    def save(self, checkpoint: Checkpoint) -> None:
        """Raises OSError only at first, for a file that could never be written."""
        try:
            write_atomically(self._path, msgspec.json.encode(checkpoint))
            while self._markers:
                self._markers.pop().unlink(missing_ok=True)
        except OSError as error:
            if not (self._has_saved or error.errno in _DISK_FAULTS):
                raise
            risk = "" if self._mark(checkpoint) else ", but after a restart epochs would be numbered again"
            self._say(f"cannot write {printable(str(self._path))}: {error.strerror}; detection goes on{risk}")
        else:
            self._say("")
        self._has_saved = True

    def _mark(self, checkpoint: Checkpoint) -> bool:
        schedule = astuple(checkpoint.schedule) if checkpoint.schedule else ()
        numbers = checkpoint.run, checkpoint.life, checkpoint.next_epoch, checkpoint.origin, *schedule
        marker = self._path.with_name(self._path.name + _MARKER + "_".join(map(str, numbers)))
        try:
            if self._markers:
                self._markers.pop().rename(marker)
            else:
                try:
                    marker.touch()
                except OSError:  # with no room even for an empty file, the state file itself must serve
                    self._path.rename(marker)
            self._markers.append(marker)
            sync_folder(marker.parent)
        except OSError:
            return False
        return True

    def _say(self, trouble: str) -> None:
        if trouble != self._trouble:
            self._trouble = trouble
            _log.warning("%s", trouble or f"{printable(str(self._path))} can be written again")


def _markers_of(path: Path) -> list[Path]:
    return list(path.parent.glob(glob.escape(path.name + _MARKER) + "*"))


def read_checkpoint(path: Path | None, loss: str | None = None) -> Checkpoint | None:
    """The run that `path` holds, as far as it had come. None if the file is missing or damaged.

    `loss` is as in `read_stored`.
    """
    if path is None:
        return None
    saved = read_stored(path, Checkpoint, CHECKPOINT_FORMAT, loss, _check)
    for marker in _markers_of(path):
        marked = _read_marker(marker)
        if saved is None:
            saved = marked
        elif marked.run == saved.run and (marked.life, marked.next_epoch) >= (saved.life, saved.next_epoch):
            saved = replace(marked, sensors=saved.sensors, names=saved.names)
    return saved


def _read_marker(marker: Path) -> Checkpoint:
    try:
        run, life, next_epoch, origin, *schedule = marker.name.rpartition(_MARKER)[2].split("_")
        numbers = {"run": run, "life": life, "next_epoch": next_epoch, "origin": origin}
        held = read_stored(marker, Checkpoint, CHECKPOINT_FORMAT, None, _check)
        names = held.names if held else []
        fields = {
            "schedule": dict(zip(SavedSchedule.__struct_fields__, schedule, strict=False)) or None,
            "names": names,
            "sensors": len(names),
        }
        return msgspec.convert(numbers | fields, Checkpoint, strict=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{marker}: not the marker of a bus state file ({error})") from None


def _check(saved: Checkpoint) -> None:
    numbers_fit = all(0 <= number < (1 << 32) - 1 for number in (saved.run, saved.life, saved.next_epoch - 1))
    if not numbers_fit or len(set(saved.names)) < len(saved.names):
        raise ValueError("a number is out of range, or a name is there twice")


def load_checkpoint(
    path: Path | None, config: BusConfig, keys: Keys | None = None, retired: frozenset[str] = frozenset()
) -> Checkpoint:
    """The run that `path` holds, fitted to the present roster, or else a new one."""
    saved = read_checkpoint(path, "the bus begins another run")
    saved = saved or Checkpoint(run=secrets.randbits(32), sensors=0, origin=time.time())
    return carry_over(saved, Setup(config, keys, retired))


def carry_over(saved: Checkpoint, setup: Setup) -> Checkpoint:
    """Those who stay keep their order, and newly listed names follow them."""
    (config, keys, retired), places = setup, setup.config.settings.sensors
    fixed = set(config.roster)

    def stays(name: str) -> bool:
        return name in fixed or (len(fixed) < places and (keys is None or name in keys.sensors))

    # A survey's model lists the sensors in the order of the configured roster.
    earlier = [] if config.survey else saved.names
    names = [n for n in dict.fromkeys([*earlier, *config.roster]) if n not in retired and stays(n)]
    if len(names) > places:
        raise OptionError(
            "the run has {} ({}) for {}: say who goes, with {retire} NAME or a whole list of names",
            counted(len(names), "name"),
            listed(names),
            counted(places, "place"),
        )
    return replace(saved, sensors=places, names=names)


def describe_change(before: Checkpoint, after: Checkpoint) -> str | None:
    """A sentence on how the roster differs, if it does."""
    parts = [
        f"{verb} {listed(names)}"
        for verb, names in (
            ("added", _not_among(after.names, before.names)),
            ("retired", _not_among(before.names, after.names)),
        )
        if names
    ]
    if after.sensors != before.sensors:
        parts.insert(0, f"{counted(after.sensors, 'sensor')} instead of {before.sensors:,}")
    return f"from epoch {after.next_epoch:,}: {'; '.join(parts)}" if parts else None


def _not_among(names: Sequence[str], others: Sequence[str]) -> list[str]:
    known = set(others)
    return [name for name in names if name not in known]
