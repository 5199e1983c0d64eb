"""From the flags and files of `hushnet bus` to one life of the bus. A reload reads the files again."""

from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from coordinator.bus.checkpoint import Setup
from coordinator.bus.config import BusConfig, Checkpoint, Timing
from deploy.inputs import Diagnostics, load_positions
from deploy.launch.cancelling import model_for_roster
from deploy.launch.limits import allow_connections
from deploy.launch.planning import merge, settings_of, timing_of
from deploy.scenario import Scenario, read_scenario
from nodes import wire
from nodes.errors import InputError
from nodes.keys import load_keys
from nodes.text import counted, named

_MOST_EPOCHS = 1 << 31


@dataclass(frozen=True)
class BusFlags:
    """`options` go by the scenario's key names, and override it. None means not given."""

    scenario: str | None
    options: dict[str, Any]
    names: str | None
    roster: Path | None
    retired: frozenset[str]
    keys: Path | None

    def read(self, saved: Checkpoint | None, diagnostics: Diagnostics) -> Setup:
        """`saved` is what --state held when the bus started."""
        scenario, field = self._read_scenario()
        keys = None if self.keys is None else load_keys(self.keys, "bus")
        allowed = keys.sensors if keys else {}
        positions = load_positions(scenario.data, diagnostics) if scenario.cancel else None
        if scenario.cancel and positions is None:
            raise InputError("--cancel needs to know where the sensors are: give --positions")
        if self.options.get("positions") and not scenario.cancel:
            raise InputError("the bus uses --positions only with --cancel; the observer draws the map")
        listed = self._read_names() or list(positions or ())
        roster = [name for name in listed if name not in self.retired]
        places = field["sensors"] if "sensors" in field else self._count(listed or list(allowed), saved)
        settings = settings_of(scenario, places, computed=False)
        if len(roster) > places:
            raise InputError(f"{self.roster or '--names'} needs at most {counted(places, 'name')}")
        if positions and len(roster) < places:
            raise InputError(f"--cancel needs a name and a position for each of the {places:,} sensors")
        allow_connections(places)
        if keys and (keyless := [name for name in roster if name not in allowed]):
            diagnostics.warnings.append(f"{named(keyless)} will be absent: {self.keys} allows no such key")
        if unknown := sorted(self.retired.difference(listed, allowed, saved.names if saved else ())):
            diagnostics.notes.append(f"--retire: {named(unknown)} had no place, and will get none")
        epochs = field.get("epochs")
        by_clock = epochs is None or scenario.period is not None
        usual = Timing(period_s=1.0, join_wait_s=5.0) if by_clock else Timing(in_flight=1)
        config = BusConfig(
            settings=settings,
            timing=timing_of(scenario, usual),
            epochs=epochs,
            roster=roster,
            survey=model_for_roster(scenario, roster, positions) if positions else None,
        )
        return Setup(config, keys, self.retired)

    def _read_scenario(self) -> tuple[Scenario, dict[str, int]]:
        """Also returns what was said of the field's size. Its readings are the sensors' business."""
        keys = merge(read_scenario(self.scenario) if self.scenario else {}, self.options)
        field = {name: keys["field"][name] for name in ("sensors", "epochs") if name in keys["field"]}
        try:
            scenario = msgspec.convert(keys, Scenario)
        except msgspec.ValidationError as error:
            raise InputError(f"a flag has a bad value: {error}") from None
        if scenario.faults:
            raise InputError(f"{self.scenario}: faults are injected by `run` and `simulate`, not by a bus")
        if not 1 <= field.get("epochs", 1) <= _MOST_EPOCHS:
            raise InputError(f"--epochs must be between 1 and {_MOST_EPOCHS:,}, not {field['epochs']}")
        return scenario, field

    def _read_names(self) -> list[str]:
        if self.names and self.roster:
            raise InputError("give one of --names and --roster")
        if self.roster:
            return _checked(_lines_of(self.roster), str(self.roster))
        return _checked(self.names.split(","), "--names") if self.names else []

    def _count(self, listed: list[str], saved: Checkpoint | None) -> int:
        if listed:
            places = len(set(listed) - self.retired)
        elif saved:
            places = saved.sensors - len(self.retired.intersection(saved.names))
        else:
            raise InputError("say how many sensors there are, with --sensors N, --names, --roster or --keys")
        if places < 1:
            raise InputError("--retire leaves no sensor")
        return places


def _lines_of(path: Path) -> list[str]:
    """Blank lines, and those that start with #, are skipped."""
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path}: not UTF-8 text") from None
    lines = [line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#")]
    if not lines or "\0" in text:
        raise InputError(f"{path}: {'not UTF-8 text' if lines else 'it names no sensor'}")
    return lines


def _checked(names: list[str], source: str) -> list[str]:
    names = [name.strip() for name in names]
    if problem := next(filter(None, map(wire.name_problem, names)), None):
        raise InputError(f"{source}: {problem}")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{source} needs names that are all different, and repeats {named(twice)}")
    return names
