"""Which column of a table is what, in p-values and in readings: long, wide or tidy."""

import re
from collections import Counter

from deploy.inputs import headings, limits, vocabulary
from deploy.inputs.cells import is_label, is_number
from deploy.inputs.description import EMPTY, TEXT, Clock, Column, Description, Roles, Series, Source
from deploy.inputs.diagnostics import CellError, listing, quote
from deploy.inputs.guess import naming
from deploy.inputs.guess.clock import find_clock, find_counter, is_unix_time, named_clock, zone_in
from deploy.inputs.guess.columns import Chooser, Columns, Sample
from deploy.inputs.guess.naming import NOT_NAMED
from deploy.inputs.headings import UNNAMED, find_housekeeping, fold, is_only_named_so, key, leave_out
from deploy.inputs.spec import DataSpec, Kind


def guess_roles(table: Sample, kind: Kind, spec: DataSpec, source: Source) -> tuple[Description, list[str]]:
    """Each column's role, and warnings about the choice. Raises CellError where a guess would be unsafe."""
    columns = Columns(table, spec)
    roles = Roles(columns.header)
    if table.header is None and _assign_bare(columns, roles, kind, spec, source):
        return _described(columns, roles, spec), columns.warnings
    if spec.sensor_column not in (None, "none"):
        roles.sensor = columns.all_named(spec.sensor_column or "", "--sensor-column", "sensor")
    if spec.epoch_column not in (None, "none"):
        roles.clock = named_clock(columns, spec.epoch_column or "")
    if spec.variable_column not in (None, "none"):
        roles.variable = columns.all_named(spec.variable_column or "", "--variable-column", "variable")
    if table.header is None:
        _stand_in_for_header(columns, roles, kind, spec, source)
    roles.label = _label(columns, kind, spec)
    (_assign_p_values if kind == "p-values" else _assign_readings)(columns, roles, spec, source)
    return _described(columns, roles, spec), columns.warnings


def _described(columns: Columns, roles: Roles, spec: DataSpec) -> Description:
    names, parts = roles.shown(range(len(roles.header))), {c: part for part, c in roles.clock.items()}
    counts = Counter(names)
    # The order of the sensor's columns, and of the values, is that of the flags which named them.
    places = list(range(len(names)))
    for chosen in (roles.sensor, roles.variable, list(roles.values)):
        for place, column in zip(sorted(chosen), chosen, strict=True):
            places[place] = column
    described = []
    for place in places:
        role, reason = columns.taken.get(place, ("not used", "no role needs it"))
        sensor, modality = roles.values.get(place, (None, None))
        number = place + 1 if counts[names[place]] > 1 else None
        own = None if modality == names[place] and sensor is None else modality
        described.append(Column(names[place], role, reason, sensor, own, parts.get(place, "whole"), number))
    series = [Column(name, "modality", "", *each) for name, each in roles.series.items()]
    series += [Column(name, "left out", why) for name, why in roles.left_out.items()]
    return Description(
        rows="sensors" if roles.is_list else "changes" if _logs_changes(columns, roles) else "readings",
        switches=bool(spec.modalities),
        time_zone=zone_in(" ".join(columns.names(list(parts)))),
        columns=described,
        series=series,
    )


def _logs_changes(columns: Columns, roles: Roles) -> bool:
    clock = {columns.leaves[column] for column in roles.clock.values()} & vocabulary.CHANGE_CLOCKS
    return any("change" in name or "state" in columns.keys for name in clock)


def _label(columns: Columns, kind: Kind, spec: DataSpec) -> int | None:
    if spec.label_column:
        return (
            None
            if spec.label_column == "none"
            else columns.named(spec.label_column, "--label-column", "truth")
        )
    named = {column for name in spec.modalities or [] for column in columns.matches(name)}
    for column in columns.called(vocabulary.LABEL[0]):
        # Beside readings, a label may as well be what the sensor is called.
        is_name = (
            kind == "readings"
            and columns.holds(column) == "text"
            and not any(map(is_label, columns.cells(column)))
        )
        if column not in named and not is_name:
            return columns.usual(vocabulary.LABEL, "--label-column", "truth")
    others = columns.called(vocabulary.MORE_LABELS) if kind == "readings" else []
    if kind == "readings" and (present := columns.called(vocabulary.OCCUPANCY)):
        has_others = not all(map(columns.is_whole, columns.holding("numbers")))
        others += [column for column in present if has_others and columns.holds(column) == "numbers"]
    return _label_of_zeros_and_ones(columns, [column for column in others if column not in named])


def _label_of_zeros_and_ones(columns: Columns, candidates: list[int]) -> int | None:
    for column in candidates:
        if columns.cells(column) and all(map(is_label, columns.table.distinct(column)[1])):
            return columns.take(column, "truth", "by its name, and it holds only 0 and 1")
    return None


def _assign_bare(columns: Columns, roles: Roles, kind: Kind, spec: DataSpec, source: Source) -> bool:
    """Whether it is one column of values, p-values beside their names, or one row of p-values."""
    width, first = len(roles.header), columns.table.sample(0)
    holds_fractions = any(re.fullmatch(r"0[.,]\d+", cell.strip()) for cell in first)
    values = {width - 1: Series(None, UNNAMED)}
    if width == 1:
        if first[:1] == ["0"] and kind == "p-values":
            columns.warnings.append(
                "the first line, 0, was taken for a p-value; if pandas wrote it as a heading, make it p"
            )
        roles.is_list = kind == "p-values" and not source.is_one_sensor
    elif kind != "p-values" or spec.given("sensor_column", "epoch_column", "p_column"):
        return False
    elif width == 2 and not holds_fractions and not (source.is_one_sensor and columns.holds(0) == "times"):
        roles.sensor, roles.is_list = [columns.take(0, "sensor", "it stands before the p-values")], True
    elif len(columns.table) == 1:
        values = {column: Series(str(column + 1), UNNAMED) for column in range(width)}
    else:
        return False
    roles.values = {columns.take(c, "values", "there is no header"): each for c, each in values.items()}
    return True


def _stand_in_for_header(columns: Columns, roles: Roles, kind: Kind, spec: DataSpec, source: Source) -> None:
    """Times and names show what they are. Whole numbers do not: they may be ids, counts or readings."""
    if not roles.clock and 0 in columns.free and is_unix_time(columns, 0):
        roles.clock = {"whole": columns.take(0, "epoch", "it holds Unix times")}
    texts = columns.holding("text")
    if (
        len(texts) == 1
        and not spec.sensor_column
        and (columns.count(texts[0]) > 1 or not source.is_one_sensor)
    ):
        roles.sensor = [columns.take(texts[0], "sensor", "it is the only column of words")]
    numbers = columns.holding("numbers")
    is_plain = _are_all_readings(columns, roles, numbers, bool(texts) or source.is_one_sensor)
    if not (is_plain or spec.given("sensor_column", "epoch_column", "layout", "modalities", "p_column")):
        example = "sensor,p" if kind == "p-values" else "epoch,sensor,temp,humid"
        raise CellError(
            f"there are {len(roles.header):,} columns and no header; add a first line such as {example}, "
            "or give their numbers, as in --epoch-column 1 --sensor-column 2"
        )
    if kind == "p-values" and len(numbers) == 1:
        columns.keys[numbers[0]] = "p"
    if len(numbers) > 1:
        columns.warnings.append(
            "there is no header, so every column of numbers is scored; choose with --modalities, as in 3,4"
        )


def _are_all_readings(columns: Columns, roles: Roles, numbers: list[int], is_named: bool) -> bool:
    wholes = [column for column in numbers if columns.is_whole(column)]
    if roles.clock or columns.holding("times"):
        return bool(roles.sensor) or is_named or not wholes or len(numbers) == 1
    return bool(roles.sensor) and (len(numbers) == 1 or numbers[:1] != wholes[:1])


def _assign_p_values(columns: Columns, roles: Roles, spec: DataSpec, source: Source) -> None:
    """No column is left out for its name, as that would change m."""
    p = columns.named(spec.p_column, "--p-column", "p-values") if spec.p_column else None
    if spec.layout != "wide":
        found = None if spec.sensor_column else columns.usual(vocabulary.SENSOR, "--sensor-column", "sensor")
        roles.sensor = roles.sensor if found is None else [found]
        if p is None:
            p = columns.usual(vocabulary.P_VALUE, "--p-column", "p-values")
    if not (spec.epoch_column or roles.clock):
        roles.clock = _clock_of_p_values(columns, roles.sensor, p is not None, source)
    rest, index = _candidates_and_index(columns, wanted=p is None)
    if p is None and not roles.sensor and _is_wide_p(columns.names(rest), roles, spec, source):
        if index is not None and not roles.clock:
            roles.clock = {"whole": columns.take(index, "epoch", "it numbers the rows")}
        _assign_wide_p(columns, roles, rest)
        return
    if p is None:
        p = columns.take(_only_p_column(columns, rest, roles), "p-values", "it is the only column left")
    roles.values = {p: Series(None, "p")}
    if not (roles.sensor or spec.sensor_column or (source.is_one_sensor and roles.clock)):
        roles.sensor = _column_of_names(columns, index)
    roles.is_list = not (roles.clock or (source.is_one_sensor and not roles.sensor))


def _clock_of_p_values(columns: Columns, sensor: list[int], has_p: bool, source: Source) -> Clock:
    # A date beside each of a list's p-values does not make epochs of them.
    names, is_one_series = sensor or columns.holding("text"), not has_p or source.is_one_sensor
    clock = find_clock(columns, columns.count(*names) < len(columns.table) if names else is_one_series)
    # In `sample,p`, the numbers may as well name the sensors.
    return clock or (find_counter(columns, has_p) if is_one_series or sensor else {})


def _is_wide_p(names: list[str], roles: Roles, spec: DataSpec, source: Source) -> bool:
    if spec.layout or source.is_one_sensor or len(names) < 2:
        return spec.layout == "wide"
    return bool(roles.clock) or len({re.sub(r"\d+", "0", name) for name in names}) == 1


def _assign_wide_p(columns: Columns, roles: Roles, rest: list[int]) -> None:
    columns.refuse_twins(rest)
    for column in rest:
        if columns.holds(column) in ("text", "times"):
            columns.take(column, "not used", "it holds text")
            columns.warnings.append(
                f"the column {quote(columns.header[column])} holds text, so it is not used"
            )
        elif not any(columns.keys[column] in tier for tier in vocabulary.SENSOR):
            roles.values[column] = Series(columns.header[column], "p")
            columns.take(column, "p-values", "each column is a sensor")
    if not roles.values:
        raise CellError(f"none of the columns {listing(columns.header)} holds values")


def _only_p_column(columns: Columns, rest: list[int], roles: Roles) -> int:
    for what, keys in vocabulary.NOT_P_VALUES.items():
        if wrong := [column for column in rest if columns.keys[column] in keys]:
            raise CellError(
                f"there is no column of p-values, and {quote(columns.header[wrong[0]])} looks like {what}; "
                "give plain p-values, and name their column with --p-column"
            )
    if len(rest) == 1 and (not roles.sensor or headings.key(columns.header[rest[0]]) == UNNAMED):
        return rest[0]
    raise CellError(
        f"none of the columns {listing(columns.header)} is called p; name it with --p-column, "
        "or give raw values to --readings"
    )


def _column_of_names(columns: Columns, index: int | None) -> list[int]:
    """Where no heading says `sensor`: the one column of words, or R's row names."""
    sample = columns.table.sample
    others = [column for column in columns.free if any(map(str.strip, sample(column)))]
    wordy = [column for column in others if not any(map(is_number, sample(column)))]
    called = [column for column in others if columns.leaves[column] in vocabulary.MORE_SENSORS[0]]
    if len(wordy) == 1 or len(called) == 1:
        return [columns.take((wordy if len(wordy) == 1 else called)[0], "sensor", "it holds the names")]
    if others and others != [index]:
        raise CellError(
            f"which of {listing(columns.names(others))} names the sensor? Say with --sensor-column, "
            "or --sensor-column none to number the rows"
        )
    return [columns.take(column, "sensor", "it names the rows") for column in others]


def _assign_readings(columns: Columns, roles: Roles, spec: DataSpec, source: Source) -> None:
    named = _named_values(columns, spec)
    if not (spec.epoch_column or roles.clock):
        roles.clock = find_clock(columns, by_content=True) or find_counter(columns, bool(named))
    _refuse_second_table(columns, roles.clock)
    _assign_keys(columns, roles, spec, named)
    rest, index = _candidates_and_index(columns, wanted=not named)
    if index is not None and not (roles.clock or roles.sensor or roles.variable or named):
        roles.clock = {"whole": columns.take(index, "epoch", "it numbers the rows")}
    if roles.variable:
        _assign_tidy(columns, roles, spec, source, named or _measured(columns, roles, rest))
    elif named:
        for column in rest:
            columns.take(column, "not used", NOT_NAMED)
        _assign_long(columns, roles, spec, source, named)
    else:
        _assign_unnamed(columns, roles, spec, source, _measured(columns, roles, rest, bool(spec.modalities)))
    modalities = {series.modality for series in (roles.series or roles.values).values()}
    if len(modalities) > limits.MAX_MODALITIES:
        raise CellError(
            f"{len(modalities):,} modalities are over the limit of {limits.MAX_MODALITIES}; use --modalities"
        )


def _refuse_second_table(columns: Columns, clock: Clock) -> None:
    """Tables that stand side by side can be read as one only if they have the same times."""
    if (own := clock.get("whole")) is None:
        return
    for other in columns.called(frozenset([columns.keys[own]])):
        is_twin = columns.header[other] == columns.header[own] and columns.holds(other) != "nothing"
        if is_twin and columns.table.sample(other) != columns.table.sample(own):
            raise CellError(
                f"two columns are called {quote(columns.header[own])} and their times differ; "
                "if tables stand side by side, put one under the other"
            )


def _assign_unnamed(
    columns: Columns, roles: Roles, spec: DataSpec, source: Source, values: list[int]
) -> None:
    """Where --modalities names no column. It may still name parts of the columns' or the entities' names."""
    filled = [column for column in values if columns.holds(column) != "nothing"] or values
    if not roles.sensor and _is_wide(columns.names(filled if len(filled) > 1 else values), spec, source):
        _assign_wide(columns, roles, spec, source, values)
    elif spec.modalities and len(filled) == 1 and roles.sensor:
        _assign_entities(columns, roles, spec, filled[0])
    else:
        for name in spec.modalities or []:
            columns.named(name, "--modalities")
        for column in set(values) - set(filled):
            columns.take(column, "left out", EMPTY)
        _assign_long(columns, roles, spec, source, filled)


def _candidates_and_index(columns: Columns, wanted: bool) -> tuple[list[int], int | None]:
    """The free columns less row numbers and second clocks, and the column of row numbers."""
    free, rest = columns.free, []
    for column in free:
        name = columns.header[column]
        if wanted and not name and column > 1 and columns.holds(column) == "numbers":
            raise CellError(f"column {column + 1} has values and no heading; give it one")
        if not headings.is_index(name) and columns.keys[column] not in headings.CLOCKS:
            rest.append(column)
    is_index = free and headings.is_index(columns.header[free[0]]) and columns.holds(free[0]) != "nothing"
    return rest, free[0] if is_index else None


def _named_values(columns: Columns, spec: DataSpec) -> list[int]:
    """The columns that --modalities names."""
    if not spec.modalities or spec.layout == "wide" or not any(map(columns.matches, spec.modalities)):
        return []
    return [columns.named(name, "--modalities", "modality") for name in spec.modalities]


def _assign_keys(columns: Columns, roles: Roles, spec: DataSpec, named: list[int]) -> None:
    """The columns that name the sensor and the variable, unless flags have."""
    # It brings NumPy, which a sensor that is given p-values does without.
    from deploy.inputs.guess.identity import complete_sensor, find_sensor, find_variable

    clock = list(roles.clock.values())
    finds_sensor = not spec.sensor_column and spec.layout != "wide"
    if finds_sensor and not roles.sensor:
        roles.sensor = find_sensor(columns, clock)
    numbers = named or columns.holding("numbers")
    values = [column for column in numbers if columns.leaves[column] in vocabulary.VALUE]
    if values and not spec.variable_column:
        roles.variable = find_variable(columns, [*roles.sensor, *clock], bool(clock))
    if finds_sensor:
        housekeeping = find_housekeeping(columns.header)
        measured = [column for column in numbers if columns.header[column] not in housekeeping]
        measured = [column for column in measured if not columns.is_whole(column)] or measured[::-1]
        value = next(iter(values or measured or numbers[::-1]), None)
        roles.sensor = complete_sensor(columns, roles.sensor, clock, roles.variable, value)


def _measured(columns: Columns, roles: Roles, rest: list[int], keep_all: bool = False) -> list[int]:
    """The columns of numbers, and the empty ones, less housekeeping."""
    housekeeping, left = find_housekeeping(columns.header), {}
    for column in rest:
        is_name = columns.may_name(column) or columns.holds(column) == "nothing"
        if columns.leaves[column] in vocabulary.SENSOR_NAMES and is_name:
            columns.take(column, "not used", "it is another name for the sensor, or for the row")
        elif why := _why_no_numbers(columns, roles, column, housekeeping, keep_all):
            left[columns.take(column, "left out", why)] = why
    rest = [column for column in rest if column not in columns.taken]
    if not keep_all:
        _leave_out_housekeeping(columns, [column for column in rest if columns.holds(column) == "numbers"])
    values = [c for c in rest if c not in columns.taken] or [c for c, why in left.items() if why == EMPTY]
    if not values:
        switch = "; to score a switch, name it in --modalities" * (TEXT in left.values())
        raise CellError(f"none of the columns {listing(columns.header)} holds values{switch}")
    for column in values:
        columns.taken.pop(column, None)
    return values


def _leave_out_housekeeping(columns: Columns, numbers: list[int]) -> None:
    kinds = leave_out(columns.names(numbers), columns.header)
    for column, name in zip(numbers, columns.names(numbers), strict=True):
        if name in kinds and (columns.is_whole(column) or not is_only_named_so(name, kinds[name])):
            columns.take(column, "left out", kinds[name])


def _why_no_numbers(
    columns: Columns, roles: Roles, column: int, housekeeping: dict[str, str], keep_all: bool
) -> str | None:
    name, content = columns.header[column], columns.holds(column)
    if content == "numbers":
        is_time = roles.clock and not keep_all and is_unix_time(columns, column)
        return vocabulary.CLOCK if is_time and vocabulary.TIME_WORDS & set(headings.words(name)) else None
    if content == "nothing":
        return EMPTY if name in housekeeping and not keep_all else None
    if content == "times":
        return vocabulary.CLOCK
    # Constant text, or a message's envelope, hides neither a sensor nor a measurement.
    varies = columns.count(column) > 1 or len(columns.table) == 1
    if (
        housekeeping.get(name) in (None, vocabulary.FLAG)
        and varies
        and "" not in columns.table.distinct(column)[1]
    ):
        columns.warnings.append(f"the column {quote(name)} holds text, so it is not used")
    return TEXT


def _is_wide(series: list[str], spec: DataSpec, source: Source) -> bool:
    """Whether the series of a table with no sensor column are a sensor each."""
    if spec.layout or source.is_one_sensor or len(series) < 2:
        return spec.layout == "wide"
    # One logger's export. Sensors that learn do much the same whichever way it is read, so none is asked.
    if spec.would_learn and not spec.modalities and naming.are_quantities(series):
        return False
    if not spec.modalities and any(key(name) in vocabulary.QUANTITIES for name in series):
        raise CellError(
            "no column names the sensor; name it with --sensor-column, or say --layout long if "
            f"{listing(series)} are one sensor's modalities, or --layout wide if each is a sensor"
        )
    return True


def _assign_long(columns: Columns, roles: Roles, spec: DataSpec, source: Source, values: list[int]) -> None:
    headers = columns.names(values)
    columns.refuse_twins(values, fold)
    roles.values = dict(zip(values, naming.as_modalities(headers).values(), strict=True))
    for column in values:
        if column not in columns.taken:
            columns.take(column, "modality", "it holds numbers, and has no other role")
    is_plain_value = len(values) == 1 and columns.leaves[values[0]] in vocabulary.VALUE
    if is_plain_value and source.modality:
        roles.values = {values[0]: Series(None, source.modality)}
    elif is_plain_value and len(roles.sensor) == 1 and columns.leaves[roles.sensor[0]] in vocabulary.ENTITY:
        _assign_entities(columns, roles, spec, values[0])
    if not (roles.sensor or roles.variable or source.is_one_sensor or spec.layout or spec.sensor_column):
        columns.warnings.append(
            "all the rows were taken for one sensor's; if a column names it, give --sensor-column"
        )


def _assign_wide(columns: Columns, roles: Roles, spec: DataSpec, source: Source, values: list[int]) -> None:
    columns.refuse_twins(values)
    column_of = {columns.header[columns.take(column, "left out", NOT_NAMED)]: column for column in values}
    for name, each in _sensors_of(list(column_of), spec, source).items():
        roles.values[columns.take(column_of[name], "sensor's values", "no column names the sensor")] = each


def _sensors_of(series: list[str], spec: DataSpec, source: Source) -> dict[str, Series]:
    if source.modality:
        return naming.as_sensors(series, source.modality)
    if spec.modalities:
        return naming.as_named(series, spec.modalities)
    return naming.as_grid(series) or naming.as_levels(series) or naming.as_sensors(series)


def _assign_entities(columns: Columns, roles: Roles, spec: DataSpec, value: int) -> None:
    """Each name is one series, as Home Assistant's entities and MQTT's topics are."""
    entities = [name for name in dict.fromkeys(columns.table.names(roles.sensor)[1]) if name]
    heading = columns.header[value]
    if spec.modalities and value not in roles.values:
        try:
            roles.series = naming.as_named(entities, spec.modalities)
        except CellError:
            columns.named(spec.modalities[0], "--modalities")
            raise
        left = {name: NOT_NAMED for name in entities if name not in roles.series}
        columns.take(value, "modality", "it holds numbers, and has no other role")
    else:
        left = {} if spec.modalities else naming.housekeeping_entities(entities)
        kept = [name for name in entities if name not in left]
        roles.series = naming.as_levels(kept) or naming.as_sensors(kept, heading)
    roles.left_out |= left
    for column in roles.sensor:
        columns.take(column, "variable", "each name is one sensor's series")
    roles.values, roles.variable, roles.sensor = {value: Series(None, heading)}, roles.sensor, []


def _assign_tidy(columns: Columns, roles: Roles, spec: DataSpec, source: Source, values: list[int]) -> None:
    is_named = values[0] in columns.taken
    value = _take_tidy_values(columns, values)
    roles.values = {value: Series(None, columns.header[value])}
    variables = [name for name in dict.fromkeys(columns.table.names(roles.variable)[1]) if name]
    left = {} if spec.modalities else leave_out(variables)
    kept = [name for name in variables if name not in left]
    flags = spec.without("modalities") if is_named else spec
    if not roles.sensor and _is_wide(kept, flags, source):
        roles.series = _sensors_of(kept, flags, source)
    else:
        if flags.modalities:
            chooser = Chooser(variables)
            kept = chooser.names([chooser.named(name, "--modalities") for name in flags.modalities])
        roles.series = {name: Series(None, name) for name in kept}
    roles.left_out |= {name: left.get(name, NOT_NAMED) for name in variables if name not in roles.series}


def _take_tidy_values(columns: Columns, values: list[int]) -> int:
    called = [column for column in values if columns.leaves[column] in vocabulary.VALUE] or values
    value = min(called, key=lambda column: columns.leaves[column] != UNNAMED)
    if len(called) > 1 and columns.leaves[value] != UNNAMED:
        raise CellError(
            f"which of {listing(columns.names(called))} holds the values? Name it in --modalities"
        )
    for column in values:
        columns.take(column, "not used", "another column holds the values")
    return columns.take(value, "values", "it stands beside the variable")
