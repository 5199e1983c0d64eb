"""Which columns say whose reading a row is, and of what."""

from collections.abc import Iterator, Sequence

import numpy as np

from deploy.inputs import headings, vocabulary
from deploy.inputs.guess.columns import BY_NAME, Columns
from deploy.inputs.headings import find_housekeeping, is_enveloped
from deploy.inputs.records import Integers
from deploy.inputs.tables import count_distinct, group

_LIKELY_PARTS = vocabulary.SENSOR_NAMES | vocabulary.MORE_SENSORS[2] | vocabulary.HARDWARE | vocabulary.SCOPES
_FEWEST_TO_ALTERNATE = 12


def find_sensor(columns: Columns, clock: Sequence[int]) -> list[int]:
    """The column of readings whose name says that it is the sensor, if any."""
    found = list(_called_sensor(columns, clock))
    # In `device,sensor,value`, the sensor may be "temperature".
    own = [column for column in found if not names_quantities(columns, column)]
    if not found:
        return []
    column = (own or found)[0]
    if not own and any(
        _may_be_sensor(columns, other) for other in columns.called(vocabulary.MORE_SENSORS[2])
    ):
        return []
    return [columns.take(column, "sensor", BY_NAME)]


def find_variable(columns: Columns, keys: Sequence[int], has_clock: bool) -> list[int]:
    """The columns that say what a tidy table's one column of values is a value of."""
    variable: list[int] = []
    texts = [column for column in columns.holding("text") if not is_enveloped(columns.header[column])]
    for column in sorted(texts, key=lambda column: columns.leaves[column] not in vocabulary.VARIABLE[0]):
        name = columns.leaves[column]
        if columns.count(column) == 1 and not (
            name in vocabulary.VARIABLE[0] and names_quantities(columns, column)
        ):
            continue
        if not variable and name in vocabulary.VARIABLE[0]:
            reason = BY_NAME
        elif variable and columns.count(*variable, column) == columns.count(*variable):
            continue
        elif names_quantities(columns, column):
            reason = "its cells name quantities"
        elif (
            name in vocabulary.VARIABLE[1] and has_clock and _parts_rows(columns, [*keys, *variable], column)
        ):
            reason = "it tells apart the rows of one sensor and time"
        else:
            continue
        variable.append(columns.take(column, "variable", reason))
    return variable


def complete_sensor(
    columns: Columns, sensor: list[int], clock: Sequence[int], variable: Sequence[int], value: int | None
) -> list[int]:
    """With every column added that shows the rows of one name to be several sensors'."""
    sensor = list(sensor)
    for column, is_likely in _possible_parts(columns, value):
        name = columns.leaves[column]
        groups = columns.count(*sensor, column)
        if groups == columns.count(*sensor) or (groups == len(columns.table) and columns.count(*clock) > 1):
            continue
        keys = [*sensor, *clock, *variable]
        if clock and _settles(columns, keys, column, value, is_likely):
            sensor.append(columns.take(column, "sensor", "it tells apart rows that have the same time"))
        elif (
            is_likely and name not in vocabulary.OFTEN_VARYING and _alternates(columns, sensor, clock, column)
        ):
            sensor.append(columns.take(column, "sensor", "its values report side by side"))
        elif not sensor and columns.holds(column) == "text" and _take_turns(columns, column):
            sensor.append(columns.take(column, "sensor", "its values take turns"))
    if len(sensor) > 1 and columns.count(sensor[0]) == 1 and columns.keys[sensor[0]] == "name":
        # InfluxDB puts the measurement under that heading.
        del columns.taken[sensor.pop(0)]
    return sorted(sensor)


def _possible_parts(columns: Columns, value: int | None) -> Iterator[tuple[int, bool]]:
    """The columns that may be part of a sensor's name, each with whether its heading suggests so."""
    housekeeping = find_housekeeping(columns.header)
    for column in sorted(columns.free, key=lambda column: columns.leaves[column] not in _LIKELY_PARTS):
        name, heading = columns.leaves[column], columns.header[column]
        is_likely = name in _LIKELY_PARTS or (name in vocabulary.PORTS and "model" in columns.keys)
        is_id = name in vocabulary.PORTS or not vocabulary.IDENTIFYING.isdisjoint(
            headings.words(heading)[-1:]
        )
        is_possible = is_likely or is_id or (columns.holds(column) == "text" and heading not in housekeeping)
        if is_possible and column != value and not is_enveloped(heading) and _may_be_sensor(columns, column):
            yield column, is_likely


def names_quantities(columns: Columns, column: int) -> bool:
    """Whether the cells are like `temperature` and `rssi`, and not like `hall` or `hall_temperature`."""
    cells = columns.cells(column)[:50]
    housekeeping = find_housekeeping(cells)
    measured = [cell for cell in cells if _is_quantity(cell)]
    return bool(measured) and 2 * len({*measured, *housekeeping}) > len(cells)


def _is_quantity(cell: str) -> bool:
    words = [word for word in headings.words(cell) if word not in vocabulary.QUALIFIERS]
    return "".join(words) in vocabulary.MEASURANDS


def _called_sensor(columns: Columns, clock: Sequence[int]) -> Iterator[int]:
    """The likeliest first."""
    sure, weak = vocabulary.SENSOR[:2], vocabulary.SENSOR[2]
    tiers = [(tier, False) for tier in vocabulary.SENSOR] + [(tier, True) for tier in sure]
    tiers += [(tier, nested) for tier in vocabulary.MORE_SENSORS[:2] for nested in (False, True)]
    for tier, nested in [*tiers, (weak, True)]:
        found = columns.called(tier, nested)
        if nested and tier is weak and len(found) > 1:
            # Each of a message's probes has its own.
            continue
        for column in sorted(found, key=columns.count, reverse=True) if len(found) > 1 else found:
            if tier in vocabulary.SENSOR and not nested:
                is_usable = (
                    len(found) == 1 or columns.count(column) > 1 or bool(columns.table.sample(column)[0])
                )
            else:
                is_usable = columns.may_name(column)
            if is_usable and not (tier is weak and _numbers_rows(columns, column, clock)):
                yield column


def _numbers_rows(columns: Columns, column: int, clock: Sequence[int]) -> bool:
    """A database gives each row an id."""
    rows = len(columns.table)
    if columns.leaves[column] != "id" or rows < 3 or columns.count(column) < rows:
        return False
    return columns.count(*clock) > 1 or len(columns.called(_LIKELY_PARTS)) > 1


def _may_be_sensor(columns: Columns, column: int) -> bool:
    return columns.may_name(column) and columns.count(column) > 1


def _parts_rows(columns: Columns, keys: Sequence[int], column: int) -> bool:
    """Whether the column tells apart a good share of the rows, which are alike in `keys`."""
    is_of_sensor = any(columns.taken[key][0] == "sensor" for key in keys)
    is_of_sensor |= any(other != column and columns.count(other) > 1 for other in columns.holding("text"))
    return is_of_sensor and columns.count(*keys, column) > 1.2 * columns.count(*keys)


def _settles(columns: Columns, keys: list[int], column: int, value: int | None, is_likely: bool) -> bool:
    """Whether rows with equal keys and different values differ in this column."""
    table = columns.table
    if value is None or columns.count(*keys) == len(table):
        return False
    values, cells = table.distinct(value)
    rows = np.flatnonzero(values != cells.index("")) if "" in cells else np.arange(len(table))

    def conflicts(*by: int) -> int:
        codes = [table.distinct(each)[0][rows] for each in by]
        return count_distinct([*codes, values[rows]]) - count_distinct(codes)

    before, after = conflicts(*keys), conflicts(*keys, column)
    if is_likely:
        return 20 * (before - after) > len(rows)
    return 5 * before > len(rows) and 10 * after < before


def _alternates(columns: Columns, sensor: list[int], clock: Sequence[int], column: int) -> bool:
    """Whether the column keeps changing within one name, as it would not if a device had been moved."""
    table = columns.table
    own = table.distinct(column)[0]
    sizes = np.bincount(own)
    is_id = columns.leaves[column] in vocabulary.SENSOR_NAMES | vocabulary.PORTS
    if columns.holds(column) == "numbers" and not is_id and 2 * sizes.min() < sizes.max():
        # Whole numbers under `room` may be that room's readings, and some of those are rare.
        return False
    if not (clock or sensor):
        return 2 * columns.count(column) <= len(table)
    names = (
        group([table.distinct(each)[0] for each in sensor])[0] if sensor else np.zeros(len(table), np.int32)
    )
    # The order of the text will do: any order that the series share shows whether they overlap.
    ranks = [_ranks(cells)[codes] for codes, cells in map(table.distinct, clock)]
    order = np.lexsort(np.array([*reversed(ranks), names]))
    names, own = names[order], own[order]
    changes = (np.diff(own) != 0) & (np.diff(names) == 0)
    rows = int(np.isin(names, names[1:][changes]).sum())
    groups = columns.count(*sensor, column)
    added = groups - columns.count(*sensor)
    return 3 * groups <= len(table) and int(changes.sum()) > max(2 * added, rows / 20)


def _ranks(cells: list[str]) -> Integers:
    order = sorted(range(len(cells)), key=lambda code: (len(cells[code].partition(".")[0]), cells[code]))
    return np.argsort(order)


def _take_turns(columns: Columns, column: int) -> bool:
    codes, cells = columns.table.distinct(column)
    is_enough = len(codes) >= max(_FEWEST_TO_ALTERNATE, 3 * len(cells)) and "" not in cells
    return is_enough and float(np.mean(np.diff(codes) != 0)) >= 0.9
