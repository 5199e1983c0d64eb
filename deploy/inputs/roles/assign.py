"""Which column of a table is what."""

import re

from deploy.inputs import vocabulary
from deploy.inputs.cells import is_label
from deploy.inputs.folders import Source
from deploy.inputs.headings import UNNAMED
from deploy.inputs.numbers import CellError
from deploy.inputs.roles.clock import is_unix_time, named_clock
from deploy.inputs.roles.content import Columns
from deploy.inputs.roles.identity import SENSOR, VARIABLE
from deploy.inputs.roles.names import Series
from deploy.inputs.roles.pvalues import assign_p_values
from deploy.inputs.roles.readings import assign_readings
from deploy.inputs.roles.roles import UNUSED, Roles
from deploy.inputs.spec import DataSpec, Kind
from deploy.inputs.tables import Table

_TRUTH = "truth"


def assign_roles(table: Table, kind: Kind, spec: DataSpec, source: Source) -> Roles:
    """Raises CellError where a guess would be unsafe."""
    header = table.header
    if header is None:
        if roles := _bare_values(table, kind, spec, source):
            return roles
        header = [f"column {column + 1}" for column in range(table.width)]
    columns, roles = Columns(header, table, spec), Roles(header=header)
    if spec.sensor_column not in (None, "none"):
        roles.sensor = columns.all_named(spec.sensor_column or "", "--sensor-column", SENSOR)
    if spec.epoch_column not in (None, "none"):
        roles.clock = named_clock(columns, spec.epoch_column or "")
    if spec.variable_column not in (None, "none"):
        roles.variable = columns.all_named(spec.variable_column or "", "--variable-column", VARIABLE)
    if table.header is None:
        _stand_in_for_header(columns, roles, kind, spec, source)
    roles.label = _label(columns, kind, spec)
    (assign_p_values if kind == "p-values" else assign_readings)(columns, roles, spec, source)
    roles.reasons = dict.fromkeys(columns.free, (UNUSED, "no role needs it")) | columns.taken
    return roles


def _label(columns: Columns, kind: Kind, spec: DataSpec) -> int | None:
    if spec.label_column:
        return (
            None
            if spec.label_column == "none"
            else columns.named(spec.label_column, "--label-column", _TRUTH)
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
            return columns.usual(vocabulary.LABEL, "--label-column", _TRUTH)
    for column in columns.called(vocabulary.MORE_LABELS) if kind == "readings" else ():
        if (
            column not in named
            and columns.cells(column)
            and all(map(is_label, columns.table.distinct(column)[1]))
        ):
            return columns.take(column, _TRUTH, "by its name, and it holds only 0 and 1")
    return None


def _bare_values(table: Table, kind: Kind, spec: DataSpec, source: Source) -> Roles | None:
    """One column of values, p-values beside their names, or one row of p-values."""
    width, first = table.width, table.sample(0)
    roles = Roles(header=[""] * width, values={width - 1: Series(None, UNNAMED)})
    holds_fractions = any(re.fullmatch(r"0[.,]\d+", cell.strip()) for cell in first)
    if width == 1:
        if first[:1] == ["0"] and kind == "p-values":
            roles.warnings.append(
                "the first line, 0, was taken for a p-value; if pandas wrote it as a heading, make it p"
            )
        roles.is_list = kind == "p-values" and not source.is_one_sensor
    elif kind != "p-values" or spec.given("sensor_column", "epoch_column", "p_column"):
        return None
    elif (
        width == 2
        and not holds_fractions
        and not (source.is_one_sensor and Columns([""] * 2, table, spec).holds(0) == "times")
    ):
        roles.sensor, roles.is_list = [0], True
    elif len(table) == 1:
        roles.values = {column: Series(str(column + 1), UNNAMED) for column in range(width)}
    else:
        return None
    roles.reasons = dict.fromkeys(roles.sensor, (SENSOR, "it stands before the p-values"))
    roles.reasons |= dict.fromkeys(roles.values, ("values", "there is no header"))
    return roles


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
        roles.sensor = [columns.take(texts[0], SENSOR, "it is the only column of words")]
    numbers = columns.holding("numbers")
    has_clock = bool(roles.clock or columns.holding("times"))
    wholes = [column for column in numbers if columns.is_whole(column)]
    is_plain = bool(roles.sensor) or bool(texts) or source.is_one_sensor or not wholes or len(numbers) == 1
    if not has_clock:
        is_plain = bool(roles.sensor) and (len(numbers) == 1 or numbers[:1] != wholes[:1])
    if not (is_plain or spec.given("sensor_column", "epoch_column", "layout", "modalities", "p_column")):
        example = "sensor,p" if kind == "p-values" else "epoch,sensor,temp,humid"
        raise CellError(
            f"there are {len(roles.header):,} columns and no header; add a first line such as {example}, "
            "or give their numbers, as in --epoch-column 1 --sensor-column 2"
        )
    if kind == "p-values" and len(numbers) == 1:
        columns.keys[numbers[0]] = "p"
    if len(numbers) > 1:
        roles.warnings.append(
            "there is no header, so every column of numbers is scored; choose with --modalities, as in 3,4"
        )
