"""Which column is what, in a table of p-values. None is left out for its name, as that would change m."""

import re

from deploy.inputs.folders import Source
from deploy.inputs.guess.clock import take_clock, take_counter
from deploy.inputs.guess.columns import Columns
from nodes.inputs import vocabulary
from nodes.inputs.cells import is_number
from nodes.inputs.description import UNNAMED
from nodes.inputs.wording import CellError, listing, quote


def assign_p_values(columns: Columns, source: Source) -> None:
    spec = columns.spec
    p = columns.named(spec.p_column, "p_column", "p-values") if spec.p_column else None
    if spec.layout != "wide":
        if not spec.sensor_column:
            columns.usual(vocabulary.SENSOR, "sensor_column", "sensor")
        p = columns.usual(vocabulary.P_VALUE, "p_column", "p-values") if p is None else p
    sensor = columns.having("sensor")
    if not (spec.epoch_column or columns.having("epoch")):
        _take_clock(columns, p is not None, source)
    rest, index = columns.candidates(are_wanted=p is None)
    if p is None and not sensor and _is_wide(columns, rest, source):
        _assign_wide(columns, rest, index)
        return
    if p is None:
        p = columns.take(_only_column(columns, rest), "p-values", "it is the only column left")
    columns.take(p, "p-values", columns.taken[p].reason, modality="p")
    if not (sensor or spec.sensor_column or (source.is_one_sensor and columns.having("epoch"))):
        _take_names(columns, index)


def _take_clock(columns: Columns, has_p: bool, source: Source) -> None:
    sensor, is_one_series = columns.having("sensor"), not has_p or source.is_one_sensor
    # A date beside each of a list's p-values does not make epochs of them.
    names = sensor or columns.holding("text")
    has_clock = take_clock(columns, columns.count(*names) < len(columns.table) if names else is_one_series)
    # In `sample,p`, the numbers may as well name the sensors.
    if not has_clock and (is_one_series or sensor):
        take_counter(columns, has_p)


def _is_wide(columns: Columns, rest: list[int], source: Source) -> bool:
    if columns.spec.layout or source.is_one_sensor or len(rest) < 2:
        return columns.spec.layout == "wide"
    return bool(columns.having("epoch")) or len({re.sub(r"\d+", "0", n) for n in columns.names(rest)}) == 1


def _assign_wide(columns: Columns, rest: list[int], index: int | None) -> None:
    if index is not None and not columns.having("epoch"):
        columns.take(index, "epoch", "it numbers the rows")
    columns.refuse_twins(rest)
    for column, name in zip(rest, columns.names(rest), strict=True):
        if columns.holds(column) in ("text", "times"):
            columns.take(column, "not used", "it holds text")
            columns.warnings.append(f"the column {quote(name)} holds text, so it is not used")
        elif not any(columns.keys[column] in tier for tier in vocabulary.SENSOR):
            columns.take(column, "p-values", "each column is a sensor", sensor=name, modality="p")
    if not columns.having("p-values"):
        raise CellError("none of the columns {} holds values", listing(columns.header))


def _only_column(columns: Columns, rest: list[int]) -> int:
    for what, keys in vocabulary.NOT_P_VALUES.items():
        if wrong := [quote(columns.header[column]) for column in rest if columns.keys[column] in keys]:
            advice = "give plain p-values, and name their column with {p_column}"
            raise CellError("there is no column of p-values, and {} looks like {}; " + advice, wrong[0], what)
    if len(rest) == 1 and (not columns.having("sensor") or columns.keys[rest[0]] == UNNAMED):
        return rest[0]
    cause = "none of the columns {} is called p; name it with {p_column}, or give raw values to {readings}"
    raise CellError(cause, listing(columns.header))


def _take_names(columns: Columns, index: int | None) -> None:
    """Where no heading says `sensor`: the one column of words, or R's row names."""
    others = [column for column in columns.free if any(map(str.strip, columns.table.sample(column)))]
    wordy = [column for column in others if not any(map(is_number, columns.table.sample(column)))]
    called = [column for column in others if columns.leaves[column] in vocabulary.MORE_SENSORS[0]]
    if found := next((own for own in (wordy, called, others * (others == [index])) if len(own) == 1), None):
        columns.take(found[0], "sensor", "it holds the names")
    elif others:
        advice = "Say with {sensor_column}, or {sensor_column} none to number the rows"
        raise CellError("which of {} names the sensor? " + advice, listing(columns.names(others)))
