"""What a file holds, as a run would read it, and the flags to run it with."""

from dataclasses import replace
from pathlib import Path

import msgspec
import numpy as np
from msgspec.structs import replace as with_flags

from coordinator.workload import EpochLabel
from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.epochs import ROUND_LENGTHS_S, binned, suited_length, usual_step
from deploy.inputs.reader import Request, read_records
from deploy.inputs.records import Records, distinct_stamps, steps_of
from deploy.inputs.repeats import RepeatsError
from deploy.inputs.sources import read_table
from deploy.inputs.spec import READINGS_FIELDS, STDIN, DataSpec
from deploy.inputs.warnings import warn_of_angles, warn_of_names
from deploy.inputs.watched import watched_in
from nodes.errors import InputError
from nodes.inputs import vocabulary
from nodes.inputs.description import Column, Description, Kind
from nodes.inputs.headings import key
from nodes.scoring.calibration import least_calibration
from nodes.scoring.learning import DEFAULT_SPAN

# A step this many times the usual one is a gap.
_GAP = 1.5
_STOPS = "a run would stop here"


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
    description: Description


def inspect_data(path: str | None, spec: DataSpec) -> tuple[Inspection, Records]:
    """Also gives the readings at their own times. `path` is of either kind, unless `spec` names one."""
    spec.check_values()
    if len([given for given in (path, spec.pvalues, spec.readings) if given is not None]) != 1:
        raise InputError("give one file or folder to inspect")
    origin = path or spec.pvalues or spec.readings or ""
    if origin == STDIN:
        raise InputError("inspect reads files, and not standard input")
    kind, records, diagnostics = _read_either(Path(origin), spec)
    watched_in(records, spec, diagnostics)
    own = records
    if spec.epoch_length or records.is_held:
        flags = with_flags(spec, epoch_length=None, hold="0", repeats="first")
        own = read_records(Request(Path(origin), kind, flags), Diagnostics())
    own = own.without_gaps()
    if not len(own.sensors):
        raise InputError(f"{origin}: all the {kind} are missing")
    if own.decimals:
        own = replace(own, values=np.array(own.decimals, float)[own.values.astype(int)])
    sensors = [_sensor(name, own, span) for name, span in own.spans().items()]
    suggested = _suggestions(replace(own, is_held=records.is_held), kind, spec)
    if any(warning.startswith(_STOPS) for warning in diagnostics.warnings):
        suggested.setdefault("repeats", "mean" if kind == "readings" else "first")
    inspection = Inspection(
        path=origin,
        kind=kind,
        columns=[_shown(column, records.left_out) for column in records.description.columns or ()],
        modalities=records.modalities,
        sensors=sensors,
        epochs=len(distinct_stamps(records.stamps)),
        in_seconds=own.tick_s is not None,
        left_out=records.left_out,
        notes=diagnostics.notes,
        warnings=[*diagnostics.warnings, *warn_of_names(records.names), *warn_of_angles(records)],
        suggested=suggested,
        description=records.description,
    )
    return inspection, own


def _shown(column: Column, left_out: dict[str, str]) -> Column:
    if column.name in left_out:
        return Column(column.name, "left out", left_out[column.name])
    return Column(column.name, column.role, column.reason or "by the description")


def outline_of(path: Path, spec: DataSpec) -> Description:
    """For a file that the guess fails on: as much as could be made out, for the user to complete."""
    try:
        table = read_table(path, "readings", spec, Diagnostics())
    except InputError:
        return Description(format="delimited", delimiter=",", header_rows=[1], first_row=2)
    return with_flags(table.layout, columns=[Column(name, "not used") for name in table.headings])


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
    if not any(key(name) in vocabulary.P_VALUE[0] for name in records.description.having("p-values")):
        diagnostics.notes.append("every value is from 0 to 1; if they are not p-values, say --readings")
    return "p-values", records, diagnostics


def _read(path: Path, kind: Kind, spec: DataSpec) -> tuple[Records, Diagnostics]:
    """Repeats stop a run, but are just what a look at the columns may explain."""
    diagnostics = Diagnostics()
    try:
        return read_records(Request(path, kind, spec), diagnostics), diagnostics
    except RepeatsError as error:
        diagnostics = Diagnostics(warnings=[f"{_STOPS}: {error}"])
        return read_records(Request(path, kind, with_flags(spec, repeats="first")), diagnostics), diagnostics


def _sensor(name: str, records: Records, span: slice) -> Sensor:
    times = records.times[span]
    if not len(times):
        return Sensor(name, 0)
    first, last = (records.epoch_label(int(time)) for time in (times[0], times[-1]))
    if len(times) < 2:
        return Sensor(name, 1, first, last)
    steps = steps_of(times) * (records.tick_s or 1.0)
    usual = usual_step(steps)
    gaps = steps[steps > _GAP * usual]
    longest = float(f"{gaps.max():.6g}") if len(gaps) else None
    return Sensor(name, len(times), first, last, float(f"{usual:.6g}"), len(gaps), longest)


def _suggestions(records: Records, kind: Kind, spec: DataSpec) -> dict[str, str | int]:
    if kind == "readings" and not spec.given("learn", "calibration", "calibrate"):
        if spec.needs_a_calibration:
            size = spec.epoch_microseconds() or ROUND_LENGTHS_S.get(suited_length(records) or "", 0) * 1e6
            stamps = binned(records, size / 1e6)
            usual = int(np.median([len(np.unique(stamps[span])) for span in records.spans().values()]))
            spec = with_flags(spec, calibrate=max(usual // 2, least_calibration(spec.score, spec.baseline)))
            return _suggestions(records, kind, spec) | {"calibrate": spec.calibrate or 0}
        return {"learn": DEFAULT_SPAN}
    # The score `extremes` chooses its own epochs.
    if spec.by_extremes or spec.epoch_length or not (length := suited_length(records)):
        return {}
    stamps = binned(records, ROUND_LENGTHS_S[length])
    shares_epochs = ((np.diff(stamps) == 0) & (np.diff(records.sensors) == 0)).any()
    if shares_epochs and not (spec.repeats or records.is_held):
        return {"epoch_length": length, "repeats": "mean" if kind == "readings" else "first"}
    return {"epoch_length": length}
