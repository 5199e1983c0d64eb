"""Who a run's sensors are and what each is handed: from a synthetic field, files or a live source."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from coordinator.bus.config import Timing
from coordinator.field import FieldWorkload, field_workload
from coordinator.objects.models import model_for_field, model_for_positions
from coordinator.plan import LiveOptions
from coordinator.workload import Workload
from deploy.inputs import DataSpec, Diagnostics, load_positions, load_workload
from deploy.inputs.methods import methods_of
from deploy.inputs.share import LiveShare
from deploy.inputs.spec import REPLAY_FIELDS, Tables
from deploy.launch.folders import Device, StateFolder
from deploy.launch.roster import LiveWorkload, is_open
from deploy.launch.truth import with_truth
from deploy.scenario import Scenario
from nodes.errors import InputError, OptionError, as_field
from nodes.live.assembly import restore
from nodes.live.endpoints import Endpoint, scheme_of
from nodes.live.parser import ReadingParser
from nodes.live.reading import Reading
from nodes.live.selection import IGNORED, ignores_device, refuse_to_cancel, unknown_devices
from nodes.live.statistic import Method, Statistic
from nodes.scoring.calibration import MIN_CALIBRATION
from nodes.scoring.learning import span_epochs
from nodes.scoring.limits import is_named
from nodes.settings import Settings
from nodes.survey.model import SurveyModel
from nodes.text import counted, listed, named

_FOR_POSITIONS = ("positions", "sensor_column", "sheet", "encoding", "decimal")
_MOST_FOUND = 1000
_MOST_EPOCHS = 10_000_000


def live_source(data: DataSpec) -> str | None:
    """The URL that the readings or p-values come from, if they are not in files."""
    return next((given for given in (data.readings, data.pvalues) if scheme_of(given)), None)


def workload_of(
    scenario: Scenario,
    field: Mapping[str, Any],
    settings: Settings,
    timing: Timing,
    options: LiveOptions,
    tables: Tables | None,
    linked: list[str] | None = None,
) -> Workload:
    """`field` holds the keys of the scenario's [field] that were given, and `linked` the names in --links."""
    data = scenario.data
    if data.pvalues is None and data.readings is None:
        return _field(scenario, field, settings, tables, linked)
    # A URL may hold a password.
    source = "the live source" if live_source(data) else data.pvalues or data.readings
    if stray := [key for key in field if key not in ("sensors", "epochs")]:
        raise InputError(f"{stray[0]} describes a synthetic field, so it cannot go with {source}")
    if settings.cancel:
        data = _data_for_survey(scenario)
    if live_source(data):
        most = field.get("sensors", _MOST_FOUND)
        workload = _live(scenario, data.without("hold"), options, timing, tables, most)
    else:
        workload = load_workload(data, seed=scenario.seed, gamma=float(settings.gamma), tables=tables)
        workload = with_truth(workload, data, tables or {})
        if settings.cancel:
            _refuse_switches(workload)
    if data.hold and data.holds and settings.memory:
        workload.warnings.append(
            "with --hold, --memory counts one reading again in each epoch, so the FDR is no longer bounded"
        )
    if not is_open(workload) and field.get("sensors", len(workload.roster)) != len(workload.roster):
        found = f"{counted(len(workload.roster), 'sensor')}: {listed(workload.roster)}"
        raise OptionError("{sensors} is {}, but {} has {}", field["sensors"], source, found)
    return _first_epochs(workload, field["epochs"], source) if "epochs" in field else workload


def _refuse_switches(workload: Workload) -> None:
    for place in range(len(workload.roster)):
        if watch := getattr(workload.share(place), "watch", None):
            refuse_to_cancel((), watch.switches)


def _first_epochs(workload: Workload, epochs: int, source: str | None) -> Workload:
    if workload.live:
        if not 1 <= epochs <= _MOST_EPOCHS:
            raise OptionError("{epochs} must be between 1 and {:,}; leave it out for no end", _MOST_EPOCHS)
        return dataclasses.replace(workload, epochs=range(1, epochs + 1))
    if not 1 <= epochs <= len(workload.epochs):
        raise OptionError(
            "{epochs} is {}, but {} has {}", epochs, source, counted(len(workload.epochs), "epoch")
        )
    truth = None if workload.truth is None else workload.truth[:epochs]
    return dataclasses.replace(workload, epochs=workload.epochs[:epochs], truth=truth)


def _field(
    scenario: Scenario,
    field: Mapping[str, Any],
    settings: Settings,
    tables: Tables | None,
    linked: list[str] | None,
) -> Workload:
    data, diagnostics = scenario.data, Diagnostics()
    useful = () if data.positions is None else _FOR_POSITIONS
    for name in DataSpec.__struct_fields__:
        if name not in useful and getattr(data, name) is not None:
            raise OptionError(as_field(name) + " goes with {readings} or {pvalues}")
    positions = load_positions(data, diagnostics, tables)
    if positions is not None and field.get("sensors", len(positions)) != len(positions):
        raise OptionError(
            "{sensors} is {}, but {} places {}", scenario.field.sensors, data.positions, len(positions)
        )
    names = None if positions else linked
    if names and field.get("sensors", len(names)) != len(names):
        raise OptionError("{sensors} is {}, but {links} names {}", scenario.field.sensors, len(names))
    workload = field_workload(
        replace(scenario.field, sensors=len(names)) if names else scenario.field,
        names=names,
        seed=scenario.seed,
        gamma=float(settings.gamma),
        positions=positions,
        epsilon=float(settings.epsilon),
        cancel=settings.cancel,
    )
    return dataclasses.replace(
        workload, notes=diagnostics.notes + workload.notes, warnings=diagnostics.warnings + workload.warnings
    )


def _live(
    scenario: Scenario, data: DataSpec, options: LiveOptions, timing: Timing, tables: Tables | None, most: int
) -> Workload:
    """Checks all that can be checked before the sensors start. Unless they are named, `most` may join."""
    from deploy.launch.finder import check_source  # it brings paho

    said, location = Diagnostics(), live_source(data) or ""
    _check_live(data, tables)
    if options.keep_readings and data.pvalues:
        raise OptionError("{keep_readings} goes with {readings}; each sensor's log has its p-values")
    positions = load_positions(data, said, tables) or {}
    patterns = check_source(Endpoint(location, options=options))
    given, state = (
        options.names or list(positions),
        options.state_dir and StateFolder(Path(options.state_dir)),
    )
    devices = {name: Device(name) for name in given} or _earlier_devices(scenario, options, patterns, most)
    heard_of = set(devices)
    devices = _without_ignored(devices, data, are_named=bool(given))
    methods = dict(zip(devices, methods_of(data, list(devices), scenario.seed, said), strict=True))

    @cache
    def method_for(name: str) -> Method:
        method = methods.get(name) or methods_of(data, [name], scenario.seed, Diagnostics())[0]
        if state or method.by_epoch:
            statistic = Statistic(name, method)
            if state and not (options.recalibrate and name in devices):
                restore(state.sensor(name), name, statistic)
            statistic.begin(timing.period_s, options.hold_s)
        return method

    def share_for(name: str, device: Device) -> LiveShare:
        own = "/".join([*location.split("/")[:3], device.pattern]) if device.pattern else location
        others = tuple(
            each for each in data.ignore or () if any(is_named(each, n, "") for n in heard_of.copy())
        )
        hints = replace(
            data.hints(), unmeasured=device.unmeasured, switches=device.switches, other_devices=others
        )
        return LiveShare(location=own, device=device.name, method=method_for(name), hints=hints)

    def why_no_reading(name: str, payload: bytes, modality: str | None) -> str | None:
        if ignores_device(data.hints(), name):
            heard_of.add(name)
            return IGNORED
        return _why_no_reading(data, name, payload, modality)

    if data.learn is not None:
        span_epochs(data.learn, timing.period_s)
    if positions and (unplaced := [name for name in devices if name not in positions]):
        said.warnings.append(f"{data.positions} has no position for {named(unplaced)}")
    said.warnings += _warnings_for(scenario, data, list(devices))
    return LiveWorkload(
        roster=list(devices),
        epochs=(),
        share=list(map(share_for, devices, devices.values())).__getitem__,
        positions={name: positions[name] for name in devices if name in positions},
        epoch_length_s=timing.period_s,
        live=True,
        notes=said.notes,
        warnings=said.warnings,
        location=location,
        devices=devices,
        most_sensors=None if given else most,
        share_for=share_for,
        why_no_reading=why_no_reading,
        warnings_for=partial(_warnings_for, scenario, data),
    )


def _without_ignored(devices: dict[str, Device], data: DataSpec, are_named: bool) -> dict[str, Device]:
    left = {name: each for name, each in devices.items() if not ignores_device(data.hints(), name, each.name)}
    if are_named and not left:
        raise OptionError("{ignore} leaves out every sensor")
    return left


def _earlier_devices(
    scenario: Scenario, options: LiveOptions, patterns: Sequence[str], most: int
) -> dict[str, Device]:
    """A sensor of an earlier run stays, though it may be asleep just now."""
    devices = StateFolder(Path(options.state_dir)).devices(patterns) if options.state_dir else {}
    if most < (least := max(len(devices), scenario.quorum or 1)):
        raise OptionError("{sensors} is the most that may join, and this run needs {:,} or more", least)
    return devices


def _warnings_for(scenario: Scenario, data: DataSpec, sensors: list[str]) -> Iterator[str]:
    yield from unknown_devices(data.limit or (), data.ignore or (), sensors) if sensors else ()
    needed = math.ceil(len(sensors) / (scenario.gamma or Settings(sensors=1).gamma))
    ranks = not (scenario.memory or data.by_extremes or data.score == "projection")
    if ranks and data.calibrate and data.calibrate + 1 < needed:
        yield (
            f"with --calibrate {data.calibrate}, even an extreme reading at a lone sensor is detected in "
            f"only {(data.calibrate + 1) / needed:.0%} of epochs; make it {needed:,}, or use --learn"
        )


def _check_live(data: DataSpec, tables: Tables | None) -> None:
    if unused := data.given(*REPLAY_FIELDS):
        raise OptionError("{} is for replays with `hushnet run`, not for a live sensor", unused[0])
    data.check_values()
    if data.readings and data.pvalues:
        raise OptionError("give {pvalues} or {readings}, not both")
    for name in ("learn", "calibration", "calibrate", "limit"):
        if data.pvalues and getattr(data, name) is not None:
            raise OptionError(as_field(name) + " goes with {readings}, not {pvalues}")
    if in_memory := sorted((tables or {}).keys() - {"positions"}):
        raise OptionError("with a live source, give " + as_field(in_memory[0]) + " as a file")


def _why_no_reading(data: DataSpec, name: str, payload: bytes, modality: str | None) -> str | None:
    method = Method(modalities=data.modalities, calibrate=MIN_CALIBRATION, limits=data.limit or [])
    statistic = Statistic(name, method if data.readings else Method())
    parsed = ReadingParser(data.hints(), statistic, name, "", tells=False).message(payload, modality)
    if any(isinstance(each, Reading) and not each.is_empty for each in parsed):
        return None
    errors = (str(each).partition(": ")[2] for each in parsed if isinstance(each, InputError))
    return next(errors, "it holds no measurement")


def _data_for_survey(scenario: Scenario) -> DataSpec:
    """The scenario's [data], with readings scored along θ. Raises InputError naming all that is missing."""
    data, theta = scenario.data, scenario.model.theta
    missing: list[InputError] = []
    if not data.positions:
        missing.append(OptionError("{cancel} needs to know where the sensors are: give {positions}"))
    try:
        model_for_positions([(0.0, 0.0), (1.0, 1.0)], scenario.model)
    except InputError as error:
        missing.append(error)
    if missing:
        raise OptionError(". ".join(["{}"] * len(missing)), *missing)
    if data.readings is None:
        return data
    refuse_to_cancel(data.limit or (), ())
    if data.score not in (None, "projection") or data.examples:
        raise OptionError(
            "{cancel} scores readings by their projection on model.theta: leave out {score} and {examples}"
        )
    assert theta is not None
    signal = list(theta) if isinstance(theta, tuple) else [theta]
    if data.direction and (len(signal) > 1 or signal[0] < 0):
        raise OptionError(
            "model.theta already says which way an object moves the readings: leave out {direction}, or "
            "give model.theta as one positive number, its length"
        )
    return replace(data, score="projection", direction=data.direction or signal)


def survey_model(scenario: Scenario, workload: Workload) -> SurveyModel:
    if isinstance(workload, FieldWorkload) and workload.field:
        return model_for_field(workload.field, scenario.model)
    return model_for_roster(scenario, workload.roster, workload.positions)


def model_for_roster(
    scenario: Scenario, roster: Sequence[str], positions: Mapping[str, tuple[float, float]]
) -> SurveyModel:
    """The scenario's [model], for real sensors at these positions."""
    if unplaced := [name for name in roster if name not in positions]:
        raise OptionError("{cancel} needs every sensor's position, and there is none for {}", named(unplaced))
    return model_for_positions([positions[name] for name in roster], scenario.model)
