"""Several rows for one sensor and epoch."""

from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from deploy.inputs.diagnostics import Diagnostics, error_at, listing, quote
from deploy.inputs.records import Integers, Records, unpack_place
from deploy.inputs.roles.roles import EMPTY, LEFT_OUT, UNUSED
from deploy.inputs.spec import DataSpec
from nodes.errors import InputError
from nodes.scores import Floats
from nodes.text import counted

_FEW = 3


class RepeatsError(InputError):
    """A sensor has two readings in one epoch, and no flag says which to keep."""

    # So many rows are like that, that they may be of different sensors or modalities.
    is_systematic = False


def settle_repeats(
    records: Records, spec: DataSpec, diagnostics: Diagnostics, by_modality: bool = False
) -> Records:
    """One row for each sensor and epoch. The rows come sorted by sensor, then time, then place.

    With `by_modality`, as where most rows have only some, the first or last is taken of each one.
    """
    if not _continues(records).any():
        return records
    by_modality |= bool(np.isnan(records.values).any(axis=1).mean() > 0.5)
    distinct = _without_copies(records, keep_last=spec.repeats == "last")
    if dropped := len(records.sensors) - len(distinct.sensors):
        diagnostics.notes.append(
            f"{records.path}: dropped {counted(dropped, 'row')} that repeated another or added nothing"
        )
    records = _with_halves_joined(distinct)
    if joined := len(distinct.sensors) - len(records.sensors):
        diagnostics.notes.append(
            f"{records.path}: joined {counted(joined, 'row')} to the other modalities of the same epoch"
        )
    continues = _continues(records)
    if not continues.any():
        return records
    if spec.repeats in (None, "refuse"):
        raise _conflict(records, continues, diagnostics)
    starts = np.flatnonzero(~continues)
    ends = np.append(starts[1:], len(continues))
    several = np.flatnonzero(ends - starts > 1)
    diagnostics.notes.append(
        f"{records.path}: kept the {spec.repeats} of a sensor's readings in an epoch, "
        f"{counted(len(several), 'time')}"
    )
    kept = records.take(ends - 1 if spec.repeats == "last" else starts)
    if by_modality and spec.repeats != "mean" and records.decimals is None:
        kept.values[:] = _of_each_modality(records, starts, last=spec.repeats == "last")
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
    sensors, stamps = records.sensors, records.stamps
    return np.append(False, (sensors[1:] == sensors[:-1]) & (stamps[1:] == stamps[:-1]))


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


def _with_halves_joined(records: Records) -> Records:
    """An epoch's rows become one, where no modality has two values in them."""
    continues = _continues(records)
    if len(records.modalities) < 2 or not continues.any():
        return records
    starts, groups = np.flatnonzero(~continues), np.cumsum(~continues) - 1
    highs = np.fmax.reduceat(records.values, starts)
    agree = ~(highs > np.fmin.reduceat(records.values, starts)).any(axis=1)
    is_partial = (np.isnan(records.values) & ~np.isnan(highs)[groups]).any(axis=1)
    joins = (agree & np.logical_or.reduceat(is_partial, starts))[groups]
    keep = ~(joins & continues)
    kept, joined = records.take(keep), joins[keep]
    kept.values[joined] = highs[groups[keep][joined]]
    if records.labels is not None and kept.labels is not None:
        kept.labels[joined] = np.maximum.reduceat(records.labels, starts)[groups[keep][joined]]
    return kept


def _of_each_modality(records: Records, starts: Integers, last: bool) -> Floats:
    """Each epoch's first or last value of each modality."""
    count = len(records.values)
    rows = np.where(np.isnan(records.values), -1 if last else count, np.arange(count)[:, None])
    chosen = (np.maximum if last else np.minimum).reduceat(rows, starts)
    values = np.take_along_axis(records.values, chosen.clip(0, count - 1), axis=0)
    return np.where((chosen < 0) | (chosen == count), np.nan, values)


def _conflict(records: Records, continues: NDArray[np.bool_], diagnostics: Diagnostics) -> InputError:
    rows = np.flatnonzero(continues)
    row = rows[np.argmin(records.places[rows])]
    (file, line), (other_file, other_line) = (
        unpack_place(records.files, records.places[r]) for r in (row, row - 1)
    )
    other = f"line {other_line}" if other_file == file else f"{other_file}, line {other_line}"
    name = quote(records.names[records.sensors[row]])
    advice, is_systematic = "keep one with --repeats first, last or mean", False
    if records.has_epochs:
        own = continues[records.sensors == records.sensors[row]]
        if records.times[row] != records.times[row - 1]:
            advice = "give --repeats mean, first or last, or a shorter --epoch-length"
        elif own.sum() * 4 > len(own) and own.sum() > _FEW:
            # Keeping one of each would throw away whole sensors or modalities.
            is_systematic = True
            advice = (
                f"{own.sum():,} of its {len(own):,} rows are like that, so they may be of different "
                "sensors or modalities. "
                f"Name the columns that tell them apart{_suspects(records, diagnostics)} "
                "with --sensor-column or --variable-column, or a finer time with --epoch-column. "
                "Only if they are one series, average them with --repeats mean"
            )
        elif len(records.names) == 1:
            advice = f"if there are several sensors, name their column with --sensor-column, or else {advice}"
        epoch = records.epoch_label(int(records.stamps[row]))
        cause = f"sensor {name} has a different reading for epoch {epoch} on {other}"
    else:
        cause, advice = (
            f"sensor {name} has a different p-value on {other}",
            f"name the epochs with --epoch-column, or {advice}",
        )
    error = RepeatsError(*error_at(file, line, f"{cause}; {advice}").args)
    error.is_systematic = is_systematic
    return error


def _suspects(records: Records, diagnostics: Diagnostics) -> str:
    """The columns that may be names: those that were not used, and those of whole numbers."""
    sample = np.nan_to_num(records.values[:1000])
    names = [
        name for name, values in zip(records.modalities, sample.T, strict=True) if not (values % 1).any()
    ]
    names += [
        name
        for name, role, why in diagnostics.columns.values()
        if role in (UNUSED, LEFT_OUT) and why != EMPTY
    ]
    return f" (perhaps {listing(names)})" if names else ""


def _average(records: Records, kept: Records, starts: Integers) -> None:
    present = np.add.reduceat(~np.isnan(records.values), starts, dtype=np.int64)
    totals = np.add.reduceat(np.nan_to_num(records.values), starts)
    kept.values[:] = np.where(present > 0, totals / np.maximum(present, 1), np.nan)
    if records.labels is not None and kept.labels is not None:
        kept.labels[:] = np.maximum.reduceat(records.labels, starts)
