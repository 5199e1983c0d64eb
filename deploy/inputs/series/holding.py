"""A log of changes has no row while a value stands still. This fills those epochs in."""

from dataclasses import replace

import numpy as np

from deploy.inputs import limits
from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.records import Integers, Records
from deploy.inputs.spec import DataSpec
from nodes.errors import InputError
from nodes.text import counted


def hold_values(records: Records, spec: DataSpec, diagnostics: Diagnostics) -> Records:
    """From a sensor's first row to the end of the data. A row with no reading ends the holding."""
    if not records.has_epochs:
        raise InputError(f"{records.path}: --fill needs a column of times; name it with --epoch-column")
    grid = _grid(records, spec.epoch_microseconds())
    starts = grid.searchsorted(records.stamps)
    ends = np.append(np.where(np.diff(records.sensors) == 0, starts[1:], len(grid)), len(grid))
    counts = ends - starts
    total = int(counts.sum())
    _check_size(records, total)
    rows = np.repeat(np.arange(len(counts)), counts)
    stamps = grid[np.arange(total) - np.repeat(np.cumsum(counts) - counts - starts, counts)]
    held = replace(_each_modality_held(records).take(rows), times=stamps, stamps=stamps, is_held=True)
    if added := int((counts - 1)[records.has_value()].sum()):
        why = "" if spec.fill else "; the times are those of changes, and --no-fill leaves the gaps"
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
            "give a longer --epoch-length, or --no-fill"
        )


def _each_modality_held(records: Records) -> Records:
    """A row that changes one modality leaves the others as they were."""
    if len(records.modalities) < 2:
        return records
    is_fresh = np.append(True, np.diff(records.sensors) != 0) | ~records.has_value()
    rows = np.arange(len(is_fresh))[:, None]
    sources = np.maximum.accumulate(np.where(~np.isnan(records.values) | is_fresh[:, None], rows, 0))
    return replace(records, values=np.take_along_axis(records.values, sources, axis=0))
