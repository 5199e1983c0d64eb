"""Which columns say whose reading a row is, and of what."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from deploy.inputs.guess.columns import BY_NAME, Columns
from deploy.inputs.table import group
from nodes.inputs import headings, vocabulary
from nodes.inputs.headings import find_housekeeping, is_enveloped

_LIKELY_PARTS = vocabulary.SENSOR_NAMES | vocabulary.MORE_SENSORS[2] | vocabulary.HARDWARE | vocabulary.SCOPES
_FEWEST_TO_ALTERNATE = 12


def take_sensor(columns: Columns) -> None:
    """The column whose name says that it is the sensor, if any."""
    found = list(_called_sensor(columns))
    # In `device,sensor,value`, the sensor may be "temperature".
    own = [column for column in found if not _names_quantities(columns, column)]
    has_other = any(_may_be_sensor(columns, other) for other in columns.called(vocabulary.MORE_SENSORS[2]))
    if not (own or (found and not has_other)):
        return
    sensor = columns.take((own or found)[0], "sensor", BY_NAME)
    # A receiver reports on itself in rows that name no device, and what only those rows fill is its own.
    if all(map(str.strip, columns.table.distinct(sensor)[1])):
        return
    is_nameless = np.ones(len(columns.table), bool)
    for column in (sensor, *columns.called(_LIKELY_PARTS)):
        is_nameless &= columns.table.where(column, lambda cell: not cell.strip())
    for column in columns.free if is_nameless.any() and not is_nameless.all() else ():
        is_filled = columns.table.where(column, str.strip)
        if is_filled.any() and not is_filled[~is_nameless].any():
            columns.take(column, "left out", "only rows that name no sensor have it")


def take_variable(columns: Columns) -> None:
    """The columns that say what a tidy table's one column of values is a value of."""
    texts = [column for column in columns.holding("text") if not is_enveloped(columns.header[column])]
    for column in sorted(texts, key=lambda column: columns.leaves[column] not in vocabulary.VARIABLE[0]):
        variable, is_called_so = columns.having("variable"), columns.leaves[column] in vocabulary.VARIABLE[0]
        if columns.count(column) == 1 and not (is_called_so and _names_quantities(columns, column)):
            continue
        if variable and columns.count(*variable, column) == columns.count(*variable):
            continue
        if is_called_so and not variable:
            columns.take(column, "variable", BY_NAME)
        elif _names_quantities(columns, column):
            columns.take(column, "variable", "its cells name quantities")
        elif columns.leaves[column] in vocabulary.VARIABLE[1] and _parts_rows(columns, column):
            columns.take(column, "variable", "it tells apart the rows of one sensor and time")


def complete_sensor(columns: Columns, value: int | None) -> None:
    """Adds every column that shows the rows of one name to be several sensors'."""
    clock = columns.having("epoch")
    for column, is_likely in _possible_parts(columns, value):
        sensor = columns.having("sensor")
        groups = columns.count(*sensor, column)
        if groups == columns.count(*sensor) or (groups == len(columns.table) and columns.count(*clock) > 1):
            continue
        if clock and value is not None and _settles(columns, column, value, is_likely):
            columns.take(column, "sensor", "it tells apart rows that have the same time")
        elif is_likely and _alternates(columns, column):
            columns.take(column, "sensor", "its values report side by side")
        elif not sensor and columns.holds(column) == "text" and _take_turns(columns, column):
            columns.take(column, "sensor", "its values take turns")
    first, *others = columns.having("sensor") or [0]
    if others and columns.count(first) == 1 and columns.keys[first] == "name":
        # InfluxDB puts the measurement under that heading.
        del columns.taken[first]


def _called_sensor(columns: Columns) -> Iterator[int]:
    """The likeliest comes first."""
    *sure, weak = vocabulary.SENSOR
    tiers = [*((tier, False) for tier in vocabulary.SENSOR), *((tier, True) for tier in sure)]
    tiers += [(tier, nested) for tier in vocabulary.MORE_SENSORS[:2] for nested in (False, True)]
    # Where a message has several nested ids, each is one of its probes'.
    tiers += [(weak, True)] if len(columns.called(weak, nested=True)) == 1 else []
    for tier, nested in tiers:
        for column in sorted(found := columns.called(tier, nested), key=columns.count, reverse=True):
            is_filled = len(found) == 1 or columns.holds(column) != "nothing"
            is_usable = is_filled if tier in vocabulary.SENSOR and not nested else columns.may_name(column)
            if is_usable and not (_numbers_rows(columns, column) or _is_stated_once(columns, column)):
                yield column


def _numbers_rows(columns: Columns, column: int) -> bool:
    """A database gives each row an id."""
    if columns.leaves[column] != "id" or not columns.count(column) == len(columns.table) >= 3:
        return False
    return columns.count(*columns.having("epoch")) > 1 or len(columns.called(_LIKELY_PARTS)) > 1


def _is_stated_once(columns: Columns, column: int) -> bool:
    """Some loggers put their serial number beside the first reading only."""
    if columns.leaves[column] in vocabulary.SENSOR[0] or columns.count(column) != 2 or len(columns.table) < 3:
        return False
    return not columns.table.where(column, str.strip)[1:].any()


def _may_be_sensor(columns: Columns, column: int) -> bool:
    return columns.may_name(column) and columns.count(column) > 1


def _names_quantities(columns: Columns, column: int) -> bool:
    """Whether the cells are like `temperature` and `rssi`, and not like `hall` or `hall_temperature`."""
    cells = columns.cells(column)[:50]
    measured = set(filter(headings.names_a_quantity, cells))
    return bool(measured) and 2 * len(measured.union(find_housekeeping(cells))) > len(cells)


def _possible_parts(columns: Columns, value: int | None) -> Iterator[tuple[int, bool]]:
    """The columns that may be part of a sensor's name, each with whether its heading suggests so."""
    housekeeping = find_housekeeping(columns.header)
    for column in sorted(columns.free, key=lambda column: columns.leaves[column] not in _LIKELY_PARTS):
        name, heading = columns.leaves[column], columns.header[column]
        is_likely = name in _LIKELY_PARTS or (name in vocabulary.PORTS and "model" in columns.keys)
        is_id = name in vocabulary.PORTS or vocabulary.IDENTIFYING.intersection(headings.words(heading)[-1:])
        is_possible = is_likely or is_id or (columns.holds(column) == "text" and heading not in housekeeping)
        if is_possible and column != value and not is_enveloped(heading) and _may_be_sensor(columns, column):
            yield column, is_likely


def _parts_rows(columns: Columns, column: int) -> bool:
    """Whether the column tells apart a good share of the rows of one sensor and time."""
    keys = columns.having("sensor", "epoch", "variable")
    has_names = any(other != column and columns.count(other) > 1 for other in columns.holding("text"))
    has_keys = (has_names or columns.having("sensor")) and columns.having("epoch")
    return bool(has_keys) and columns.count(*keys, column) > 1.2 * columns.count(*keys)


def _settles(columns: Columns, column: int, value: int, is_likely: bool) -> bool:
    """Whether rows with equal keys and different values differ in this column."""
    table = columns.table
    keys = table.groups(*columns.having("sensor", "epoch", "variable"))
    if keys.max() + 1 == len(table):
        return False
    rows, values = table.where(value, bool), table.distinct(value)[0]
    before, after = (
        len(pd.unique(group(by, values)[rows])) - len(pd.unique(by[rows]))
        for by in (keys, group(keys, table.distinct(column)[0]))
    )
    count = int(rows.sum())
    return 20 * (before - after) > count if is_likely else 5 * before > count and 10 * after < before


def _alternates(columns: Columns, column: int) -> bool:
    """Whether the column keeps changing within one name, as it would not if a device had been moved."""
    if columns.leaves[column] in vocabulary.OFTEN_VARYING:
        return False
    table, sensor, clock = columns.table, columns.having("sensor"), columns.having("epoch")
    own, names = table.distinct(column)[0], table.groups(*sensor)
    is_id, sizes = columns.leaves[column] in vocabulary.SENSOR_NAMES | vocabulary.PORTS, np.bincount(own)
    if columns.holds(column) == "numbers" and not is_id and 2 * sizes.min() < sizes.max():
        # Whole numbers under `room` may be that room's readings, and some of those are rare.
        return False
    if not (clock or sensor):
        return 2 * columns.count(column) <= len(table)
    # The order of the text will do: any order that the series share shows whether they overlap.
    padded = [(codes, [cell.rjust(40) for cell in cells]) for codes, cells in map(table.distinct, clock)]
    ranks = [pd.factorize(np.array(cells, object), sort=True)[0][codes] for codes, cells in padded]
    order = np.lexsort([*reversed(ranks), names])
    changes = (np.diff(own[order]) != 0) & (np.diff(names[order]) == 0)
    rows, groups = np.isin(names, names[order][1:][changes]).sum(), columns.count(*sensor, column)
    moves = groups - columns.count(*sensor)
    return bool(3 * groups <= len(table) and changes.sum() > max(2 * moves, rows / 20))


def _take_turns(columns: Columns, column: int) -> bool:
    codes, cells = columns.table.distinct(column)
    is_enough = len(codes) >= max(_FEWEST_TO_ALTERNATE, 3 * len(cells)) and "" not in cells
    return is_enough and float(np.mean(np.diff(codes) != 0)) >= 0.9
