"""The roles in a table of p-values. No column is left out for its name, as that would change m."""

import re

from deploy.inputs import headings, vocabulary
from deploy.inputs.diagnostics import listing, quote
from deploy.inputs.folders import Source
from deploy.inputs.headings import UNNAMED
from deploy.inputs.numbers import CellError, is_number
from deploy.inputs.roles.clock import EPOCH, find_clock, find_counter
from deploy.inputs.roles.content import Columns
from deploy.inputs.roles.identity import SENSOR
from deploy.inputs.roles.names import Series
from deploy.inputs.roles.readings import candidates_and_index
from deploy.inputs.roles.roles import UNUSED, Roles
from deploy.inputs.spec import DataSpec

_P = "p-values"


def assign_p_values(columns: Columns, roles: Roles, spec: DataSpec, source: Source) -> None:
    p = columns.named(spec.p_column, "--p-column", _P) if spec.p_column else None
    if spec.layout != "wide":
        if (
            not spec.sensor_column
            and (found := columns.usual(vocabulary.SENSOR, "--sensor-column", SENSOR)) is not None
        ):
            roles.sensor = [found]
        if p is None:
            p = columns.usual(vocabulary.P_VALUE, "--p-column", _P)
    if not spec.epoch_column:
        # A date beside each of a list's p-values does not make epochs of them.
        names = roles.sensor or columns.holding("text")
        is_series = (
            p is None or source.is_one_sensor if not names else columns.count(*names) < len(columns.table)
        )
        roles.clock = roles.clock or find_clock(columns, by_content=is_series)
        # In `sample,p`, the numbers may as well name the sensors.
        if not roles.clock and (p is None or source.is_one_sensor or roles.sensor):
            roles.clock = find_counter(columns, p is not None)
    rest, index = candidates_and_index(columns, wanted=p is None)
    if p is None and not roles.sensor and _is_wide(columns.names(rest), roles, spec, source):
        if index is not None and not roles.clock:
            roles.clock = {"whole": columns.take(index, EPOCH, "it numbers the rows")}
        _assign_wide(columns, roles, rest)
        return
    if p is None:
        p = columns.take(_only_p_column(columns, rest, roles), _P, "it is the only column left")
    roles.values = {p: Series(None, "p")}
    if not (roles.sensor or spec.sensor_column or (source.is_one_sensor and roles.clock)):
        roles.sensor = _column_of_names(columns, index)
    roles.is_list = not (roles.clock or (source.is_one_sensor and not roles.sensor))


def _is_wide(names: list[str], roles: Roles, spec: DataSpec, source: Source) -> bool:
    if spec.layout or source.is_one_sensor or len(names) < 2:
        return spec.layout == "wide"
    return bool(roles.clock) or len({re.sub(r"\d+", "0", name) for name in names}) == 1


def _assign_wide(columns: Columns, roles: Roles, rest: list[int]) -> None:
    columns.refuse_twins(rest)
    for column in rest:
        if columns.holds(column) in ("text", "times"):
            columns.take(column, UNUSED, "it holds text")
            roles.warnings.append(f"the column {quote(columns.header[column])} holds text, so it is not used")
        elif not any(columns.keys[column] in tier for tier in vocabulary.SENSOR):
            roles.values[column] = Series(columns.header[column], "p")
            columns.take(column, _P, "each column is a sensor")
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
        return [columns.take((wordy if len(wordy) == 1 else called)[0], SENSOR, "it holds the names")]
    if others and others != [index]:
        raise CellError(
            f"which of {listing(columns.names(others))} names the sensor? Say with --sensor-column, "
            "or --sensor-column none to number the rows"
        )
    return [columns.take(column, SENSOR, "it names the rows") for column in others]
