"""The roles in a table of readings: long, wide or tidy."""

from deploy.inputs import headings, limits, vocabulary
from deploy.inputs.diagnostics import listing, quote
from deploy.inputs.folders import Source
from deploy.inputs.headings import UNNAMED, fold, key
from deploy.inputs.housekeeping import find_housekeeping, is_only_named_so, leave_out
from deploy.inputs.numbers import CellError
from deploy.inputs.roles import names
from deploy.inputs.roles.chooser import Chooser
from deploy.inputs.roles.clock import EPOCH, find_clock, find_counter, is_unix_time
from deploy.inputs.roles.content import Columns
from deploy.inputs.roles.identity import SENSOR_NAMES, complete_sensor, find_sensor, find_variable
from deploy.inputs.roles.names import NOT_NAMED, Series
from deploy.inputs.roles.roles import EMPTY, LEFT_OUT, TEXT, UNUSED, Roles
from deploy.inputs.spec import DataSpec
from deploy.inputs.tables import joined_names

_MODALITY = "modality"


def assign_readings(columns: Columns, roles: Roles, spec: DataSpec, source: Source) -> None:
    named = _named_values(columns, spec)
    if not spec.epoch_column:
        roles.clock = (
            roles.clock or find_clock(columns, by_content=True) or find_counter(columns, bool(named))
        )
    _assign_keys(columns, roles, spec, named)
    rest, index = candidates_and_index(columns, wanted=not named)
    if index is not None and not (roles.clock or roles.sensor or roles.variable or named):
        roles.clock = {"whole": columns.take(index, EPOCH, "it numbers the rows")}
    if roles.variable:
        _assign_tidy(columns, roles, spec, source, named or _measured(columns, roles, rest))
    elif named:
        for column in rest:
            columns.take(column, UNUSED, NOT_NAMED)
        _assign_long(columns, roles, spec, source, named)
    else:
        values = _measured(columns, roles, rest, keep_all=bool(spec.modalities))
        filled = [column for column in values if columns.holds(column) != "nothing"] or values
        if not roles.sensor and _is_wide(columns.names(filled if len(filled) > 1 else values), spec, source):
            _assign_wide(columns, roles, spec, source, values)
        elif spec.modalities and len(filled) == 1 and roles.sensor:
            _assign_entities(columns, roles, spec, filled[0])
        else:
            for name in spec.modalities or []:
                columns.named(name, "--modalities")
            _leave_out(columns, roles, dict.fromkeys(sorted(set(values) - set(filled)), EMPTY))
            _assign_long(columns, roles, spec, source, filled)
    modalities = {series.modality for series in (roles.series or roles.values).values()}
    if len(modalities) > limits.MAX_MODALITIES:
        raise CellError(
            f"{len(modalities):,} modalities are over the limit of {limits.MAX_MODALITIES}; use --modalities"
        )
    clock = {columns.leaves[column] for column in roles.clock.values()} & vocabulary.CHANGE_CLOCKS
    roles.logs_changes = any("change" in name or "state" in columns.keys for name in clock)


def candidates_and_index(columns: Columns, wanted: bool) -> tuple[list[int], int | None]:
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
    return [columns.named(name, "--modalities", _MODALITY) for name in spec.modalities]


def _assign_keys(columns: Columns, roles: Roles, spec: DataSpec, named: list[int]) -> None:
    """The columns that name the sensor and the variable, unless flags have."""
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
    housekeeping = find_housekeeping(columns.header)
    numbers, left = [], {}
    for column in rest:
        name, content = columns.header[column], columns.holds(column)
        if columns.leaves[column] in SENSOR_NAMES and (columns.may_name(column) or content == "nothing"):
            columns.take(column, UNUSED, "it is another name for the sensor, or for the row")
        elif content == "times" or (
            is_unix_time(columns, column)
            and roles.clock
            and not keep_all
            and not vocabulary.TIME_WORDS.isdisjoint(headings.words(name))
        ):
            left[column] = vocabulary.CLOCK
        elif content == "text":
            left[column] = TEXT
            # Constant text, or a message's envelope, hides neither a sensor nor a measurement.
            if (
                housekeeping.get(name) in (None, vocabulary.FLAG)
                and (columns.count(column) > 1 or len(columns.table) == 1)
                and "" not in columns.table.distinct(column)[1]
            ):
                roles.warnings.append(f"the column {quote(name)} holds text, so it is not used")
        elif content == "nothing" and name in housekeeping and not keep_all:
            left[column] = EMPTY
        else:
            numbers.append(column)
    filled = [column for column in numbers if columns.holds(column) == "numbers"]
    kinds = {} if keep_all else leave_out(columns.names(filled), columns.header)
    for column in filled:
        name = columns.header[column]
        if name in kinds and not (is_only_named_so(name, kinds[name]) and not columns.is_whole(column)):
            left[column] = kinds[name]
    _leave_out(columns, roles, dict(sorted(left.items())))
    values = [column for column in numbers if column not in left]
    if not values:
        if empty := [column for column, kind in left.items() if kind == EMPTY]:
            return empty
        switch = "; to score a switch, name it in --modalities" * (TEXT in left.values())
        raise CellError(f"none of the columns {listing(columns.header)} holds values{switch}")
    return values


def _leave_out(columns: Columns, roles: Roles, kinds: dict[int, str]) -> None:
    for column, kind in kinds.items():
        roles.left_out[columns.header[column]] = kind
        columns.take(column, LEFT_OUT, kind)


def _is_wide(series: list[str], spec: DataSpec, source: Source) -> bool:
    """Whether the series of a table with no sensor column are a sensor each."""
    if spec.layout or source.is_one_sensor or len(series) < 2:
        return spec.layout == "wide"
    if not spec.modalities and any(key(name) in vocabulary.QUANTITIES for name in series):
        raise CellError(
            "no column names the sensor; name it with --sensor-column, or say --layout long if "
            f"{listing(series)} are one sensor's modalities, or --layout wide if each is a sensor"
        )
    return True


def _assign_long(columns: Columns, roles: Roles, spec: DataSpec, source: Source, values: list[int]) -> None:
    headers = columns.names(values)
    columns.refuse_twins(values, fold)
    roles.values = dict(zip(values, names.as_modalities(headers).values(), strict=True))
    for column in values:
        if column not in columns.taken:
            columns.take(column, _MODALITY, "it holds numbers, and has no other role")
    is_plain_value = len(values) == 1 and columns.leaves[values[0]] in vocabulary.VALUE
    if is_plain_value and source.modality:
        roles.values = {values[0]: Series(None, source.modality)}
    elif is_plain_value and len(roles.sensor) == 1 and columns.leaves[roles.sensor[0]] in vocabulary.ENTITY:
        _assign_entities(columns, roles, spec, values[0])
    if not (roles.sensor or roles.variable or source.is_one_sensor or spec.layout or spec.sensor_column):
        roles.warnings.append(
            "all the rows were taken for one sensor's; if a column names it, give --sensor-column"
        )


def _assign_wide(columns: Columns, roles: Roles, spec: DataSpec, source: Source, values: list[int]) -> None:
    headers = columns.names(values)
    columns.refuse_twins(values)
    series = _sensors_of(headers, spec, source)
    column_of = dict(zip(headers, values, strict=True))
    _leave_out(
        columns, roles, {column: NOT_NAMED for name, column in column_of.items() if name not in series}
    )
    for name, each in series.items():
        roles.values[columns.take(column_of[name], "sensor's values", "no column names the sensor")] = each


def _sensors_of(series: list[str], spec: DataSpec, source: Source) -> dict[str, Series]:
    if source.modality:
        return names.as_sensors(series, source.modality)
    if spec.modalities:
        return names.as_named(series, spec.modalities)
    return names.as_grid(series) or names.as_sensors(series)


def _assign_entities(columns: Columns, roles: Roles, spec: DataSpec, value: int) -> None:
    """Each name is one series, as Home Assistant's entities and MQTT's topics are."""
    entities = [name for name in dict.fromkeys(joined_names(columns.table, roles.sensor)[1]) if name]
    heading = columns.header[value]
    if spec.modalities and value not in roles.values:
        try:
            roles.series = names.as_named(entities, spec.modalities)
        except CellError:
            columns.named(spec.modalities[0], "--modalities")
            raise
        left = {name: NOT_NAMED for name in entities if name not in roles.series}
        columns.take(value, _MODALITY, "it holds numbers, and has no other role")
    else:
        left = {} if spec.modalities else names.housekeeping_entities(entities)
        kept = [name for name in entities if name not in left]
        roles.series = names.as_topics(kept) or names.as_sensors(kept, heading)
    roles.left_out |= left
    roles.values, roles.variable, roles.sensor = {value: Series(None, heading)}, roles.sensor, []


def _assign_tidy(columns: Columns, roles: Roles, spec: DataSpec, source: Source, values: list[int]) -> None:
    called = [column for column in values if columns.leaves[column] in vocabulary.VALUE] or values
    value = min(called, key=lambda column: columns.leaves[column] != UNNAMED)
    if len(called) > 1 and columns.leaves[value] != UNNAMED:
        raise CellError(
            f"which of {listing(columns.names(called))} holds the values? Name it in --modalities"
        )
    is_named = value in columns.taken
    for column in values:
        columns.take(
            column,
            *(
                ("values", "it stands beside the variable")
                if column == value
                else (UNUSED, "another column holds the values")
            ),
        )
    roles.values = {value: Series(None, columns.header[value])}
    variables = [name for name in dict.fromkeys(joined_names(columns.table, roles.variable)[1]) if name]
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
