"""A live run's sensors as devices come, go and are renamed. The launcher carries each change out."""

import dataclasses
import logging
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing, suppress
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from coordinator.audit.skipped import save_skipped
from coordinator.workload import Workload
from deploy.inputs.share import LiveShare
from deploy.launch.folders import Device, StateFolder
from deploy.launch.jobs import JobFactory
from deploy.launch.limits import allow_connections, make_room
from nodes.errors import InputError
from nodes.live.endpoints import Endpoint
from nodes.live.mqtt.topics import parse_source
from nodes.settings import Settings
from nodes.storage import write_atomically
from nodes.text import counted, listed, natural_key, printable

if TYPE_CHECKING:
    from deploy.launch.finder import Directory

_log = logging.getLogger("hushnet")
_GATHER_S = 3.0
_RETRY_S = 60.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class LiveWorkload(Workload):
    location: str
    # By sensor, in the roster's order.
    devices: dict[str, Device]
    # How many sensors there may be as devices are found. None if the user has named them.
    most_sensors: int | None
    # Raises InputError for a sensor that could not work, as for lack of a calibration.
    share_for: Callable[[str, Device], LiveShare]
    # It is given a device's name, a message, and the modality that the topic names.
    why_no_reading: Callable[[str, bytes, str | None], str | None]
    # For a run of these sensors.
    warnings_for: Callable[[list[str]], Iterable[str]]


def is_open(workload: Workload) -> bool:
    """Whether its sensors are found as it goes."""
    return isinstance(workload, LiveWorkload) and workload.most_sensors is not None


def places_for(roster: Sequence[str], settings: Settings) -> int:
    """BH's m. A place is vacant only while there are too few sensors to detect anything."""
    return max(len(roster), settings.quorum)


class Change(NamedTuple):
    """A sensor whose name or topic changes both leaves and joins."""

    leaving: list[str]
    joining: list[str]
    new_names: dict[str, str]


class Roster:
    """`jobs` are for the sensors as of the last change."""

    def __init__(self, jobs: JobFactory, workload: LiveWorkload, state: StateFolder) -> None:
        self.jobs = dataclasses.replace(jobs, next_config=state.next_config)
        self._workload, self._state, self._devices = workload, state, workload.devices
        self._directory: Directory | None = None
        self._saved_skipped: dict[str, str] | None = None
        self._due_at = math.inf
        self._stack = ExitStack()
        state.next_config.unlink(missing_ok=True)
        self.hand_over(Change([], [], {}))

    @property
    def names(self) -> list[str]:
        return list(self._devices)

    def listen(self) -> None:
        """Look for devices from now on, unless the sensors were named."""
        from deploy.launch.finder import Directory, Finder  # they bring paho

        if (workload := self._workload).most_sensors is None:
            return
        # The parts inherit this limit, so it cannot wait for the newcomers.
        with suppress(InputError):
            allow_connections(workload.most_sensors)
        broker, patterns = parse_source(workload.location)
        directory = Directory(patterns, self._devices, workload.why_no_reading, self._objection)
        if not self._devices:
            # mosquitto grants a subscription that its rules deny, and then sends nothing.
            line = "waiting for a device to report on %s at %s; the broker's access rules must let it be read"
            _log.warning(line, " or ".join(patterns), broker)
        endpoint = Endpoint(workload.location, "", self.jobs.plan.live, not self._devices)
        self._stack.enter_context(closing(Finder(endpoint, directory))).open()
        self._directory = directory

    def close(self) -> None:
        self._stack.close()

    def next_change(self, now: float) -> Change | None:
        """If one is due: take it into `jobs`, and leave the bus its next configuration."""
        directory, before = self._directory, self._devices
        if (skipped := directory.skipped if directory else {}) != self._saved_skipped:
            save_skipped(self.jobs.run_folder, skipped)
            self._saved_skipped = skipped
        if directory is None:
            return None
        directory.note_started(before.values())
        found = directory.devices
        gather_s = self.jobs.plan.live.find_for_s or _GATHER_S
        self._due_at = math.inf if found == before else min(self._due_at, now + gather_s)
        if now < self._due_at:
            return None
        # The bus keeps those who stay in their order.
        names = [name for name in before if name in found] + sorted(found.keys() - before, key=natural_key)
        jobs = self._jobs_for(devices := {name: found[name] for name in names}, directory)
        try:
            write_atomically(self._state.next_config, msgspec.json.encode(jobs.bus_config))
        except OSError as error:
            _log.warning("%s: %s; the sensors stay as they are", self._state.path, error.strerror)
            self._due_at = now + _RETRY_S
            return None
        self.jobs, self._devices, self._due_at = jobs, devices, math.inf
        for warning in self._workload.warnings_for(names) if len(devices) > len(before) else ():
            _log.warning("%s", warning)
        return _announced(before, devices)

    def hand_over(self, change: Change) -> None:
        """Once the leaving sensors have stopped, and before the joining ones start."""
        try:
            self._state.rename(change.new_names)
            self._state.save_devices(self._devices)
        except (OSError, InputError) as error:
            _log.warning("the list of devices is not saved: %s", printable(str(error)))

    def _objection(self, name: str, count: int) -> str | None:
        if count > (most := self._workload.most_sensors or 0):
            return f"the run has {counted(most, 'sensor')}, which is its limit; --sensors N raises that"
        try:
            self._workload.share_for(name, Device(name))
            make_room(max(0, count - len(self._devices)))
        except InputError as error:
            return str(error)
        return None

    def _jobs_for(self, devices: dict[str, Device], directory: "Directory") -> JobFactory:
        plan, names = self.jobs.plan, list(devices)
        shares = [self._workload.share_for(*each) for each in devices.items()]

        def share(place: int) -> LiveShare:
            """The launcher asks just before it starts the sensor, so this has all that came until then."""
            return msgspec.structs.replace(shares[place], missed=directory.missed_by(devices[names[place]]))

        plan = dataclasses.replace(
            plan,
            workload=dataclasses.replace(plan.workload, roster=names, share=share),
            settings=msgspec.structs.replace(plan.settings, sensors=places_for(names, plan.settings)),
        )
        return dataclasses.replace(self.jobs, plan=plan)


def _announced(before: dict[str, Device], after: dict[str, Device]) -> Change:
    """The change, which it says on standard error."""
    was = {device.address: name for name, device in before.items() if device.address}
    new_names = {
        was[each.address]: name for name, each in after.items() if was.get(each.address, name) != name
    }
    staying = {
        name
        for name in before.keys() & after.keys() - new_names.keys() - set(new_names.values())
        if _as_read(before[name]) == _as_read(after[name])
    }
    leaving, joining = ([name for name in each if name not in staying] for each in (before, after))
    lines = [f"sensor {old} is now called {new}" for old, new in new_names.items()]
    if new := [name for name in joining if name not in new_names.values() and name not in before]:
        lines.append(f"found {counted(len(new), 'sensor')}: {listed(new)}")
    if gone := [name for name in leaving if name not in new_names and name not in after]:
        lines.append(f"retired {listed(gone)}, which Zigbee2MQTT no longer lists as measuring anything")
    for line in lines:
        _log.warning("%s", printable(line))
    return Change(leaving, joining, new_names)


def _as_read(device: Device) -> Device:
    """What a running sensor knows of its device, and so cannot change without a restart."""
    return msgspec.structs.replace(device, pattern="", address="")
