"""One row for each sensor and epoch, where the data has several, has none, or comes at irregular times."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
from msgspec.structs import replace as with_flags
from numpy.typing import NDArray

from deploy.inputs import limits
from deploy.inputs.description import EMPTY
from deploy.inputs.diagnostics import Diagnostics, error_at, listing, quote
from deploy.inputs.records import Integers, Mask, Records, distinct_stamps, unpack_place
from deploy.inputs.spec import DataSpec
from nodes.errors import InputError
from nodes.scoring.scores import Floats
from nodes.text import counted

_FEW = 3


class RepeatsError(InputError):
    """A sensor has two readings in one epoch, and no flag says which to keep."""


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
        error, is_systematic = _conflict(records, continues)
        if is_systematic or spec.repeats or not spec.by_extremes:
            raise error
        # That score takes each epoch's last reading, as it does live.
        spec = with_flags(spec, repeats="last")
    return _one_of_each(records, continues, spec, diagnostics, by_modality)


def _one_of_each(
    records: Records, continues: Mask, spec: DataSpec, diagnostics: Diagnostics, by_modality: bool
) -> Records:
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


def _conflict(records: Records, continues: NDArray[np.bool_]) -> tuple[InputError, bool]:
    """The refusal, and whether so many rows repeat that they may be of different sensors or modalities."""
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
                f"Name the columns that tell them apart{_suspects(records)} "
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
    return RepeatsError(*error_at(file, line, f"{cause}; {advice}").args), is_systematic


def _suspects(records: Records) -> str:
    """The columns that may be names: those that were not used, and those of whole numbers."""
    sample = np.nan_to_num(records.values[:1000])
    names = [
        name for name, values in zip(records.modalities, sample.T, strict=True) if not (values % 1).any()
    ]
    names += [
        column.name
        for column in records.description.columns or ()
        if column.role in ("not used", "left out") and column.reason != EMPTY
    ]
    return f" (perhaps {listing(names)})" if names else ""


def _average(records: Records, kept: Records, starts: Integers) -> None:
    present = np.add.reduceat(~np.isnan(records.values), starts, dtype=np.int64)
    totals = np.add.reduceat(np.nan_to_num(records.values), starts)
    kept.values[:] = np.where(present > 0, totals / np.maximum(present, 1), np.nan)
    if records.labels is not None and kept.labels is not None:
        kept.labels[:] = np.maximum.reduceat(records.labels, starts)


def hold_values(records: Records, spec: DataSpec, diagnostics: Diagnostics) -> Records:
    """From each row to the next, or for as long as --hold says. A row with no reading ends the holding."""
    if not records.has_epochs:
        raise InputError(f"{records.path}: --hold needs a column of times; name it with --epoch-column")
    length = spec.epoch_microseconds()
    grid = _grid(records, length and _ticks(records, length / 1e6))
    starts = grid.searchsorted(records.stamps)
    ends = np.append(np.where(np.diff(records.sensors) == 0, starts[1:], len(grid)), len(grid))
    if (limit := _hold_ticks(records, spec)) is not None:
        ends = np.minimum(ends, grid.searchsorted(records.stamps + limit, "right"))
    counts = ends - starts
    total = int(counts.sum())
    _check_size(records, total)
    rows = np.repeat(np.arange(len(counts)), counts)
    stamps = grid[np.arange(total) - np.repeat(np.cumsum(counts) - counts - starts, counts)]
    held = replace(records.take(rows), times=stamps, stamps=stamps, is_held=True)
    if len(records.modalities) > 1:
        sources = _last_of_each_modality(records)[rows]
        held = replace(held, values=np.take_along_axis(records.values, sources, axis=0))
        if limit is not None:
            held.values[stamps[:, None] - records.stamps[sources] > limit] = np.nan
    if added := int((counts - 1)[records.has_value()].sum()):
        why = "" if spec.holds else "; the times are those of changes, and --hold 0 leaves the gaps"
        diagnostics.notes.append(f"{records.path}: held the last value for {counted(added, 'reading')}{why}")
    if added > total / 2 and not spec.epoch_length:
        diagnostics.warnings.append(
            f"{records.path}: every change of any sensor makes an epoch, so {added / total:.0%} of the "
            "readings are held ones; give --epoch-length for epochs of one length"
        )
    return held


def _grid(records: Records, length: int | None) -> Integers:
    """Every epoch from the first to the last, if they have a step; otherwise those that some row has."""
    stamps = np.unique(records.stamps)
    span = int(stamps[-1]) - int(stamps[0])
    step = length or int(np.gcd.reduce(np.diff(stamps)))
    if step <= 0 or (not length and span // step >= 2 * len(stamps)):
        return stamps
    _check_size(records, span // step)
    return np.arange(span // step + 1) * step + int(stamps[0])


def _check_size(records: Records, rows: int) -> None:
    if rows > limits.MAX_ROWS or rows * len(records.modalities) > limits.MAX_VALUES:
        raise InputError(
            f"{records.path}: holding each value makes {rows:,} readings, which is over the limit; "
            "give a longer --epoch-length, or a shorter --hold"
        )


def _hold_ticks(records: Records, spec: DataSpec) -> int | None:
    if spec.hold_s is None:
        return None
    if records.tick_s is None:
        raise InputError(
            f"{records.path}: its epochs are numbers and not times, so --hold can only be 0 or forever"
        )
    return int(min(spec.hold_s / records.tick_s + 1e-6, float(np.ptp(records.stamps))))


def _last_of_each_modality(records: Records) -> Integers:
    """For each row and modality, the row that set it: one that changes a modality leaves the others."""
    is_fresh = np.append(True, np.diff(records.sensors) != 0) | ~records.has_value()
    rows = np.arange(len(is_fresh))[:, None]
    return np.maximum.accumulate(np.where(~np.isnan(records.values) | is_fresh[:, None], rows, 0))


# Clocks agree if each sensor has a reading at about as many of the times as its own rate would give.
_AGREEING = 1.5
# Times are regular if this share of their steps are whole multiples of the usual one.
_REGULAR = 0.9
_MOST_HELD_ROWS = 2_000_000
ROUND_LENGTHS_S = {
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


def steps_of(times: Integers) -> Floats:
    return np.diff(times.view(np.uint64)).astype(np.float64)


def usual_step(steps: Floats) -> float:
    # A radio may send each reading several times in a burst.
    return float(np.median(steps[steps >= np.quantile(steps, 0.75, method="lower") / 10]))


def suited_length(records: Records, must_be_regular: bool = False) -> str | None:
    """None if the sensors' clocks agree. Else a round length in which most sensors have a reading."""
    times = [records.times[span] for span in records.spans().values()]
    usual = [step for own in times if len(own) > 1 and (step := usual_step(steps_of(own)))]
    if records.tick_s is None or not usual:
        return None
    every = distinct_stamps(records.times)
    agree = len(every) <= _AGREEING * max(map(len, times)) and max(usual) <= _AGREEING * min(usual)
    multiples = steps_of(every) / min(usual)
    is_regular = np.mean(np.abs(multiples - multiples.round().clip(1)) < 0.1) >= _REGULAR
    if agree and (is_regular or not must_be_regular):
        return None
    wanted = float(np.quantile(usual, 0.75, method="higher")) * records.tick_s
    if records.is_held:
        # It needs no reading in each epoch, but has a row in each.
        least = float(every[-1] - every[0]) * len(times) / _MOST_HELD_ROWS
        wanted = max(float(np.quantile(usual, 0.25, method="higher")), least) * records.tick_s
    return next((name for name, length in ROUND_LENGTHS_S.items() if length >= 0.95 * wanted), "30d")


def binned(records: Records, length_s: float) -> Integers:
    """The start of the epoch of that length in which each row falls."""
    ticks = _ticks(records, length_s)
    return records.times // ticks * ticks


def _ticks(records: Records, seconds: float) -> int:
    return max(round(seconds / (records.tick_s or 1)), 1)


def on_regular_epochs(records: Records, spec: DataSpec, said: Diagnostics) -> tuple[Records, DataSpec]:
    """Bin irregular times, as if --epoch-length had been given. The spec comes back with that flag."""
    if spec.epoch_length or not (length := suited_length(records.without_gaps(), must_be_regular=True)):
        return records, spec
    said.notes.append(f"{records.path}: the times are irregular, so an epoch is {length}; see --epoch-length")
    spec = with_flags(spec, epoch_length=length, repeats=spec.repeats or "last")
    records = replace(records, stamps=binned(records, ROUND_LENGTHS_S[length]))
    return settle_repeats(records, spec, said, by_modality=True), spec
