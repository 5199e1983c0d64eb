"""Where a run's results and a live run's state go. Nothing earlier is ever overwritten."""

import itertools
import os
import shutil
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from coordinator.bus.checkpoint import read_checkpoint
from coordinator.plan import Plan
from nodes.errors import InputError, OptionError, as_field
from nodes.live.journal import READINGS_FOLDER
from nodes.live.state import load_state, lock_of, locked
from nodes.storage import make_private_folder, read_stored, set_aside, write_atomically
from nodes.text import file_stem

RUNS = Path("runs")
_DEVICES, _DEVICES_FORMAT = "devices.json", 1
_LIVE, _LAST_RUN = "live-run", "last-run"


def claim_folder(out: Path | None, parent: Path = RUNS, option: str = "out") -> Path:
    """`out` if it is new or empty; without it, a new folder under `parent`, named for the time."""
    try:
        if out is None:
            return _new_folder(parent)
        make_private_folder(out)
        if any(out.iterdir()):
            raise OptionError(
                as_field(option)
                + " {}: the folder is not empty, and hushnet never overwrites; name a new one",
                out,
            )
        (probe := out / ".writable").touch()
        probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{out or parent}: cannot make a folder there: {error.strerror}") from None
    return out


def _new_folder(parent: Path) -> Path:
    make_private_folder(parent)
    stamp = time.strftime("%Y%m%d-%H%M%S")
    for attempt in itertools.count(1):
        folder = parent / (stamp if attempt == 1 else f"{stamp}-{attempt}")
        try:
            folder.mkdir(0o700)
        except FileExistsError:
            continue
        break
    return folder


def default_state(folder: Path) -> Path:
    return folder / "state"


def claim_run_folder(plan: Plan, out: Path | None) -> Path:
    """As `claim_folder`, but a live run goes on in an earlier one's: `out`, or else the last of its state."""
    if not plan.workload.live:
        return claim_folder(out)
    state = plan.live.state_dir
    earlier = out or (StateFolder(Path(state)).last_run_folder() if state else None)
    return earlier if earlier and lock_of(earlier / _LIVE).exists() else claim_folder(out)


def held_by_a_live_run(folder: Path) -> AbstractContextManager[None]:
    """Mark the folder as a live run's, and keep other runs out of it meanwhile."""
    return locked(folder / _LIVE, OptionError("{out} {}", folder))


class Device(msgspec.Struct, frozen=True):
    """Where a sensor's readings come from."""

    # What its topics call it.
    name: str
    # The pattern of those topics. Without one, it may be any of the source's.
    pattern: str = ""
    # From Zigbee2MQTT's list. It outlasts a change of name.
    address: str = ""
    # That list also says which of its properties measure nothing, and which are safety switches.
    unmeasured: tuple[str, ...] = ()
    switches: tuple[str, ...] = ()


class _Devices(msgspec.Struct):
    version: int
    sensors: dict[str, Device]


class StateFolder(NamedTuple):
    path: Path

    @property
    def bus(self) -> Path:
        return self.path / "bus.json"

    def sensor(self, name: str) -> Path:
        return self.path / "sensors" / f"{file_stem(name)}.json"

    def readings(self, name: str) -> Path:
        return self.path / READINGS_FOLDER / file_stem(name)

    def link_readings(self, run_folder: Path) -> None:
        """They stay with the state, whose epochs they count. Without links, a user names that folder."""
        with suppress(OSError):
            (link := run_folder / READINGS_FOLDER).unlink(missing_ok=True)
            link.symlink_to(os.path.relpath(self.path / READINGS_FOLDER, run_folder))

    @property
    def next_config(self) -> Path:
        """What the bus reads when it is told that the roster has changed."""
        return self.path / ".next-bus.json"

    def devices(self, patterns: Sequence[str]) -> dict[str, Device]:
        """By sensor, those of the last run that was kept here. `patterns` are this run's."""
        listed = read_stored(self.path / _DEVICES, _Devices, _DEVICES_FORMAT, None)
        if listed is None:
            saved = read_checkpoint(self.bus)
            return {name: Device(name) for name in (saved.names if saved else [])}
        devices = listed.sensors
        return {name: each if each.pattern in patterns else Device(name) for name, each in devices.items()}

    def save_devices(self, devices: dict[str, Device]) -> None:
        write_atomically(self.path / _DEVICES, msgspec.json.encode(_Devices(_DEVICES_FORMAT, devices)))

    def rename(self, new_names: Mapping[str, str]) -> None:
        """Give the states of these sensors, which have stopped, their new names. Two may swap."""
        states = {new: load_state(self.sensor(old), old, is_owner=True) for old, new in new_names.items()}
        for name, state in states.items():
            write_atomically(self.sensor(name), msgspec.json.encode(replace(state, sensor=name)))
        for name in new_names.keys() - states.keys():
            self.sensor(name).unlink(missing_ok=True)
        # No name's stem has a dot.
        kept = {new: self.readings(old) for old, new in new_names.items() if self.readings(old).exists()}
        for name, folder in {new: path.rename(f"{path}.moving") for new, path in kept.items()}.items():
            shutil.rmtree(self.readings(name), ignore_errors=True)
            folder.rename(self.readings(name))

    def last_run_folder(self) -> Path | None:
        link = self.path / _LAST_RUN
        return link.resolve() if link.is_dir() else None

    def note_run_folder(self, folder: Path) -> None:
        """Where there are no links, or there is no room, the next start makes a new folder."""
        if self.last_run_folder() != folder:
            with suppress(OSError):
                (self.path / _LAST_RUN).unlink(missing_ok=True)
                (self.path / _LAST_RUN).symlink_to(os.path.relpath(folder, self.path))

    def epochs_played(self) -> int:
        saved = read_checkpoint(self.bus)
        return saved.next_epoch - 1 if saved else 0

    @contextmanager
    def claimed(self, recalibrating: Sequence[str] = ()) -> Iterator[None]:
        """Make the folder, keep other runs out of it, and set these sensors' states aside."""
        what = OptionError("{state_dir} {}", self.path)
        try:
            make_private_folder(self.path / "sensors")
        except OSError as error:
            raise OptionError("{}: cannot make a folder there: {}", what, error.strerror) from None
        with locked(self.bus, what):
            read_stored(self.path / _DEVICES, _Devices, _DEVICES_FORMAT, "the devices are looked for again")
            if read_checkpoint(self.bus) is None and (readings := self.path / READINGS_FOLDER).is_dir():
                # The epochs will be numbered from 1 again, so a replay would mix old readings with new.
                set_aside(readings)
            for path in filter(Path.is_file, map(self.sensor, recalibrating)):
                set_aside(path)
            yield
