"""Several rows for one sensor and epoch."""

from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from deploy.inputs.diagnostics import Diagnostics, error_at, quote
from deploy.inputs.records import Integers, Records, unpack_place
from deploy.inputs.spec import DataSpec
from nodes.errors import InputError
from nodes.text import counted


def settle_repeats(records: Records, spec: DataSpec, diagnostics: Diagnostics) -> Records:
    """One row for each sensor and epoch. The rows come sorted by sensor, then time, then place."""
    if not _continues(records).any():
        return records
    distinct = _without_copies(records, keep_last=spec.repeats == "last")
    if dropped := len(records.sensors) - len(distinct.sensors):
        diagnostics.notes.append(
            f"{records.path}: dropped {counted(dropped, 'row')} that repeated another or added nothing"
        )
    records, continues = distinct, _continues(distinct)
    if not continues.any():
        return records
    if spec.repeats in (None, "refuse"):
        raise _conflict(records, continues)
    starts = np.flatnonzero(~continues)
    ends = np.append(starts[1:], len(continues))
    several = np.flatnonzero(ends - starts > 1)
    diagnostics.notes.append(
        f"{records.path}: kept the {spec.repeats} of a sensor's readings in an epoch, "
        f"{counted(len(several), 'time')}"
    )
    kept = records.take(ends - 1 if spec.repeats == "last" else starts)
    if spec.repeats == "mean":
        _average(records, kept, starts)
        if records.decimals is not None and kept.decimals is not None:
            diagnostics.warnings.append(
                "a mean of p-values is not a p-value, so the FDR can exceed γ; prefer --repeats first"
            )
            for group in several:
                decimals = records.decimals[starts[group] : ends[group]].tolist()
                kept.decimals[group] = str(sum(map(Decimal, decimals)) / len(decimals))
    return kept


def _continues(records: Records) -> NDArray[np.bool_]:
    """Whether each row has the sensor and the epoch of the row before."""
    return np.append(False, (np.diff(records.sensors) == 0) & (np.diff(records.stamps) == 0))


def _without_copies(records: Records, keep_last: bool) -> Records:
    """Drop exact repeats, and empty rows beside a reading."""
    continues = _continues(records)
    rows = np.flatnonzero(continues | np.append(continues[1:], False))
    groups = np.cumsum(~continues)[rows]
    values = records.values[rows]
    # No reading is infinite, so this makes missing values equal to each other.
    columns = [groups, records.times[rows], *np.nan_to_num(values, nan=np.inf).T]
    if records.labels is not None:
        columns.append(records.labels[rows])
    if records.decimals is not None:
        codes: dict[Decimal, int] = {}
        exact = [Decimal(text.replace("nan", "2")) for text in records.decimals[rows].tolist()]
        columns.append(np.array([codes.setdefault(p, len(codes)) for p in exact]))
    order = np.lexsort(columns)
    copies = np.logical_and.reduce([column[order][1:] == column[order][:-1] for column in columns])
    empty = ~records.has_value()[rows]
    keep = np.ones(len(continues), bool)
    spare = (order[:-1] if keep_last else order[1:])[copies]
    keep[rows[spare[~empty[spare]]]] = False
    keep[rows[empty & (np.isin(groups, groups[~empty]) | continues[rows])]] = False
    return records.take(keep)


def _conflict(records: Records, continues: NDArray[np.bool_]) -> InputError:
    rows = np.flatnonzero(continues)
    row = rows[np.argmin(records.places[rows])]
    (file, line), (other_file, other_line) = (
        unpack_place(records.files, records.places[r]) for r in (row, row - 1)
    )
    other = f"line {other_line}" if other_file == file else f"{other_file}, line {other_line}"
    name = quote(records.names[records.sensors[row]])
    advice = "keep one with --repeats first, last or mean"
    if records.has_epochs:
        if len(records.names) == 1:
            advice = f"if there are several sensors, name their column with --sensor-column, or else {advice}"
        epoch = records.epoch_label(int(records.stamps[row]))
        cause = f"sensor {name} has a different reading for epoch {epoch} on {other}"
    else:
        cause, advice = (
            f"sensor {name} has a different p-value on {other}",
            f"name the epochs with --epoch-column, or {advice}",
        )
    return error_at(file, line, f"{cause}; {advice}")


def _average(records: Records, kept: Records, starts: Integers) -> None:
    present = np.add.reduceat(~np.isnan(records.values), starts, dtype=np.int64)
    totals = np.add.reduceat(np.nan_to_num(records.values), starts)
    kept.values[:] = np.where(present > 0, totals / np.maximum(present, 1), np.nan)
    if records.labels is not None and kept.labels is not None:
        kept.labels[:] = np.maximum.reduceat(records.labels, starts)
