"""From cells to numbers: decimal marks, missing values, and p-values kept as written."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

from deploy.inputs import limits, vocabulary
from deploy.inputs.diagnostics import quote
from deploy.inputs.spec import DecimalMark
from nodes.live.reading import MAX_MAGNITUDE

MISSING = "nan"

_NO_VALUE = vocabulary.BLANKS | vocabulary.NO_READING_WORDS
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,6})?")
# The true minus sign, and the full-width digits of East Asian keyboards.
_TO_ASCII = {ord("−"): ord("-")} | {ord(sign) + 0xFEE0: ord(sign) for sign in "0123456789.+-"}
_GAP = " '\u2019\u00a0\u202f\u2009"
_GROUPED = {
    "point": re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[,{_GAP}][0-9]{{3}})+(?:\.[0-9]*)?"),
    "comma": re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[.{_GAP}][0-9]{{3}})+(?:,[0-9]*)?"),
}
_WITH_UNIT = re.compile(rf"([+−-]?[0-9.,][0-9.,{_GAP}]{{0,40}}?)(\s*)((?:[^\W\d_]|[°%‰℃℉])\S{{0,11}})")
_EITHER_MARK = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class CellError(ValueError):
    """A bad cell. Whoever knows its line adds that."""

    def __init__(self, cause: str, index: int = 0) -> None:
        super().__init__(cause)
        self.index = index


class Typed(str):
    """A cell that its format stores as a number, so that no decimal mark applies to it."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _NO_VALUE


def plain(cell: str, mark: DecimalMark | None) -> str | None:
    """The number as Python spells it, or None. With no mark known, a comma is not understood."""
    text = cell.strip() if cell.isascii() else cell.strip().translate(_TO_ASCII)
    if isinstance(cell, Typed):
        mark = "point"
    if len(text) > limits.MAX_NUMBER_CHARACTERS or (mark is None and "," in text):
        return None
    if _GROUPED[mark or "point"].fullmatch(text):
        text = re.sub(f"[{'.' if mark == 'comma' else ','}{_GAP}]", "", text)
    if mark == "comma":
        if "." in text:
            return None
        text = text.replace(",", ".")
    return text if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    text = cell.strip().removesuffix("%")
    return plain(text, "point") is not None or plain(text, "comma") is not None


def split_unit(cell: str, known_unit: bool = False) -> tuple[str, str]:
    """`20.5 °C` as its number and its unit. Only a known unit needs no space before it."""
    match = _WITH_UNIT.fullmatch(cell.strip())
    if match and is_number(match[1]):
        is_known = match[3] in vocabulary.UNITS
        if is_known or (match[2] and not known_unit):
            return match[1], match[3]
    return cell, ""


def is_quantity(cell: str, known_unit: bool = False) -> bool:
    """Whether it is a number, with or without a unit."""
    return bool(_PLAIN.fullmatch(cell)) or is_number(cell) or bool(split_unit(cell, known_unit)[1])


def find_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if ("," not in cell and "." not in cell) or isinstance(cell, Typed):
            continue
        text = split_unit(cell)[0].strip().replace("−", "-")
        if not _EITHER_MARK.fullmatch(text) and is_number(text):
            return "comma" if plain(text, "point") is None else "point"
    return None


def doubtful_point(cells: Sequence[str]) -> str | None:
    """Among cells with no sure mark, one such as `1.013` that may be 1013, since another is like `998`."""
    if not any(len(cell) == 3 and cell.isdigit() for cell in cells):
        return None
    return next(
        (cell for cell in cells if _EITHER_MARK.fullmatch(cell) and not isinstance(cell, Typed)), None
    )


def reading_of(cell: str, mark: DecimalMark | None) -> float:
    value = float(_spell(cell, mark))
    if abs(value) > MAX_MAGNITUDE:
        raise CellError(f"{quote(cell)} is too large for a reading; leave the cell empty if there was none")
    return value


def quantity_of(cell: str, mark: DecimalMark | None) -> tuple[float, str]:
    """A reading, and its unit if the cell has one. 1.2 kW is 1200 W."""
    number, unit = split_unit(cell)
    unit, power = vocabulary.SCALED_UNITS.get(unit, (unit, 0))
    value = reading_of(number, mark)
    return (float(Decimal(repr(value)).scaleb(power)) if power else value), unit


def p_value_of(cell: str, mark: DecimalMark | None, column: Sequence[str] = ()) -> str:
    """An exact decimal in [0, 1], or MISSING. The rest of the column helps to say what is wrong."""
    text = cell.strip()
    if text.startswith(("<", ">", "≤", "≥")):
        raise CellError(f"{quote(cell)} is a bound, not a p-value; write the number itself")
    if text.endswith("%") and (percent := plain(text[:-1], mark)):
        sign, digits, exponent = Decimal(percent).as_tuple()
        text = str(Decimal((sign, digits, int(exponent) - 2)))
    else:
        text = _spell(cell, mark)
    if text != MISSING and not 0 <= Decimal(text) <= 1:
        raise CellError(
            f"{quote(cell)} is not a p-value, which lies between 0 and 1{_diagnose(column, mark)}"
        )
    return text.removeprefix("-")


def _spell(cell: str, mark: DecimalMark | None) -> str:
    if (text := plain(cell, mark)) is not None:
        return text
    if is_missing(cell):
        return MISSING
    text = cell.strip()
    if text.lower().lstrip("+-−") in ("inf", "infinity", "∞"):
        raise CellError(f"{quote(cell)} is infinite; leave the cell empty if there was no reading")
    if mark is None and _EITHER_MARK.fullmatch(text.replace("−", "-")):
        raise CellError(
            f"{quote(cell)} has a decimal comma or a thousands comma; say --decimal comma or point"
        )
    if is_number(text) and not text.endswith("%"):
        raise CellError(f"{quote(cell)} does not go with the decimal {mark or 'point'} of the other numbers")
    raise CellError(f"{quote(cell)} is not a number")


def _diagnose(column: Sequence[str], mark: DecimalMark | None) -> str:
    values = [float(text) for cell in column if (text := plain(cell, mark))]
    outside = [value for value in values if not 0 <= value <= 1]
    if outside and set(outside) <= {-1, -9, -99, -999, -9999, 99, 999, 9999}:
        return "; if it stands for no reading, leave the cell empty or name it in --missing"
    if len(outside) < max(2, len(values) / 20):
        return ""
    if max(map(abs, values)) <= 1:
        return "; these look like correlations, so test each one and give its p-value"
    if max(values) <= 0:
        return "; these look like logarithms, so give p itself"
    if min(values) < 0:
        return "; these look like z-scores, so convert them to p-values, or give raw values to --readings"
    return "; convert z-scores, percentages or −log p first, or give raw values to --readings"
