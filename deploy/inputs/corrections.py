"""Applying what a description says of whole series: codes for no reading, and running totals."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from deploy.inputs.cells import Declared, Meter, ask_about, spell
from deploy.inputs.description import Code, Description, Total
from deploy.inputs.diagnostics import listing, quote
from deploy.inputs.guess.series import guess_codes, guess_totals
from deploy.inputs.records import Integers, Records, records_of_grid
from deploy.inputs.spec import DataSpec
from nodes.scoring.scores import Floats
from nodes.text import counted


def blank_code(records: Records, code: Code) -> Iterator[str]:
    """In place. Gives a remark for each modality that had the code."""
    for column, modality in enumerate(records.modalities):
        if code.modality not in (None, modality):
            continue
        rows = np.flatnonzero(records.values[:, column] == code.value)
        if code.sensors is not None:
            rows = rows[np.isin(records.names, code.sensors)[records.sensors[rows]]]
        if len(rows):
            records.values[rows, column] = np.nan
            names = [records.names[sensor] for sensor in np.unique(records.sensors[rows])]
            yield (
                f"{quote(modality)} is {spell(code.value)} {counted(len(rows), 'time')}, "
                f"at sensor{'s' * (len(names) > 1)} {listing(names)}, and that was taken for no reading"
            )


def apply_totals(records: Records, totals: list[Total], calibrate: int | None) -> list[str]:
    """In place: each becomes its increments if it is scored, and else no reading. Gives remarks."""
    remarks, spans = [], records.spans()
    for total in (each for each in totals if each.modality in records.modalities):
        column = records.modalities.index(total.modality)
        for span in spans.values() if total.sensors is None else filter(None, map(spans.get, total.sensors)):
            own = records.values[span, column]
            own[:] = (
                _increments(own, records.stamps[span], calibrate) if total.scored and len(own) > 1 else np.nan
            )
        where = "" if total.sensors is None else f" of {listing(total.sensors)}"
        remarks += [f"{quote(total.modality)}{where} is a total, so its increments are scored"] * total.scored
    return remarks


def _increments(totals: Floats, stamps: Integers, calibrate: int | None) -> Floats:
    # What was used during a gap is shared among the readings that it lacks.
    gaps = np.diff(stamps.view(np.uint64)).astype(float)
    steps = [1, *map(int, np.rint(gaps / max(float(np.median(gaps)), 1)).clip(1).tolist())]
    increments = np.array(list(map(Meter().increment, totals.tolist(), steps)))
    # A reading with no increment, as the very first, still counts toward --calibrate.
    first = np.flatnonzero(~np.isnan(totals))[: calibrate or 0]
    if not (lacks := np.isnan(increments[first])).all():
        increments[first[lacks]] = np.quantile(increments[first[~lacks]], 0.5, method="lower")
    return increments


def without_empty(records: Records, are_series: bool) -> tuple[Records, list[str]]:
    """Less the modalities that have no value, and such sensors if they `are_series`; and their names."""
    has = ~np.isnan(records.values)
    filled, left = np.array([column.any() for column in has.T]), list[str]()
    if filled.any() and not filled.all():
        left += compress(records.modalities, ~filled)
        modalities = list(compress(records.modalities, filled))
        records = replace(records, modalities=modalities, values=records.values[:, filled])
    if are_series and filled.any():
        stays = np.bincount(records.sensors, records.has_value(), len(records.names)) > 0
        if not stays.all():
            left += compress(records.names, ~stays)
            records = records.take(stays[records.sensors])
            sensors = (np.cumsum(stays, dtype=np.int32) - 1)[records.sensors]
            records = replace(records, names=list(compress(records.names, stays)), sensors=sensors)
    return records, left


def corrected_sample(
    sample: list[dict[str, float]], sensor: str, description: Description, spec: DataSpec
) -> tuple[Description, list[dict[str, float]], list[str]]:
    """A live calibration's description with its codes and totals, its rows as they then read, and notes."""
    modalities = list(dict.fromkeys(name for values in sample for name in values))
    grid = np.array([[[values.get(name, np.nan) for name in modalities]] for values in sample])
    records = records_of_grid("", grid, [sensor], modalities)
    codes, doubts = guess_codes(records, Declared(spec.missing))
    description = description.filled_from(Description(no_reading=codes))
    notes = [ask_about(code, others) for _, _, code, others in doubts]
    notes += [remark for code in description.no_reading or () for remark in blank_code(records, code)]
    description = description.filled_from(
        Description(totals=guess_totals(records, False, bool(spec.modalities)))
    )
    notes += apply_totals(records, description.totals or [], len(sample))
    records = without_empty(records, False)[0]
    return (
        description,
        [dict(zip(records.modalities, row, strict=True)) for row in records.values.tolist()],
        notes,
    )
