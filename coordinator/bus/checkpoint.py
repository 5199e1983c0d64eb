"""What one life of the bus takes over from the last: the run, the next epoch, and whoever is still wanted."""

import secrets
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from coordinator.bus.config import CHECKPOINT_FORMAT, BusConfig, Checkpoint
from nodes.errors import InputError
from nodes.keys import Keys
from nodes.text import counted, listed


class Setup(NamedTuple):
    """All that the operator says about one life of the bus."""

    config: BusConfig
    keys: Keys | None = None
    # Names that lose their place, and are refused.
    retired: frozenset[str] = frozenset()


def read_checkpoint(path: Path | None) -> Checkpoint | None:
    """The run that `path` holds, as it was saved. None if there is no such file."""
    if path is None or not path.exists():
        return None
    try:
        saved = msgspec.json.decode(path.read_bytes(), type=Checkpoint)
    except (OSError, msgspec.DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"{path}: not a bus state file ({error})") from None
    if saved.version > CHECKPOINT_FORMAT:
        raise InputError(f"{path}: state format {saved.version} needs a newer hushnet")
    numbers_fit = all(0 <= number < (1 << 32) - 1 for number in (saved.run, saved.life, saved.next_epoch - 1))
    if not numbers_fit or len(set(saved.names)) < len(saved.names):
        raise InputError(f"{path}: not a bus state file (a number is out of range, or a name is there twice)")
    return saved


def load_checkpoint(
    path: Path | None, config: BusConfig, keys: Keys | None = None, retired: frozenset[str] = frozenset()
) -> Checkpoint:
    """The run that `path` holds, fitted to the present roster, or else a new one."""
    saved = read_checkpoint(path) or Checkpoint(run=secrets.randbits(32), sensors=0, origin=time.time())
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
        raise InputError(
            f"the run has {counted(len(names), 'name')} ({listed(names)}) for {counted(places, 'place')}: "
            "say who goes, with --retire NAME or a whole list of names"
        )
    return msgspec.structs.replace(saved, sensors=places, names=names)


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
