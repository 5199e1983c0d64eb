"""From a scenario and flags to a plan. A flag overrides the scenario."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from coordinator.bus.config import BusConfig, Timing
from coordinator.faults import parse_fault
from coordinator.field import field_workload
from coordinator.monitor import MonitorOptions
from coordinator.plan import Plan
from coordinator.workload import Workload
from deploy.commands.flags import declared
from deploy.inputs import DataSpec, Diagnostics, load_positions, load_workload
from deploy.launch.cancelling import data_for_survey, survey_model
from deploy.live.planning import (
    DEFAULT_PERIOD_S,
    OF_LIVE_SOURCES,
    live_options,
    live_source,
    live_workload,
    refuse_to_simulate,
)
from deploy.live.run_folder import default_state
from deploy.scenario import Options, Scenario, read_scenario
from nodes.errors import InputError
from nodes.learning import check_network
from nodes.live.endpoints import scheme_of
from nodes.settings import MAX_SENSORS, Settings
from nodes.speaking import RULE_OPTIONS, default_rule
from nodes.text import counted, parse_duration

_FIELD_FLAGS = ("sensors", "objects", "epochs")
# A flag on the left displaces the scenario's keys on the right.
_DISPLACES = {
    "pvalues": (
        "readings",
        "learn",
        "calibration",
        "calibrate",
        "events",
        "baseline",
        "score",
        "direction",
        "modalities",
    ),
    "readings": ("pvalues", "p_column"),
    "calibration": ("calibrate",),
    "calibrate": ("calibration", "learn"),
    "learn": ("calibrate", "baseline", "events", "score", "direction"),
}
_FOR_POSITIONS = ("positions", "sensor_column", "sheet", "encoding", "decimal")
_MAX_SEED = (1 << 63) - 1


def make_plan(
    scenario_name: str | None = None,
    tables: Mapping[str, object] | None = None,
    *,
    simulated: bool = False,
    out: Path | None = None,
    **flags: Any,
) -> Plan:
    """`flags` go by the scenario's key names. None means not given. `tables` are files in memory.

    A `simulated` plan may have nothing that needs real time: a live source, --publish or --http.
    `out` is the run's folder, if that is known. A live run keeps its state there unless told otherwise.
    """
    keys = merge(read_scenario(scenario_name) if scenario_name else {}, flags)
    if simulated:
        refuse_to_simulate(keys)
    try:
        scenario = msgspec.convert(keys, Scenario)
    except msgspec.ValidationError as error:
        raise InputError(f"a flag has a bad value: {error}") from None
    if not 0 <= scenario.seed <= _MAX_SEED:
        raise InputError(f"--seed must be between 0 and {_MAX_SEED}, not {scenario.seed}")
    scenario = replace(scenario, data=scenario.data.with_default_learning())
    data = scenario.data
    if out and live_source(data) and scenario.state is None:
        scenario = replace(scenario, state=str(default_state(out)))
    replays = data.pvalues is not None or data.readings is not None
    # All that needs no file is checked first, so that a slip costs no long read.
    trial = settings_of(scenario, MAX_SENSORS, computed=data.pvalues is None and not data.by_extremes)
    if data.readings and data.by_extremes:
        check_network(trial, data.by_extremes)
    timing = timing_of(scenario, Timing(period_s=DEFAULT_PERIOD_S if live_source(data) else None))
    live, monitor = live_options(scenario), MonitorOptions(**_given(scenario, MonitorOptions))
    monitor.check()
    BusConfig(settings=replace(trial, cancel=False), timing=timing)
    if "model" in keys and not trial.cancel and flags.get("cancel") is None:
        raise InputError("[model] is what sensors assume under --cancel, so it needs cancel = true")
    if live_source(data):
        scored = data_for_survey(scenario) if trial.cancel else data
        workload = live_workload(scenario, scored, live, keys["field"], timing, tables)
    elif replays:
        workload = _replay(scenario, keys.get("field", {}), trial, tables)
    else:
        workload = _field(scenario, keys, trial, tables)
    return Plan(
        workload=workload,
        settings=settings_of(scenario, len(workload.roster), workload.computed),
        seed=scenario.seed,
        timing=timing,
        faults=[
            parse_fault(spec, workload.roster, workload.epochs, scenario.seed) for spec in scenario.faults
        ],
        calibrated=data.readings is not None,
        counts_objects=scenario.field.max_count > 1,
        survey=survey_model(scenario, workload) if trial.cancel else None,
        radio=scenario.radio,
        live=live,
        monitor=monitor,
    )


def merge(written: Mapping[str, Any], flags: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in flags.items() if value is not None}
    keys = dict(written)
    for table in ("field", "model", "radio"):
        if table in given:
            keys[table] = keys.get(table, {}) | given.pop(table)
    field, data = dict(keys.get("field", {})), dict(keys.get("data", {}))
    if given.get("rule", keys.get("rule")) != keys.get("rule", given.get("rule")):
        keys = {key: value for key, value in keys.items() if key not in RULE_OPTIONS}
    if given.get("memory") is False:
        keys.pop("tolerance", None)
    if given.keys() & {"pvalues", "readings"}:
        field = {}
        if not scheme_of(given.get("pvalues") or given.get("readings")):
            keys = {key: value for key, value in keys.items() if key not in OF_LIVE_SOURCES}
    for name in given.keys() & _DISPLACES.keys():
        data = {key: value for key, value in data.items() if key not in _DISPLACES[name]}
    for name, value in given.items():
        (field if name in _FIELD_FLAGS else data if name in DataSpec.__struct_fields__ else keys)[name] = (
            value
        )
    return keys | {"field": field, "data": data}


def settings_of(options: Options, sensors: int, computed: bool) -> Settings:
    """`computed` says that the sensors compute their p-values, so that their shape is known."""
    given = _given(options, Settings)
    given.setdefault("rule", default_rule(Settings(sensors=sensors, **given), computed))
    settings = Settings(sensors=sensors, **given)
    settings.check()
    return settings


def timing_of(options: Options, defaults: Timing = Timing()) -> Timing:  # noqa: B008
    timing = msgspec.structs.replace(defaults, **_given(options, Timing))
    timing.check()
    return timing


def _given(options: Options, struct: type[msgspec.Struct]) -> dict[str, Any]:
    return {
        each.field: parse_duration(value, each.flag) if each.is_duration else value
        for each in declared(struct)
        if (value := getattr(options, each.key)) is not None
    }


def _field(
    scenario: Scenario, keys: Mapping[str, Any], settings: Settings, tables: Mapping[str, object] | None
) -> Workload:
    data, diagnostics = scenario.data, Diagnostics()
    useful = () if data.positions is None else _FOR_POSITIONS
    if stray := data.given(*(name for name in DataSpec.__struct_fields__ if name not in useful)):
        raise InputError(f"{stray[0]} goes with --readings or --pvalues")
    positions = load_positions(data, diagnostics, tables)
    if positions is not None and keys["field"].get("sensors", len(positions)) != len(positions):
        raise InputError(
            f"--sensors is {scenario.field.sensors}, but {data.positions} places {len(positions)}"
        )
    workload = field_workload(
        scenario.field,
        seed=scenario.seed,
        gamma=float(settings.gamma),
        positions=positions,
        epsilon=float(settings.epsilon),
        cancel=settings.cancel,
    )
    return dataclasses.replace(
        workload, notes=diagnostics.notes + workload.notes, warnings=diagnostics.warnings + workload.warnings
    )


def _replay(
    scenario: Scenario, field: Mapping[str, Any], settings: Settings, tables: Mapping[str, object] | None
) -> Workload:
    source = scenario.data.pvalues or scenario.data.readings
    if stray := [key for key in field if key not in ("sensors", "epochs")]:
        raise InputError(f"{stray[0]} describes a synthetic field, so it cannot go with {source}")
    data = data_for_survey(scenario) if settings.cancel else scenario.data
    workload = load_workload(data, seed=scenario.seed, gamma=float(settings.gamma), tables=tables)
    if field.get("sensors", len(workload.roster)) != len(workload.roster):
        raise InputError(
            f"--sensors is {field['sensors']}, but {source} has {counted(len(workload.roster), 'sensor')}"
        )
    epochs = field.get("epochs", len(workload.epochs))
    if not 1 <= epochs <= len(workload.epochs):
        raise InputError(f"--epochs is {epochs}, but {source} has {counted(len(workload.epochs), 'epoch')}")
    truth = None if workload.truth is None else workload.truth[:epochs]
    return dataclasses.replace(workload, epochs=workload.epochs[:epochs], truth=truth)
