"""Applying what a description says of whole series: codes for no reading, and running totals."""

from dataclasses import replace
from itertools import compress

import numpy as np

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.records import Records, steps_of
from deploy.inputs.spec import DataSpec
from nodes.errors import OptionError, remark
from nodes.inputs.cells import Numbers
from nodes.inputs.codes import ask_about, blank_code, guess_codes
from nodes.inputs.description import Code, Description, Total
from nodes.inputs.totals import increments
from nodes.inputs.wording import error_at, quote


def without_codes(records: Records, spec: DataSpec, said: Diagnostics) -> Records:
    """Raises InputError for a code that may as well be a reading."""
    numbers, known, series = Numbers(spec.missing), records.description.no_reading, records.series()
    normal = spec.calibrate or 0
    guessed, doubts = guess_codes(series, records.modalities, numbers, normal) if known is None else ([], [])
    for sensor, column, value, others, _ in doubts[:1]:
        row = records.spans()[sensor].start + np.argmax(series[sensor][:, column] == value)
        where = quote(records.modalities[column]), quote(sensor)
        cause = OptionError("in {} of sensor {}, {}", *where, ask_about(value, others))
        raise error_at(*records.locate(records.origins[row]), cause)
    for code in [*map(Code, sorted(numbers.codes)), *(known or ())]:
        said.notes += [f"{records.path}: {each}" for each in blank_code(series, records.modalities, code)]
    for code in guessed:
        for each in blank_code(series, records.modalities, code):
            said.warnings.append(remark("{}: {}; if it is one, say {missing} none", records.path, each))
    return replace(records, description=records.description.filled_from(Description(no_reading=guessed)))


def apply_total(records: Records, total: Total, normal: int) -> None:
    """In place: it becomes its increments if it is scored, and else no reading."""
    spans = records.spans() if total.modality in records.modalities else {}
    for span in (span for name, span in spans.items() if total.sensors is None or name in total.sensors):
        column = records.modalities.index(total.modality)
        own, gaps = records.values[span, column], steps_of(records.stamps[span])
        if records.extremes is not None:
            records.extremes[span, :, column] = np.nan
        if total.scored and len(gaps):
            # What was used during a gap is shared among the readings that it lacks.
            own[:] = increments(own, [1, *map(int, np.rint(gaps / max(np.median(gaps), 1)).clip(1))], normal)
        else:
            own[:] = np.nan


def without_empty(records: Records, are_series: bool, reason: str) -> Records:
    """Leaves out the modalities that have no value, and such sensors if they `are_series`."""
    lacks = np.isnan(records.values)
    if not lacks.any() or not (filled := np.array([not column.all() for column in lacks.T])).any():
        return records
    left = list(compress(records.modalities, ~filled))
    records = records.with_modalities(filled)
    if are_series:
        stays = np.bincount(records.sensors, records.has_value(), len(records.names)) > 0
        left += compress(records.names, ~stays)
        records = records.with_sensors(stays)
    return replace(records, left_out=records.left_out | dict.fromkeys(left, reason))
