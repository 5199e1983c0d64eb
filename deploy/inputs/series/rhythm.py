"""How often devices report, and the epochs that suit them."""

from dataclasses import replace

import numpy as np
from msgspec.structs import replace as with_flags

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.records import Integers, Records, distinct_stamps
from deploy.inputs.series.repeats import settle_repeats
from deploy.inputs.spec import DataSpec
from nodes.scores import Floats

# Clocks agree if each sensor has a reading at about as many of the times as its own rate would give.
_AGREEING = 1.5
# Times are regular if this share of their steps are whole multiples of the usual one.
_REGULAR = 0.9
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
    # A value that is held needs no reading in each epoch.
    wanted = float(np.quantile(usual, 0.25 if records.is_held else 0.75, method="higher")) * records.tick_s
    return next((name for name, length in ROUND_LENGTHS_S.items() if length >= 0.95 * wanted), "30d")


def binned(records: Records, length: str) -> Integers:
    """The start of the epoch of that round length in which each row falls."""
    ticks = max(round(ROUND_LENGTHS_S[length] / (records.tick_s or 1)), 1)
    return records.times // ticks * ticks


def on_regular_epochs(records: Records, spec: DataSpec, said: Diagnostics) -> tuple[Records, DataSpec]:
    """Bin irregular times, as if --epoch-length had been given. The spec comes back with that flag."""
    if spec.epoch_length or not (length := suited_length(records.without_gaps(), must_be_regular=True)):
        return records, spec
    said.notes.append(f"{records.path}: the times are irregular, so an epoch is {length}; see --epoch-length")
    spec = with_flags(spec, epoch_length=length, repeats=spec.repeats or "last")
    records = replace(records, stamps=binned(records, length))
    return settle_repeats(records, spec, said, by_modality=True), spec
