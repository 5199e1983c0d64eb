"""One row for each sensor and epoch, where the data has several."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.records import Records
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Mask
from nodes.errors import OptionError, remark
from nodes.inputs.description import EMPTY
from nodes.inputs.wording import error_at, listing, quote
from nodes.text import counted

_FEW = 3


class RepeatsError(OptionError):
    """A sensor has two readings in one epoch, and no option says which to keep."""


def settle_repeats(records: Records, spec: DataSpec, said: Diagnostics, by_modality: bool) -> Records:
    """With `by_modality`, as where most rows have only some, the first or last is taken of each one."""
    if not _continues(records).any():
        return records
    by_modality |= bool(np.isnan(records.values).any(axis=1).mean() > 0.5)
    distinct = records.take(~_spare(records, keep_last=spec.repeats == "last"))
    if dropped := len(records) - len(distinct):
        rows = counted(dropped, "row")
        said.notes.append(f"{records.path}: dropped {rows} that repeated another or added nothing")
    records = _with_halves_joined(distinct)
    if joined := len(distinct) - len(records):
        rows = counted(joined, "row")
        said.notes.append(f"{records.path}: joined {rows} to the other modalities of the same epoch")
    if not (continues := _continues(records)).any():
        return records
    if spec.repeats in (None, "refuse"):
        error, is_systematic = _conflict(records, continues)
        if is_systematic or spec.repeats or not spec.by_extremes:
            raise error
    # The score `extremes` takes each epoch's last reading, as it does live.
    policy, times = spec.repeats or "last", counted(int((np.diff(continues.astype(int)) > 0).sum()), "time")
    said.notes.append(f"{records.path}: kept the {policy} of a sensor's readings in an epoch, {times}")
    if policy == "mean" and records.decimals:
        cause = "a mean of p-values is not a p-value, so the FDR can exceed γ; prefer {repeats} first"
        said.warnings.append(remark(cause))
    if policy == "mean" or by_modality:
        settled = _merged(records, continues, policy)
    else:
        settled = records.take(~np.append(continues[1:], False) if policy == "last" else ~continues)
    return settled if records.decimals else _with_extremes(settled, records, continues)


def _with_extremes(settled: Records, records: Records, continues: Mask) -> Records:
    """Whichever reading is kept, a spike beside it must still break a limit, and a switch keep its state."""
    starts, (least, most) = np.flatnonzero(~continues), records.least_and_most()
    extremes = np.stack([np.fmin.reduceat(least, starts), np.fmax.reduceat(most, starts)], axis=1)
    kept = settled.values
    if records.switches:
        kept = np.where(settled.cells_of(records.switches), _merged(records, continues, "last").values, kept)
    return replace(settled, values=kept, extremes=extremes)


def _continues(records: Records) -> Mask:
    """Whether each row has the sensor and the epoch of the row before."""
    sensors, stamps = records.sensors, records.stamps
    return np.append(False, (sensors[1:] == sensors[:-1]) & (stamps[1:] == stamps[:-1]))


def _exact(records: Records) -> pd.Series:
    places = records.values[:, 0]
    return pd.Series([Decimal(records.decimals[int(at)]) if at == at else None for at in places])


def _spare(records: Records, keep_last: bool) -> Mask:
    """Exact repeats, and empty rows beside a reading."""
    continues, has_value = _continues(records), records.has_value()
    epochs = np.cumsum(~continues)
    values = _exact(records) if records.decimals else pd.DataFrame(records.values)
    rows = pd.concat(
        [pd.DataFrame({"epoch": epochs, "time": records.times, "label": records.labels}), values], axis=1
    )
    is_copy = rows.duplicated(keep="last" if keep_last else "first").to_numpy()
    return np.where(has_value, is_copy, continues | (np.bincount(epochs, has_value) > 0)[epochs])


def _with_halves_joined(records: Records) -> Records:
    """An epoch's rows become one, where no modality has two values in them."""
    continues = _continues(records)
    if len(records.modalities) < 2 or not continues.any():
        return records
    epochs = np.cumsum(~continues) - 1
    groups = pd.DataFrame(records.values).groupby(epochs)
    counts = groups.count()
    are_partial = (counts.gt(0) & counts.lt(groups.size(), axis=0)).any(axis=1)
    agree = ~(groups.max() > groups.min()).any(axis=1)
    return _merged(records, continues & (are_partial & agree).to_numpy()[epochs], "first")


def _merged(records: Records, continues: Mask, policy: str) -> Records:
    """Each run of rows as one, with the first, last or mean value of each modality."""
    runs = np.cumsum(~continues)
    kept = records.take(~np.append(continues[1:], False) if policy == "last" else ~continues)
    if records.labels is not None:
        kept = replace(kept, labels=pd.Series(records.labels).groupby(runs).max().to_numpy())
    if not (records.decimals and policy == "mean"):
        values = pd.DataFrame(records.values).groupby(runs).agg(policy)
        return replace(kept, values=values.to_numpy(copy=True))
    groups = _exact(records).groupby(runs)
    means = [str(total / (count or 1)) for total, count in zip(groups.sum(), groups.count(), strict=True)]
    places = np.where(groups.count() > 0, np.arange(len(means)), np.nan)
    return replace(kept, values=places[:, None], decimals=means)


def _conflict(records: Records, continues: Mask) -> tuple[RepeatsError, bool]:
    """The refusal, and whether so many rows repeat that they may be of different sensors or modalities."""
    row = np.flatnonzero(continues)[records.origins[continues].argmin()]
    (file, line), (other_file, other_line) = map(records.locate, records.origins[[row, row - 1]])
    other = f"line {other_line}" if other_file == file else f"{other_file}, line {other_line}"
    own = continues[records.sensors == records.sensors[row]]
    what, is_systematic = f"reading for epoch {records.epoch_label(int(records.stamps[row]))}", False
    advice = OptionError("keep one with {repeats} first, last or mean")
    if not records.has_epochs:
        what, advice = "p-value", OptionError("name the epochs with {epoch_column}, or {}", advice)
    elif records.times[row] != records.times[row - 1]:
        advice = OptionError("give {repeats} mean, first or last, or a shorter {epoch_length}")
    elif is_systematic := own.sum() > max(len(own) / 4, _FEW):
        # Keeping one of each would throw away whole sensors or modalities.
        advice = OptionError(
            "{:,} of its {:,} rows are like that, so they may be of different sensors or modalities. "
            "Name the columns that tell them apart{} with {sensor_column} or {variable_column}, "
            "or a finer time with {epoch_column}. Only if they are one series, say {repeats} mean",
            *(own.sum(), len(own), _suspects(records)),
        )
    elif len(records.names) == 1:
        advice = OptionError(
            "if there are several sensors, name their column with {sensor_column}, or else {}", advice
        )
    name = quote(records.names[records.sensors[row]])
    cause = OptionError("sensor {} has a different {} on {}; {}", name, what, other, advice)
    return RepeatsError("{}", error_at(file, line, cause)), is_systematic


def _suspects(records: Records) -> str:
    """The columns that may be names: those that were not used, and those of whole numbers."""
    sample = np.nan_to_num(records.values[:1000]).T if not records.decimals else ()
    names = [name for name, values in zip(records.modalities, sample, strict=False) if not (values % 1).any()]
    columns = records.description.columns or ()
    names += [c.name for c in columns if c.role in ("not used", "left out") and c.reason != EMPTY]
    return f" (perhaps {listing(names)})" if names else ""
