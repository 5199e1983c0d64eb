"""The role of each field of a live row, guessed from that row alone."""

from collections.abc import Iterable

from nodes.inputs import headings, vocabulary
from nodes.inputs.cells import UNIX_TIME, WHOLE, is_missing, is_quantity, is_switch, looks_like_time
from nodes.inputs.description import EMPTY, NOT_NAMED, TEXT, VALUE_ROLES, Column, Hints, Role
from nodes.inputs.headings import key, leaf
from nodes.inputs.wording import CellError, listing, quote
from nodes.scoring.limits import is_safety_switch

_CLOCKS = vocabulary.CLOCKS.union(*vocabulary.MORE_EPOCHS)
_NO_MEASUREMENT = vocabulary.SENSOR_NAMES | vocabulary.LABEL[0] | vocabulary.MORE_LABELS | {"", "index"}


class _Row:
    """Hands out a row's fields, each to one role."""

    def __init__(self, record: dict[str, str]) -> None:
        self.free = {name: cell.strip() for name, cell in record.items()}
        self.fractions = {
            n for n, cell in self.free.items() if is_quantity(cell) and not WHOLE.fullmatch(cell)
        }
        self.blanks = {name for name, cell in self.free.items() if is_missing(cell)}
        self.roles: dict[str, Column] = {}

    def take(self, names: Iterable[str], role: Role, reason: str = "") -> list[str]:
        names = list(names)
        for name in names:
            self.roles[name] = Column(name, role, reason)
            del self.free[name]
        return names

    def named(self, wanted: Iterable[str]) -> list[str]:
        names = list(self.free)
        return list({names[place]: 0 for name in wanted for place in headings.matching(name, names)[:1]})

    def chosen(self, option: str | None, tiers: list[frozenset[str]]) -> list[str]:
        """The fields that an option names, or without one the first that has a usual name."""
        if option is None:
            return [name for tier in tiers for name in self.free if key(name) in tier][:1]
        if option != "none" and not (found := self.named(headings.names_in(option, list(self.free)))):
            raise CellError(
                "there is no column {}; the columns are {}", quote(option), listing(list(self.free))
            )
        return [] if option == "none" else found


def guess_fields(
    record: dict[str, str], hints: Hints, are_readings: bool, has_measured: bool, has_header: bool
) -> dict[str, Column]:
    """Once a sensor `has_measured`, a row may be one of its device's other messages. Raises CellError."""
    row = _Row(record)
    named = row.take(row.named(hints.modalities or ()), "modality")
    # A lone field, such as one that a topic calls `probe`, is a value and no name.
    row.take(row.chosen(hints.sensor_column, vocabulary.SENSOR if len(record) > 1 else []), "sensor")
    has_clock = bool(row.take(row.chosen(hints.epoch_column, vocabulary.EPOCH[:-1]), "epoch"))
    if not are_readings and row.take(row.chosen(hints.p_column, vocabulary.P_VALUE), "p-values"):
        row.take(row.free, "not used")
        return row.roles
    has_clock |= bool(row.take((n for n, cell in row.free.items() if _is_clock(n, cell)), "not used"))
    if not named and (tidy := _variable_and_value(row)):
        row.take(tidy[:1], "variable")
        row.take(tidy[1:], "values")
        row.take(row.free, "not used")
    elif hints.modalities:
        row.take(row.free, "not used" if named else "left out", NOT_NAMED)
    else:
        _set_aside_names(row, has_clock)
        _take_measured(row, list(record), has_measured, has_header)
    if not (has_measured or any(column.role in VALUE_ROLES for column in row.roles.values())):
        cause = "none of {} looks measured; name one with {modalities}"
        raise CellError("none of {} is in {modalities}" if hints.modalities else cause, listing(list(record)))
    return row.roles


def _is_clock(name: str, cell: str) -> bool:
    is_unix = UNIX_TIME.fullmatch(cell) and not vocabulary.TIME_WORDS.isdisjoint(headings.words(name))
    is_elapsed = key(name).removeprefix("time").removeprefix("elapsed") in vocabulary.TIME_UNITS
    return bool(
        leaf(name) in _CLOCKS or is_unix or (is_elapsed and len(key(name)) > 4) or looks_like_time(cell)
    )


def _variable_and_value(row: _Row) -> list[str]:
    """In a tidy row, one field says what was measured, and another holds its value."""
    variables = [name for name, cell in row.free.items() if _is_variable(name, cell)][:1]
    is_of_switch = any(is_safety_switch(row.free[name]) for name in variables)
    values = [
        name
        for name, cell in row.free.items()
        if leaf(name) in vocabulary.VALUE and (is_quantity(cell) or (is_of_switch and is_switch(cell)))
    ]
    return variables + values[:1] if variables and values else []


def _is_variable(name: str, cell: str) -> bool:
    is_word = not (is_quantity(cell) or is_missing(cell))
    return is_word and (leaf(name) in vocabulary.VARIABLE[0] or headings.names_a_quantity(cell))


def _set_aside_names(row: _Row, has_clock: bool) -> None:
    others = (name for name in row.free if leaf(name) in _NO_MEASUREMENT and name not in row.fractions)
    row.take(others, "not used")
    for name, cell in row.free.items() if len(row.free) > 1 and not has_clock else ():
        if key(name) in vocabulary.EPOCH[-1] - {"seq"} and cell.isdigit():
            raise CellError("is {} a count or a modality? Say with {modalities}", quote(name))


def _take_measured(row: _Row, company: list[str], has_measured: bool, has_header: bool) -> None:
    numbers = [name for name, cell in row.free.items() if is_quantity(cell)]
    kinds = headings.find_housekeeping(company)
    # A sensor's first row may say that it has no reading yet.
    if not (numbers or has_measured):
        numbers = [name for name in row.free if name in row.blanks - kinds.keys()]
    left = {name: EMPTY if name in row.blanks else TEXT for name in row.free if name not in numbers}
    left |= headings.leave_out(numbers, company, row.fractions)
    # A table with only housekeeping measures that. A message may just be one of its device's other kinds.
    spared = {kinds.get(name) for name in numbers if name not in left}
    may_measure = not left or spared <= {vocabulary.TOTAL, vocabulary.PRESENCE}
    if None not in spared and not has_header and (has_measured or not may_measure):
        left = kinds | left
    for name in list(row.free):
        row.take([name], "left out" if name in left else "modality", left.get(name, ""))
