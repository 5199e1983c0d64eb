"""The part of a run's plan that concerns live sources and sinks."""

import re
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import msgspec

from coordinator.bus.config import Timing
from coordinator.monitor import NOT_SIMULATED
from coordinator.plan import LiveOptions
from coordinator.workload import Workload
from deploy.commands.flags import declared
from deploy.inputs import DataSpec, Diagnostics, load_positions
from deploy.inputs.spec import Tables
from deploy.live.options import options_of
from deploy.live.parser import ReadingParser
from deploy.live.share import LiveShare
from deploy.live.state_folder import StateFolder
from deploy.live.statistic import methods_of, refuse_replay_flags
from deploy.scenario import Scenario
from nodes.calibration import MIN_CALIBRATION
from nodes.errors import InputError, RunError
from nodes.live.assembly import restore
from nodes.live.endpoints import Endpoint, make_feed, make_sink, scheme_of
from nodes.live.reading import Reading
from nodes.live.statistic import Method, Statistic
from nodes.text import counted, listed, named

DEFAULT_PERIOD_S = 1.0
_LEAST_SEARCH_S, _MOST_SEARCH_S = 3.0, 60.0
_MOST_EPOCHS = 10_000_000
# The options that a replay or a synthetic field can use too.
_OF_SINKS = ("publish", "home_assistant", "discovery_prefix", "mqtt_", "publish_")
OF_LIVE_SOURCES = {
    each.key: each.flag for each in declared(LiveOptions) if not each.key.startswith(_OF_SINKS)
}


def live_source(data: DataSpec) -> str | None:
    """The URL that the readings or p-values come from, if they are not in files."""
    return next((given for given in (data.readings, data.pvalues) if scheme_of(given)), None)


def live_options(scenario: Scenario) -> LiveOptions:
    """Raises InputError for an option that this run cannot use."""
    source, keys = live_source(scenario.data), msgspec.structs.asdict(scenario)
    for key, flag in OF_LIVE_SOURCES.items():
        if keys[key] and not source:
            raise InputError(f"{flag} goes with a live source, such as --readings mqtt://HOST/TOPIC/+")
    options = options_of(LiveOptions, keys, source)
    if options.publish:
        make_sink(Endpoint(options.publish, options=options)).close()
    if source and (timed := [spec for spec in scenario.faults if "@" in spec]):
        raise InputError(
            f"--fault {timed[0]} is for replays; in a live run, kill a process that processes.jsonl lists"
        )
    return options


def refuse_to_simulate(keys: Mapping[str, Any]) -> None:
    """Raise InputError if a scenario's keys, with the flags merged in, ask for real time."""
    if any(scheme_of(keys["data"].get(kind)) for kind in ("readings", "pvalues")):
        raise InputError("a simulation has a virtual clock, so it cannot wait for live readings; use run")
    if keys.get("publish"):
        raise InputError("a simulation has no sensor processes to --publish from; use run")
    if keys.get("http"):
        raise InputError(NOT_SIMULATED)


def live_workload(
    scenario: Scenario,
    data: DataSpec,
    options: LiveOptions,
    field: Mapping[str, Any],
    timing: Timing,
    tables: Tables | None,
) -> Workload:
    """Finds the sensors, and checks all that can be checked before they start."""
    diagnostics, location = Diagnostics(), live_source(data) or ""
    _check(data, field, tables)
    positions = load_positions(data, diagnostics, tables) or {}
    roster = _roster(location, data, options, list(positions), timing, diagnostics)
    if field.get("sensors", len(roster)) != len(roster):
        raise InputError(f"--sensors is {field['sensors']}, but the sensors are {listed(roster)}")
    methods = methods_of(data, roster, scenario.seed, diagnostics)
    for name, method in zip(roster, methods, strict=True):
        if options.state or method.by_epoch:
            statistic = Statistic(name, method)
            if options.state and not options.recalibrate:
                restore(StateFolder(Path(options.state)).sensor(name), name, statistic)
            statistic.begin(timing.period_s, options.hold_s)
    if positions and (unplaced := [name for name in roster if name not in positions]):
        diagnostics.warnings.append(f"{data.positions} has no position for {named(unplaced)}")
    if options.hold_s and scenario.memory:
        diagnostics.warnings.append(
            "with --hold, --memory counts one reading again in each epoch, so the FDR is no longer bounded"
        )
    spec = msgspec.structs.asdict(data)
    return Workload(
        roster=roster,
        epochs=range(1, field.get("epochs", 0) + 1),
        share=lambda place: LiveShare(location=location, method=methods[place], spec=spec),
        computed=methods[0].calibrates and not methods[0].by_epoch,
        positions={name: positions[name] for name in roster if name in positions},
        epoch_length_s=timing.period_s,
        live=True,
        notes=diagnostics.notes,
        warnings=diagnostics.warnings,
    )


def _check(data: DataSpec, field: Mapping[str, Any], tables: Tables | None) -> None:
    refuse_replay_flags(data)
    data.check_values()
    if data.readings and data.pvalues:
        raise InputError("give --pvalues or --readings, not both")
    if data.pvalues and (flags := data.given("learn", "calibration", "calibrate")):
        raise InputError(f"{flags[0]} goes with --readings, not --pvalues")
    if in_memory := sorted((tables or {}).keys() - {"positions"}):
        raise InputError(f"with a live source, give --{in_memory[0]} as a file")
    if stray := [key for key in field if key not in ("sensors", "epochs")]:
        raise InputError(f"{stray[0]} describes a synthetic field, so it cannot go with a live source")
    if not 1 <= field.get("epochs", 1) <= _MOST_EPOCHS:
        raise InputError(f"--epochs must be between 1 and {_MOST_EPOCHS:,}; leave it out for no end")


def _roster(
    location: str, data: DataSpec, options: LiveOptions, placed: list[str], timing: Timing, said: Diagnostics
) -> list[str]:
    """A sensor of an earlier run stays, though it may be asleep just now. --names retires one."""

    def is_reading(payload: bytes) -> bool:
        method = Method(modalities=data.modalities, calibrate=MIN_CALIBRATION) if data.readings else Method()
        parsed = ReadingParser(data, Statistic("", method), "", "", tells=False).message(payload)
        return any(isinstance(each, Reading) and not each.is_empty for each in parsed)

    with closing(make_feed(Endpoint(location, options=options))) as feed:
        if given := options.names or placed:
            feed.find_sensors(0.0, is_reading)
            return given
        earlier = StateFolder(Path(options.state)).names() if options.state else []
        usual_s = min(_MOST_SEARCH_S, max(_LEAST_SEARCH_S, 2 * (timing.period_s or 0)))
        listen_s = options.find_for_s or usual_s
        try:
            found = feed.find_sensors(listen_s, is_reading)
        except RunError as error:
            if not earlier:
                raise
            said.warnings.append(f"{error}; going on with the sensors of {options.state}")
            return earlier
    roster = earlier + sorted(set(found) - set(earlier), key=_natural)
    if not roster:
        raise InputError(
            "no device sent a reading; check the topic, listen longer with --find-for, or give --names"
        )
    kept = f", and kept {len(roster) - len(found):,} more from {options.state}" * (len(roster) > len(found))
    said.notes.append(f"found {counted(len(found), 'sensor')} in {listen_s:g} s{kept}: {listed(roster)}")
    return roster


def _natural(name: str) -> list[int | str]:
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", name))]
