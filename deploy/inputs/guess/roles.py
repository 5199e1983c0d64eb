"""Each column's role in a table: what the options say, what needs no header, and then the rest."""

import re
from collections import Counter

from msgspec.structs import replace

from deploy.inputs.folders import Source
from deploy.inputs.guess.clock import is_unix_time, take_named_clock
from deploy.inputs.guess.columns import Columns
from deploy.inputs.guess.p_values import assign_p_values
from deploy.inputs.guess.readings import assign_readings
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Table
from nodes.errors import remark
from nodes.inputs import vocabulary
from nodes.inputs.cells import is_missing
from nodes.inputs.description import UNNAMED, VALUE_ROLES, Description, Kind
from nodes.inputs.wording import CellError


def guess_roles(table: Table, kind: Kind, spec: DataSpec, source: Source) -> tuple[Description, list[str]]:
    """Also gives warnings about the choice. Raises CellError where a guess would be unsafe."""
    columns = Columns(table, spec)
    if table.header is not None or not _assign_bare(columns, kind, source):
        columns.all_named("sensor_column", "sensor")
        take_named_clock(columns)
        columns.all_named("variable_column", "variable")
        if table.header is None:
            _stand_in_for_header(columns, kind, source)
        _take_truth(columns, kind)
        (assign_p_values if kind == "p-values" else assign_readings)(columns, source)
    return _described(columns, kind, source), columns.warnings


def _described(columns: Columns, kind: Kind, source: Source) -> Description:
    clock, has_sensor = columns.having("epoch"), bool(columns.having("sensor"))
    is_wide = any(columns.taken[column].sensor for column in columns.having(*VALUE_ROLES))
    is_list = kind == "p-values" and not (clock or is_wide) and (has_sensor or not source.is_one_sensor)
    changes = {columns.leaves[column] for column in clock} & vocabulary.CHANGE_CLOCKS
    logs_changes = any("change" in name or "state" in columns.keys for name in changes)
    for column in columns.free:
        columns.take(column, "not used", "no role needs it")
    # The order of the sensor's columns, and of the modalities, is that of the options which named them.
    places = list(range(len(columns.header)))
    for chosen in (columns.in_order("sensor"), columns.in_order("variable"), columns.in_order("modality")):
        for place, column in zip(sorted(chosen), chosen, strict=True):
            places[place] = column
    counts = Counter(column.name for column in columns.taken.values())
    # A heading such as `Date Time, GMT+01:00` gives its offset to all its cells.
    zone = re.search(r"(?:GMT|UTC) ?([+-]\d\d?(?::?\d\d)?)", " ".join(columns.names(clock)))
    return Description(
        rows="sensors" if is_list else "changes" if logs_changes else "readings",
        switches=bool(columns.spec.modalities),
        time_zone=zone and zone[1],
        columns=[
            replace(c := columns.taken[at], number=at + 1 if counts[c.name] > 1 else None) for at in places
        ],
        series=columns.series,
    )


def _is_label(cell: str) -> bool:
    return is_missing(cell) or cell.strip().lower() in vocabulary.LABELS


def _take_truth(columns: Columns, kind: Kind) -> None:
    if columns.spec.label_column:
        columns.all_named("label_column", "truth")
        return
    named = {column for name in columns.spec.modalities or [] for column in columns.matches(name)}
    for column in set(columns.called(vocabulary.LABEL[0])) - named:
        # Beside readings, a label may as well be what the sensor is called.
        is_name = columns.holds(column) == "text" and not any(map(_is_label, columns.cells(column)))
        if kind == "p-values" or not is_name:
            columns.usual(vocabulary.LABEL, "label_column", "truth")
            return
    present = [c for c in columns.called(vocabulary.OCCUPANCY) if columns.holds(c) == "numbers"]
    has_others = bool(present) and not all(map(columns.is_whole, columns.holding("numbers")))
    for column in columns.called(vocabulary.MORE_LABELS) + present * has_others if kind == "readings" else ():
        if column not in named and columns.cells(column) and columns.table.where(column, _is_label).all():
            columns.take(column, "truth", "by its name, and it holds only 0 and 1")
            return


def _assign_bare(columns: Columns, kind: Kind, source: Source) -> bool:
    """Whether it is one column of values, p-values beside their names, or one row of p-values."""
    width, first = len(columns.header), columns.table.sample(0)
    holds_fractions = any(re.fullmatch(r"0[.,]\d+", cell.strip()) for cell in first)
    sensors: dict[int, str | None] = {width - 1: None}
    if width == 1:
        if first[:1] == ["0"] and kind == "p-values":
            advice = "if pandas wrote it as a heading, make it p"
            columns.warnings.append(f"the first line, 0, was taken for a p-value; {advice}")
    elif kind != "p-values" or columns.spec.given("sensor_column", "epoch_column", "p_column"):
        return False
    elif width == 2 and not holds_fractions and not (source.is_one_sensor and columns.holds(0) == "times"):
        columns.take(0, "sensor", "it stands before the p-values")
    elif len(columns.table) == 1:
        sensors = {column: str(column + 1) for column in range(width)}
    else:
        return False
    for column, sensor in sensors.items():
        columns.take(column, "values", "there is no header", sensor=sensor, modality=UNNAMED)
    return True


def _stand_in_for_header(columns: Columns, kind: Kind, source: Source) -> None:
    """Times and names show what they are. Whole numbers do not: they may be ids, counts or readings."""
    spec, texts = columns.spec, columns.holding("text")
    if not columns.having("epoch") and 0 in columns.free and is_unix_time(columns, 0):
        columns.take(0, "epoch", "it holds Unix times")
    may_name = len(texts) == 1 and (columns.count(texts[0]) > 1 or not source.is_one_sensor)
    if may_name and not spec.sensor_column:
        columns.take(texts[0], "sensor", "it is the only column of words")
    numbers = columns.holding("numbers")
    is_named = spec.given("sensor_column", "epoch_column", "layout", "modalities", "p_column")
    if not (is_named or _are_all_values(columns, numbers, bool(texts) or source.is_one_sensor)):
        raise CellError(
            "there are {:,} columns and no header; add a first line such as {}, "
            "or give their numbers, as in {epoch_column} 1 {sensor_column} 2",
            len(columns.header),
            "sensor,p" if kind == "p-values" else "epoch,sensor,temp,humid",
        )
    if kind == "p-values" and len(numbers) == 1:
        columns.keys[numbers[0]] = "p"
    if len(numbers) > 1:
        advice = remark("choose with {modalities}, as in 3,4")
        columns.warnings.append(f"there is no header, so every column of numbers is scored; {advice}")


def _are_all_values(columns: Columns, numbers: list[int], is_named: bool) -> bool:
    wholes, has_sensor = list(filter(columns.is_whole, numbers)), bool(columns.having("sensor"))
    if columns.having("epoch") or columns.holding("times"):
        return has_sensor or is_named or not wholes or len(numbers) == 1
    return has_sensor and (len(numbers) == 1 or numbers[:1] != wholes[:1])
