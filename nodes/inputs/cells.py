"""What one cell holds: a number, a p-value kept as written, a time, a name, or no reading."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal

from nodes.inputs import vocabulary
from nodes.inputs.description import DecimalMark
from nodes.inputs.wording import CellError, quote
from nodes.live.reading import MAX_MAGNITUDE
from nodes.wire import name_problem

MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
WHOLE = re.compile(r"[+-]?\d+([.,]0*)?")
UNIX_TIME = re.compile(r"1\d{9}(\d{3}){0,3}([.,]\d+)?")
# `1,013` and `1.013` may each be about 1 or about 1000.
EITHER_MARK = re.compile(r"[+−-]?[1-9][0-9]{0,2}[.,][0-9]{3}")

_LONGEST_NUMBER = 200
_PLAIN = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]{1,6})?")
_GAP = " '\u2019\u00a0\u202f\u2009"
_GROUPED = {
    "point": re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[,{_GAP}][0-9]{{3}})+(?:\.[0-9]*)?"),
    "comma": re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[.{_GAP}][0-9]{{3}})+(?:,[0-9]*)?"),
}
# The true minus sign, and the full-width digits of East Asian keyboards.
_TO_ASCII = {ord("−"): ord("-")} | {ord(sign) + 0xFEE0: ord(sign) for sign in "0123456789.+-"}
_WITH_UNIT = re.compile(rf"([+−-]?[0-9.,][0-9.,{_GAP}]{{0,40}}?)(\s*)((?:[^\W\d_]|[°%‰℃℉])\S{{0,11}})")
_TIME = re.compile(
    r"(?:\d{4}([-/._:])\d\d?\1\d\d?|\d\d?([-/]|\. ?)\d\d?\2(?:\d\d|\d{4}))(?!\d|\.\d)"
    r"|\d{8}[T _-]\d{4}|\d{4}年|\d\d?:\d\d(?::\d\d)?(?![\w:])"
    rf"|(?:[a-z]+,? )?(?:\d+\.?[-/ ]?{MONTH},?[-/ ]?\d|{MONTH} +\d+,? \d)",
    re.IGNORECASE,
)


class Typed(str):
    """A cell that its format stores as a number, so that no decimal mark applies to it."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    return (word := cell.strip().lower()) in vocabulary.BLANKS or word in vocabulary.NO_READING_WORDS


def is_switch(cell: str) -> bool:
    return cell.strip().lower() in vocabulary.SWITCHES


def looks_like_time(cell: str) -> bool:
    return bool(_TIME.match(cell.strip()))


def plain(cell: str, mark: DecimalMark | None) -> str | None:
    """The number as Python spells it, or None. With no mark known, a comma is not understood."""
    text = cell.strip() if cell.isascii() else cell.strip().translate(_TO_ASCII)
    # Instruments that print in fixed columns leave a gap after the sign.
    text = text[0] + text[1:].lstrip() if text.startswith(("+ ", "- ")) else text
    mark = "point" if isinstance(cell, Typed) else mark
    if len(text) > _LONGEST_NUMBER or (mark is None and "," in text):
        return None
    if _GROUPED[mark or "point"].fullmatch(text):
        text = re.sub(f"[{'.' if mark == 'comma' else ','}{_GAP}]", "", text)
    elif mark == "comma" and "." in text:
        return None
    text = text.replace(",", ".") if mark == "comma" else text
    return text if _PLAIN.fullmatch(text) else None


def is_number(cell: str) -> bool:
    text = cell.strip().removesuffix("%")
    return plain(text, "point") is not None or plain(text, "comma") is not None


def split_unit(cell: str, known_unit: bool = False) -> tuple[str, str]:
    """`20.5 °C` as its number and its unit. Only a known unit needs no space before it."""
    match = _WITH_UNIT.fullmatch(cell.strip())
    if match and is_number(match[1]) and (match[3] in vocabulary.UNITS or (match[2] and not known_unit)):
        return match[1], match[3]
    return cell, ""


def is_quantity(cell: str, known_unit: bool = False) -> bool:
    """Whether it is a number, with or without a unit."""
    return bool(_PLAIN.fullmatch(cell)) or is_number(cell) or bool(split_unit(cell, known_unit)[1])


def find_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if ("," in cell or "." in cell) and not isinstance(cell, Typed):
            text = split_unit(cell)[0].strip()
            if not EITHER_MARK.fullmatch(text) and is_number(text):
                return "comma" if plain(text, "point") is None else "point"
    return None


class Numbers:
    """Reads cells, given what --missing says: words and numbers that are no reading, or `none`."""

    def __init__(self, missing: Sequence[str] | None) -> None:
        self.declared = {text.strip().lower() for text in missing or ()}
        self.codes = {float(text) for word in self.declared if (text := plain(word, None))}
        self._words = vocabulary.NO_READING_WORDS | {w for w in self.declared if w and not is_quantity(w)}

    def says_no_reading(self, cell: str) -> bool:
        """Whether it is a word such as `unavailable`. A blank says nothing at all."""
        return cell.strip().lower() in self._words

    def reading(self, cell: str, mark: DecimalMark | None) -> tuple[float, str]:
        """A reading or NaN, and its unit if the cell has one. 1.2 kW is 1200 W. Raises CellError."""
        text, unit = plain(cell, mark), ""
        if text is None:
            if is_missing(cell) or self.says_no_reading(cell):
                return math.nan, ""
            number, unit = split_unit(cell)
            unit, power = vocabulary.SCALED_UNITS.get(unit, (unit, 0))
            text = _spelt(number, mark)
            text = str(_shifted(text, power)) if power else text
        if abs(value := float(text)) > MAX_MAGNITUDE:
            advice = "leave the cell empty if there was none"
            raise CellError("{} is too large for a reading; {}", quote(cell), advice)
        return value, unit

    def p_value(self, cell: str, mark: DecimalMark | None, column: Sequence[str] = ()) -> str | None:
        """An exact decimal from 0 to 1, or None. The `column` helps to word a CellError."""
        text = plain(cell, mark)
        if text is None:
            if is_missing(cell) or self.says_no_reading(cell):
                return None
            if cell.strip().startswith(("<", ">", "≤", "≥")):
                raise CellError("{} is a bound, not a p-value; write the number itself", quote(cell))
            percent = plain(cell.strip().removesuffix("%"), mark)
            text = str(_shifted(percent, -2)) if percent else _spelt(cell, mark)
        if self.codes and float(text) in self.codes:
            return None
        if not 0 <= Decimal(text) <= 1:
            advice = _diagnose([float(text) for each in column if (text := plain(each, mark))])
            raise CellError("{} is not a p-value, which lies between 0 and 1" + advice, quote(cell))
        return text.removeprefix("-")


def _shifted(number: str, power: int) -> Decimal:
    """Exactly, where multiplying would round."""
    sign, digits, exponent = Decimal(number).as_tuple()
    return Decimal((sign, digits, int(exponent) + power))


def _spelt(cell: str, mark: DecimalMark | None) -> str:
    if (number := plain(cell, mark)) is not None:
        return number
    text, cause = cell.strip(), "is not a number"
    if text.lower().lstrip("+-−") in ("inf", "infinity", "∞"):
        cause = "is infinite; leave the cell empty if there was no reading"
    elif mark is None and EITHER_MARK.fullmatch(text):
        cause = "has a decimal comma or a thousands comma; say {decimal} comma or point"
    elif is_number(text) and not text.endswith("%"):
        cause = f"does not go with the decimal {mark or 'point'} of the other numbers"
    raise CellError("{} " + cause, quote(cell))


def _diagnose(values: list[float]) -> str:
    outside = [value for value in values if not 0 <= value <= 1]
    if outside and set(outside) <= {-1, -9, -99, -999, -9999, 99, 999, 9999}:
        return "; if it stands for no reading, leave the cell empty or name it in {missing}"
    if len(outside) < max(2, len(values) / 20):
        return ""
    if max(map(abs, values)) <= 1:
        return "; these look like correlations, so test each one and give its p-value"
    if max(values) <= 0:
        return "; these look like logarithms, so give p itself"
    return "; convert z-scores, percentages or −log p first, or give raw values to {readings}"


def name_of(cell: str) -> str:
    """A name stays text: `007` is not `7`, and `NA` is a name. Raises CellError."""
    name = unicodedata.normalize("NFC", cell.replace("\u200b", "").replace("\u00a0", " ").strip())
    if not name:
        raise CellError("the row names no sensor")
    if problem := name_problem(name):
        raise CellError("{} will not do: {}", quote(name), problem)
    if not name.isprintable() and any(unicodedata.category(letter) == "Cc" for letter in name):
        raise CellError("the name {} has a control character in it", quote(name))
    return name


def joined_name(cells: Iterable[str]) -> str:
    """Several cells as one name, such as `Acurite-Tower/183`."""
    return "/".join(filter(None, map(str.strip, cells)))
