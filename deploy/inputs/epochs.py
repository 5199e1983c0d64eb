"""Epochs for times that jitter or are irregular, and values held through the epochs that have none."""

from dataclasses import replace

import numpy as np
import pandas as pd
from msgspec.structs import replace as with_options

from deploy.inputs import limits
from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.records import Records, distinct_stamps, steps_of
from deploy.inputs.repeats import settle_repeats
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Integers
from nodes.errors import OptionError, remark
from nodes.scoring.learning import ASSUMED_EPOCH_S
from nodes.scoring.scores import Floats
from nodes.text import counted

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
# Clocks agree if each sensor has a reading at about as many of the times as its own rate would give.
_AGREEING = 1.5
# Times are regular if this share of them keep to the usual step.
_REGULAR = 0.9
_TELLING_STEPS, _MOST_HELD_ROWS = 10, 2_000_000


def usual_step(steps: Floats) -> float:
    # A radio may send each reading several times in a burst.
    return float(np.median(steps[steps >= np.quantile(steps, 0.75, method="lower") / 10]))


def binned(records: Records, length_s: float) -> Integers:
    """The start of the epoch of that length in which each row falls."""
    return records.times - records.times % _ticks(records, length_s)


def _ticks(records: Records, seconds: float) -> int:
    return max(round(seconds / (records.tick_s or 1)), 1)


def with_stamps(records: Records, spec: DataSpec, said: Diagnostics) -> Records:
    """Gives each row its epoch."""
    length = spec.epoch_microseconds() if records.has_epochs else None
    if records.tick_s and (times := _without_jitter(records, length)) is not None:
        moved = counted(int((times != records.times).sum()), "time")
        said.notes.append(f"{records.path}: the clocks jitter, and {moved} moved to the nearest round")
        records = replace(records, times=times)
    return replace(records, stamps=binned(records, length / 1e6) if length else records.times)


def _without_jitter(records: Records, length: int | None) -> Integers | None:
    """Where the sensors report in rounds and some stamps are a little off, the times of those rounds."""
    steps = steps_of(records.times[:100_000])[np.diff(records.sensors[:100_000]) == 0]
    if len(steps := steps[steps > 0]) < _TELLING_STEPS:
        return None
    step, lengths = usual_step(steps), (_ticks(records, each) for each in ROUND_LENGTHS_S.values())
    step = next((each for each in lengths if abs(each - step) <= step / 20), round(step))
    # A clock that counts whole seconds is easily one off.
    slack, every = max(step // 10, min(step // 5, _ticks(records, 1))), distinct_stamps(records.times)
    if not (np.diff(every) % step).any() or (length and _ticks(records, length / 1e6) < step):
        return None
    starts = np.append(True, np.diff(every) > 2 * slack)
    firsts, lasts = every[starts], every[np.append(starts[1:], True)]
    is_tight = lasts - firsts <= 2 * slack
    is_round = is_tight[1:] & (np.diff(firsts) >= step - 2 * slack)
    if len(firsts) < _TELLING_STEPS or is_round.mean() < _REGULAR:
        return None
    # The rounds are due where most stamps fall, or else at whole steps.
    phases = pd.Series(records.times % step).value_counts(normalize=True)
    phase = phases.index[0] if phases.iloc[0] > 1 / 3 else 0
    due = (firsts - phase + step // 2) // step * step + phase
    is_due = (firsts >= due - slack) & (lasts <= due + slack)
    rounds = firsts.searchsorted(records.times, "right") - 1
    # A round in which a sensor measures one modality twice is more than jitter.
    has = ~np.isnan(records.values)
    again = (np.diff(records.sensors) == 0) & (np.diff(rounds) == 0) & (np.diff(records.times) > 0)
    is_tight[rounds[1:][again & (has[1:] & has[:-1]).any(axis=1)]] = False
    times = np.where(is_due & (is_due.mean() >= _REGULAR), due, firsts)[rounds]
    times = np.where(is_tight[rounds], times, records.times)
    return times if is_tight.mean() >= _REGULAR and (times != records.times).any() else None


def suited_length(records: Records, must_be_regular: bool = False) -> str | None:
    """None if the sensors' clocks agree. Else a round length in which most sensors have a reading."""
    if records.tick_s is None:
        return None
    usual = paces = _usual_steps(records)
    if records.unlearnt:
        # A switch may be silent for days, which says nothing of how long an epoch should be.
        assumed = min([*usual, ASSUMED_EPOCH_S / records.tick_s])
        paces = _usual_steps(records.to_learn().without_gaps()) or [assumed]
        usual = usual + paces
    if not usual:
        return None
    every = distinct_stamps(records.times)
    agree = len(every) <= _AGREEING * np.bincount(records.sensors).max()
    multiples = steps_of(every) / min(usual)
    is_regular = np.mean(np.abs(multiples - multiples.round().clip(1)) < 0.1) >= _REGULAR
    if agree and max(usual) <= _AGREEING * min(usual) and (is_regular or not must_be_regular):
        return None
    wanted = float(np.quantile(paces, 0.75, method="higher"))
    if records.is_held:
        # It needs no reading in each epoch, but has a row in each.
        least = float(every[-1] - every[0]) * len(records.names) / _MOST_HELD_ROWS
        wanted = max(float(np.quantile(paces, 0.25, method="higher")), least)
    return next(
        (name for name, length in ROUND_LENGTHS_S.items() if length >= 0.95 * wanted * records.tick_s), "30d"
    )


def _usual_steps(records: Records) -> list[float]:
    steps = (steps_of(records.times[span]) for span in records.spans().values())
    return [step for own in steps if len(own) and (step := usual_step(own))]


def on_regular_epochs(records: Records, spec: DataSpec, said: Diagnostics) -> tuple[Records, DataSpec]:
    """Bins irregular times, as if --epoch-length had been given. The spec comes back with that option."""
    if spec.epoch_length or not (length := suited_length(records.without_gaps(), must_be_regular=True)):
        return records, spec
    note = "{}: the times are irregular, so an epoch is {}; see {epoch_length}"
    said.notes.append(remark(note, records.path, length))
    spec = with_options(spec, epoch_length=length, repeats=spec.repeats or "last")
    records = replace(records, stamps=binned(records, ROUND_LENGTHS_S[length]))
    return settle_repeats(records, spec, said, True), spec


def hold_values(records: Records, spec: DataSpec, said: Diagnostics) -> Records:
    """From each row to the next, or for as long as --hold says. A row with no reading ends the holding."""
    if not records.has_epochs:
        raise OptionError("{}: {hold} needs a column of times; name it with {epoch_column}", records.path)
    if spec.hold_s is not None and records.tick_s is None:
        raise OptionError(
            "{}: its epochs are numbers and not times, so {hold} can only be 0 or forever", records.path
        )
    grid, stamps, has_value = _grid(records, spec.epoch_microseconds()), records.stamps, records.has_value()
    limit = int(np.ptp(stamps))
    if spec.hold_s is not None and records.tick_s:
        limit = int(min(spec.hold_s / records.tick_s + 1e-6, limit))
    is_first = np.diff(records.sensors, prepend=-1) != 0
    starts = grid.searchsorted(stamps)
    ends = np.append(np.where(is_first[1:], len(grid), starts[1:]), len(grid))
    counts = np.minimum(ends, grid.searchsorted(stamps + limit, "right")) - starts
    _check_size(records, total := int(counts.sum()))
    rows = np.arange(len(records)).repeat(counts)
    epochs = grid[np.arange(total) - (np.cumsum(counts) - counts - starts)[rows]]
    # A row that changes one modality leaves the others as the rows before it set them.
    setters = pd.DataFrame(np.where(np.isnan(records.values), np.nan, np.arange(len(records))[:, None]))
    setters = setters.groupby(np.cumsum(is_first | ~has_value)).ffill().fillna(-1).to_numpy(int)[rows]
    stands = (setters >= 0) & (epochs[:, None] - stamps[setters] <= limit)
    values = np.where(stands, np.take_along_axis(records.values, setters, axis=0), np.nan)
    if added := int((counts - 1)[has_value].sum()):
        why = "" if spec.holds else remark("; the times are those of changes, and {hold} 0 leaves the gaps")
        said.notes.append(f"{records.path}: held the last value for {counted(added, 'reading')}{why}")
    if added > total / 2 and not spec.epoch_length:
        cause = "{}: every change of any sensor makes an epoch, so {:.0%} of the readings are held ones; "
        advice = "give {epoch_length} for epochs of one length"
        said.warnings.append(remark(cause + advice, records.path, added / total))
    held = records.take(rows)
    if held.extremes is not None:
        held.extremes[epochs != stamps[rows]] = np.nan
    return replace(held, times=epochs, stamps=epochs, values=values, is_held=True)


def _grid(records: Records, length: int | None) -> Integers:
    """Every epoch from the first to the last, if they have a step; otherwise those that some row has."""
    stamps = distinct_stamps(records.stamps)
    span = int(np.ptp(stamps))
    step = _ticks(records, length / 1e6) if length else int(np.gcd.reduce(np.diff(stamps)))
    if step <= 0 or (not length and span // step >= 2 * len(stamps)):
        return stamps
    _check_size(records, span // step)
    return np.arange(span // step + 1) * step + int(stamps[0])


def _check_size(records: Records, rows: int) -> None:
    if rows > limits.MAX_ROWS or rows * len(records.modalities) > limits.MAX_VALUES:
        cause = "{}: holding each value makes {:,} readings, which is over the limit; "
        raise OptionError(cause + "give a longer {epoch_length}, or a shorter {hold}", records.path, rows)
