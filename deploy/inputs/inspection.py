"""What a file holds, as a run would read it, and the flags to run it with."""

import math
from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace as with_flags

from coordinator.workload import EpochLabel
from deploy.inputs import vocabulary
from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.headings import key
from deploy.inputs.reader import read_records
from deploy.inputs.records import Integers, Records, distinct_stamps
from deploy.inputs.series.repeats import RepeatsError
from deploy.inputs.spec import READINGS_FIELDS, STDIN, DataSpec, Kind
from deploy.inputs.warnings import warn_of_names
from nodes.calibration import MIN_CALIBRATION
from nodes.errors import InputError

# A step this many times the usual one is a gap.
_GAP = 1.5
# Clocks agree if each sensor has a reading at about as many of the times as its own rate would give.
_AGREEING = 1.5
_ROUND_LENGTHS_S = {
    f"{count}{unit}": count * size
    for unit, size, counts in [
        ("ms", 0.001, (1, 2, 5, 10, 20, 50, 100, 200, 500)),
        ("s", 1, (1, 2, 3, 5, 6, 10, 15, 20, 30)),
        ("m", 60, (1, 2, 3, 5, 10, 15, 20, 30)),
        ("h", 3600, (1, 2, 3, 6, 12)),
        ("d", 86_400, (1, 2, 7, 30)),
    ]
    for count in counts
}


class Column(msgspec.Struct, frozen=True):
    name: str
    role: str
    reason: str


class Sensor(msgspec.Struct, frozen=True):
    """Steps and gaps are in seconds if the epochs are times, and else in the epochs' own numbers."""

    name: str
    readings: int
    first: EpochLabel | None = None
    last: EpochLabel | None = None
    step: float | None = None
    gaps: int = 0
    longest_gap: float | None = None


class Inspection(msgspec.Struct, frozen=True, kw_only=True):
    path: str
    kind: Kind
    columns: list[Column]
    modalities: list[str]
    sensors: list[Sensor]
    epochs: int
    in_seconds: bool
    left_out: dict[str, str]
    notes: list[str]
    warnings: list[str]
    # The flags that a run needs besides those that were given, by their keys.
    suggested: dict[str, str | int]


def inspect_data(path: str | None, spec: DataSpec, gamma: float) -> tuple[Inspection, Records]:
    """Also gives the readings at their own times. `path` is of either kind, unless `spec` names one."""
    spec.check_values()
    if len([given for given in (path, spec.pvalues, spec.readings) if given is not None]) != 1:
        raise InputError("give one file or folder to inspect")
    origin = path or spec.pvalues or spec.readings or ""
    if origin == STDIN:
        raise InputError("inspect reads files, and not standard input")
    kind, records, diagnostics = _read_either(Path(origin), spec)
    own = records
    if spec.epoch_length or records.is_held:
        flags = with_flags(spec, epoch_length=None, fill=False, repeats="first")
        own = read_records(Path(origin), kind, flags, Diagnostics(), arrow=True)
    own = own.without_gaps()
    if not len(own.sensors):
        raise InputError(f"{origin}: all the {kind} are missing")
    sensors = [_sensor(name, own, span) for name, span in own.spans().items()]
    inspection = Inspection(
        path=origin,
        kind=kind,
        columns=[Column(*column) for column in diagnostics.columns.values()],
        modalities=records.modalities,
        sensors=sensors,
        epochs=len(distinct_stamps(records.stamps)),
        in_seconds=own.tick_s is not None,
        left_out=diagnostics.left_out,
        notes=diagnostics.notes,
        warnings=[*diagnostics.warnings, *warn_of_names(records.names)],
        suggested=_suggestions(replace(own, is_held=records.is_held), sensors, kind, spec, gamma),
    )
    return inspection, own


def _read_either(path: Path, spec: DataSpec) -> tuple[Kind, Records, Diagnostics]:
    if spec.pvalues is not None or spec.p_column:
        return "p-values", *_read(path, "p-values", spec)
    if spec.readings is not None or spec.given(*READINGS_FIELDS):
        return "readings", *_read(path, "readings", spec)
    try:
        records, diagnostics = _read(path, "p-values", spec)
    except InputError as refusal:
        records, diagnostics = _read(path, "readings", spec)
        if any(key(name) in vocabulary.P_VALUE[0] - {"p"} or name == "p" for name in records.modalities):
            raise refusal from None
        return "readings", records, diagnostics
    if not any(key(name) in vocabulary.P_VALUE[0] for name in diagnostics.columns):
        diagnostics.notes.append("every value is from 0 to 1; if they are not p-values, say --readings")
    return "p-values", records, diagnostics


def _read(path: Path, kind: Kind, spec: DataSpec) -> tuple[Records, Diagnostics]:
    """Repeats stop a run, but are just what a look at the columns may explain."""
    diagnostics = Diagnostics()
    try:
        return read_records(path, kind, spec, diagnostics, arrow=True), diagnostics
    except RepeatsError as error:
        diagnostics = Diagnostics(warnings=[f"a run would stop here: {error}"])
        return read_records(
            path, kind, with_flags(spec, repeats="first"), diagnostics, arrow=True
        ), diagnostics


def _sensor(name: str, records: Records, span: slice) -> Sensor:
    times = records.times[span]
    if not len(times):
        return Sensor(name, 0)
    first, last = (records.epoch_label(int(time)) for time in (times[0], times[-1]))
    if len(times) < 2:
        return Sensor(name, 1, first, last)
    steps = np.diff(times.view(np.uint64)).astype(np.float64) * (records.tick_s or 1.0)
    # A radio may send each reading several times in a burst.
    usual = float(np.median(steps[steps >= np.quantile(steps, 0.75, method="lower") / 10]))
    gaps = steps[steps > _GAP * usual]
    longest = float(f"{gaps.max():.6g}") if len(gaps) else None
    return Sensor(name, len(times), first, last, float(f"{usual:.6g}"), len(gaps), longest)


def _suggestions(
    records: Records, sensors: list[Sensor], kind: Kind, spec: DataSpec, gamma: float
) -> dict[str, str | int]:
    suggested: dict[str, str | int] = {}
    length = spec.epoch_microseconds()
    if length is None and (name := _epoch_length(records, sensors)):
        suggested["epoch_length"], length = name, round(_ROUND_LENGTHS_S[name] * 1e6)
    stamps: Integers = (
        records.times // max(round(length / 1e6 / (records.tick_s or 1)), 1) if length else records.times
    )
    is_new = np.append(True, (np.diff(stamps) != 0) | (np.diff(records.sensors) != 0))
    if "epoch_length" in suggested and not (is_new.all() or spec.repeats or records.is_held):
        suggested["repeats"] = "mean" if kind == "readings" else "first"
    if kind == "readings" and not spec.given("calibration", "calibrate"):
        usual = int(np.median(np.bincount(records.sensors[is_new])[np.unique(records.sensors)]))
        enough = max(10 * math.ceil(len(sensors) / gamma), 1000)
        suggested["calibrate"] = max(min(usual // 2, enough), MIN_CALIBRATION + (spec.baseline or 0))
    return suggested


def _epoch_length(records: Records, sensors: list[Sensor]) -> str | None:
    """None if the clocks agree. Else a round length in which most sensors have a reading."""
    steps = [sensor.step for sensor in sensors if sensor.step]
    most = max(sensor.readings for sensor in sensors)
    is_aligned = len(distinct_stamps(records.times)) <= _AGREEING * most and max(
        steps, default=0
    ) <= _AGREEING * min(steps, default=0)
    if records.tick_s is None or not steps or is_aligned:
        return None
    # A value that is held needs no reading in each epoch.
    wanted = float(np.quantile(steps, 0.25 if records.is_held else 0.75, method="higher"))
    return next((name for name, length in _ROUND_LENGTHS_S.items() if length >= 0.95 * wanted), "30d")
