"""Which column is what, in a table of readings: long, wide or tidy."""

import re

from deploy.inputs.folders import Source
from deploy.inputs.guess import identity, naming
from deploy.inputs.guess.clock import is_unix_time, take_clock, take_counter
from deploy.inputs.guess.columns import Columns, no_such
from nodes.errors import remark
from nodes.inputs import headings, vocabulary
from nodes.inputs.cells import looks_like_time
from nodes.inputs.description import EMPTY, NOT_NAMED, TEXT, UNNAMED, Column
from nodes.inputs.wording import CellError, listing, quote
from nodes.scoring.limits import is_safety_switch

_HOLDS_NUMBERS, _NO_SENSOR = "it holds numbers, and has no other role", "no column names the sensor"


def assign_readings(columns: Columns, source: Source) -> None:
    spec, named = columns.spec, list[int]()
    if spec.modalities and spec.layout != "wide" and any(map(columns.matches, spec.modalities)):
        named = [columns.named(name, "modalities", "modality") for name in spec.modalities]
    if not (spec.epoch_column or columns.having("epoch") or take_clock(columns, by_content=True)):
        take_counter(columns, bool(named))
    _refuse_second_table(columns)
    _take_keys(columns, named)
    rest, index = columns.candidates(are_wanted=not named)
    if index is not None and not columns.having("epoch", "sensor", "variable", "modality"):
        columns.take(index, "epoch", "it numbers the rows")
    if columns.having("variable"):
        _assign_tidy(columns, source, named or _measured(columns, rest, keep_all=False), bool(named))
    elif named:
        for column in rest:
            columns.take(column, "not used", NOT_NAMED)
        _assign_long(columns, source, named)
    else:
        _assign_unnamed(columns, source, _measured(columns, rest, keep_all=bool(spec.modalities)))


def _refuse_second_table(columns: Columns) -> None:
    """Tables that stand side by side can be read as one only if they have the same times."""
    for own in columns.having("epoch"):
        twins = [c for c in columns.free if columns.header[c] == columns.header[own] and columns.cells(c)]
        if any(columns.table.sample(twin) != columns.table.sample(own) for twin in twins):
            advice = "if tables stand side by side, put one under the other"
            name = quote(columns.header[own])
            raise CellError("two columns are called {} and their times differ; {}", name, advice)


def _take_keys(columns: Columns, named: list[int]) -> None:
    """The columns that name the sensor and the variable, unless options have."""
    finds_sensor = not columns.spec.sensor_column and columns.spec.layout != "wide"
    if finds_sensor and not columns.having("sensor"):
        identity.take_sensor(columns)
    numbers = named or columns.holding("numbers")
    values = [column for column in numbers if columns.leaves[column] in vocabulary.VALUE]
    if values and not columns.spec.variable_column:
        identity.take_variable(columns)
    if finds_sensor:
        housekeeping = headings.find_housekeeping(columns.header)
        measured = [column for column in numbers if columns.header[column] not in housekeeping]
        fractions = [column for column in measured if not columns.is_whole(column)]
        likeliest = values or fractions or measured[-1:] or numbers[-1:]
        identity.complete_sensor(columns, next(iter(likeliest), None))


def _measured(columns: Columns, rest: list[int], keep_all: bool) -> list[int]:
    """The columns of numbers, and the empty ones, less housekeeping."""
    housekeeping = {} if keep_all else headings.find_housekeeping(columns.header)
    for column in rest:
        _set_aside(columns, column, housekeeping, keep_all)
    _leave_out_housekeeping(columns, [c for c in rest if c not in columns.taken], housekeeping)
    reasons = {column: columns.taken[column].reason if column in columns.taken else None for column in rest}
    if not (values := [c for c in rest if reasons[c] is None] or [c for c in rest if reasons[c] == EMPTY]):
        advice = "; to score a switch, name it in {modalities}" if TEXT in reasons.values() else ""
        if len(columns.header) == 1 and re.search(r"[,;\t]", columns.header[0]):
            advice = "; each row is in one cell, so split it into columns before saving it"
        raise CellError("none of the columns {} holds values" + advice, listing(columns.header))
    return values


def _leave_out_housekeeping(columns: Columns, rest: list[int], housekeeping: dict[str, str]) -> None:
    numbers = [column for column in rest if columns.holds(column) == "numbers"]
    suspects = [column for column in numbers if columns.header[column] in housekeeping]
    fractions = columns.names(column for column in suspects if not columns.is_whole(column))
    left = headings.leave_out(columns.names(numbers), columns.header, fractions)
    for column in (column for column in suspects if columns.header[column] in left):
        columns.take(column, "left out", left[columns.header[column]])


def _set_aside(columns: Columns, column: int, housekeeping: dict[str, str], keep_all: bool) -> None:
    """Takes a column that holds no measured numbers."""
    name, content = columns.header[column], columns.holds(column)
    is_timed = columns.having("epoch") if vocabulary.TIME_WORDS.intersection(headings.words(name)) else []
    is_called_sensor = columns.leaves[column] in vocabulary.SENSOR_NAMES
    if is_called_sensor and (content == "nothing" or columns.may_name(column)):
        columns.take(column, "not used", "it is another name for the sensor, or for the row")
    elif content == "times" or (is_timed and not keep_all and is_unix_time(columns, column)):
        columns.take(column, "left out", vocabulary.CLOCK)
    elif content == "nothing" and name in housekeeping:
        columns.take(column, "left out", EMPTY)
    elif content == "text":
        columns.take(column, "left out", TEXT)
        # Constant text, or a message's envelope, hides neither a sensor nor a measurement.
        cells = columns.table.distinct(column)[1]
        varies = len(cells) > 1 or len(columns.table) == 1
        if housekeeping.get(name) in (None, vocabulary.FLAG) and varies and "" not in cells:
            columns.warnings.append(f"the column {quote(name)} holds text, so it is not used")


def _assign_unnamed(columns: Columns, source: Source, values: list[int]) -> None:
    """Where --modalities names no column. It may still name parts of the columns' or the entities' names."""
    filled = [column for column in values if columns.holds(column) != "nothing"] or values
    has_sensor, modalities = bool(columns.having("sensor")), columns.spec.modalities
    names = columns.names(filled if len(filled) > 1 else values)
    if not has_sensor and _is_wide(columns, names, source, modalities):
        columns.refuse_twins(values)
        series = _sensors_of(columns.names(values), source, modalities)
        for column, name in zip(values, columns.names(values), strict=True):
            if own := series.get(name):
                columns.take(column, "sensor's values", _NO_SENSOR, sensor=own[0], modality=own[1])
            else:
                columns.take(column, "left out", NOT_NAMED)
    elif modalities and len(filled) == 1 and has_sensor:
        _assign_entities(columns, filled[0], modalities)
    elif modalities:
        raise no_such(modalities[0], "modalities", columns.header)
    else:
        for column in set(values) - set(filled):
            columns.take(column, "left out", EMPTY)
        _assign_long(columns, source, filled)


def _is_wide(columns: Columns, series: list[str], source: Source, modalities: list[str] | None) -> bool:
    """Whether the series of a table with no sensor column are a sensor each."""
    if columns.spec.layout or source.is_one_sensor or len(series) < 2:
        return columns.spec.layout == "wide"
    # It may be one logger's export. Sensors that learn do much the same either way, so the user is not asked.
    measured = [name for name in series if not is_safety_switch(name)]
    if columns.spec.would_learn and not modalities and measured and naming.are_quantities(measured):
        return False
    if not modalities and not vocabulary.QUANTITIES.isdisjoint(map(headings.key, series)):
        raise CellError(
            "no column names the sensor; name it with {sensor_column}, or say {layout} long if "
            "{} are one sensor's modalities, or {layout} wide if each is a sensor",
            listing(series),
        )
    return True


def _sensors_of(series: list[str], source: Source, modalities: list[str] | None) -> naming.Naming:
    if source.modality:
        return naming.as_sensors(series, source.modality)
    if modalities:
        return naming.as_named(series, modalities)
    return naming.as_grid(series) or naming.as_levels(series) or naming.as_sensors(series)


def _assign_long(columns: Columns, source: Source, values: list[int]) -> None:
    columns.refuse_twins(values, headings.fold)
    spec, sensor = columns.spec, columns.having("sensor")
    if not columns.having("epoch") and len(values) > 1 and all(map(looks_like_time, columns.names(values))):
        raise CellError("the headings are times; turn the table, so that each time has a row")
    is_plain = len(values) == 1 and columns.leaves[values[0]] in vocabulary.VALUE
    names = [source.modality] if is_plain and source.modality else columns.names(values)
    for column, name in zip(values, naming.without_serials(names), strict=True):
        reason = columns.taken[column].reason if spec.modalities else _HOLDS_NUMBERS
        columns.take(column, "modality", reason, modality=None if name == columns.header[column] else name)
    are_entities = len(sensor) == 1 and columns.leaves[sensor[0]] in vocabulary.ENTITY
    if is_plain and are_entities and not source.modality:
        _assign_entities(columns, values[0], None)
    if not (sensor or source.is_one_sensor or spec.layout or spec.sensor_column):
        advice = remark("if a column names it, give {sensor_column}")
        columns.warnings.append(f"all the rows were taken for one sensor's; {advice}")


def _assign_entities(columns: Columns, value: int, modalities: list[str] | None) -> None:
    """Each name is one series, as Home Assistant's entities and MQTT's topics are."""
    for column in columns.having("sensor"):
        columns.take(column, "variable", "each name is one sensor's series")
    entities = _variables(columns)
    left = {} if columns.spec.modalities else naming.housekeeping_entities(entities)
    kept = [name for name in entities if name not in left]
    if modalities:
        columns.take(value, "modality", _HOLDS_NUMBERS)
        series = naming.as_named(entities, modalities)
    else:
        series = naming.as_levels(kept) or naming.as_sensors(kept, columns.header[value])
    _describe_series(columns, series, left)


def _assign_tidy(columns: Columns, source: Source, values: list[int], are_named: bool) -> None:
    called = [column for column in values if columns.leaves[column] in vocabulary.VALUE] or values
    value = min(called, key=lambda column: columns.leaves[column] != UNNAMED)
    if len(called) > 1 and columns.leaves[value] != UNNAMED:
        names = listing(columns.names(called))
        raise CellError("which of {} holds the values? Name it in {modalities}", names)
    for column in values:
        columns.take(column, "not used", "another column holds the values")
    columns.take(value, "values", "it stands beside the variable")
    variables, modalities = _variables(columns), None if are_named else columns.spec.modalities
    left = {} if columns.spec.modalities else headings.leave_out(variables)
    kept = [name for name in variables if name not in left]
    if not columns.having("sensor") and _is_wide(columns, kept, source, modalities):
        _describe_series(columns, _sensors_of(kept, source, modalities), left)
        return
    if lacking := [name for name in modalities or () if not headings.matching(name, variables)]:
        raise no_such(lacking[0], "modalities", variables)
    kept = [variables[headings.matching(name, variables)[0]] for name in modalities] if modalities else kept
    _describe_series(columns, {name: (None, name) for name in kept}, left)


def _variables(columns: Columns) -> list[str]:
    return list(filter(None, dict.fromkeys(columns.table.names(columns.in_order("variable"))[1])))


def _describe_series(columns: Columns, series: naming.Naming, left: dict[str, str]) -> None:
    columns.series = [Column(name, "modality", "", *each) for name, each in series.items()]
    others = (name for name in _variables(columns) if name not in series)
    columns.series += [Column(name, "left out", left.get(name, NOT_NAMED)) for name in others]
