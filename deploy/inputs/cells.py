"""What one cell holds: a number, a p-value kept as written, a name, the truth, or a code for no reading."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

from deploy.inputs import limits, vocabulary
from deploy.inputs.diagnostics import CellError, quote
from deploy.inputs.headings import words
from deploy.inputs.spec import DecimalMark
from nodes.live.reading import MAX_MAGNITUDE
from nodes.wire import name_problem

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


# People leave blank what is no event. A code, such as BATADAL's -999, says that nobody knows.
NO_LABEL, UNKNOWN_LABEL = -1, -2
_LABELS = {
    **dict.fromkeys(("0", "0.0", "0,0", "0.00", "false", "f", "no", "n", "normal"), 0),
    **dict.fromkeys(("1", "1.0", "1,0", "1.00", "true", "t", "yes", "y", "attack", "anomaly"), 1),
    **{f"{code:g}{tail}": UNKNOWN_LABEL for code in vocabulary.SURE_CODES for tail in ("", ".0", ",0")},
}


def name_of(cell: str) -> str:
    """A name stays text: `007` is not `7`, and `NA` is a name."""
    name = unicodedata.normalize("NFC", cell.replace("\u200b", "").replace("\u00a0", " ").strip())
    if not name:
        raise CellError("the row names no sensor")
    if problem := name_problem(name):
        raise CellError(f"{quote(name)} will not do: {problem}")
    if not name.isprintable() and any(unicodedata.category(letter) == "Cc" for letter in name):
        raise CellError(f"the name {quote(name)} has a control character in it")
    return name


def is_label(cell: str) -> bool:
    return is_missing(cell) or cell.strip().lower() in _LABELS


def label_of(cell: str) -> int:
    label = NO_LABEL if is_missing(cell) else _LABELS.get(cell.strip().lower())
    if label is None:
        raise CellError(
            f"the label {quote(cell)} is not 0 or 1; if the column is not the truth, say --label-column none"
        )
    return label


Verdict = Literal["reading", "no reading", "doubtful"]

CODES = vocabulary.SURE_CODES | vocabulary.LIKELY_CODES | vocabulary.DOUBTFUL_CODES
# Fewer readings than this do not show their range.
_TELLING = 10


class Range(NamedTuple):
    """Of a series' readings, less those that may be codes."""

    low: float = float("inf")
    high: float = float("-inf")
    size: int = 0

    def gap(self, value: float) -> float:
        return max(self.low - value, value - self.high)

    def including(self, value: float) -> "Range":
        return Range(min(self.low, value), max(self.high, value), self.size + 1)


class Declared:
    """What `--missing` says: words and numbers that are no reading, or `none` for no guess at any."""

    def __init__(self, missing: Sequence[str] | None) -> None:
        self.words = {text.strip().lower() for text in missing or ()}
        self.numbers = {float(text) for word in self.words if (text := plain(word, None))}

    def names(self, cell: str, mark: DecimalMark | None) -> bool:
        """Whether the cell is a word for no reading, or a number that was declared to be none."""
        word = cell.strip().lower()
        if word in vocabulary.NO_READING_WORDS or (word and word in self.words):
            return True
        return bool(self.numbers) and float(plain(cell, mark) or "nan") in self.numbers

    def reading(self, cell: str, mark: DecimalMark | None, switches: bool) -> tuple[float, str] | None:
        """A reading and its unit, or None for a word that says there is none. Raises CellError."""
        word = cell.strip().lower()
        if word in vocabulary.NO_READING_WORDS or (word and word in self.words and not is_quantity(word)):
            return None
        return (
            (vocabulary.SWITCHES[word], "")
            if switches and word in vocabulary.SWITCHES
            else quantity_of(cell, mark)
        )

    def judge(self, value: float, others: Range, modality: str) -> Verdict:
        """A usual code is no reading where it lies far outside the rest of its series."""
        if value in self.numbers:
            return "no reading"
        if value not in CODES or "none" in self.words:
            return "reading"
        return self.settle(_judge(value, others, modality))

    def settle(self, verdict: Verdict) -> Verdict:
        """Whoever has named the codes has answered every doubt."""
        return "reading" if verdict == "doubtful" and self.words else verdict


def spell(code: float) -> str:
    return repr(float(code)).removesuffix(".0")


def ask_about(code: float, others: Range) -> str:
    """What to say of a doubtful code."""
    return (
        f"{spell(code)} may stand for no reading, as the others lie between {others.low:g} and "
        f"{others.high:g}; say --missing={spell(code)} if it does, or --missing none if it is a reading"
    )


def _judge(code: float, others: Range, modality: str) -> Verdict:
    if not others.size:
        return "reading" if code in vocabulary.DOUBTFUL_CODES else "no reading"
    gap, spread = others.gap(code), others.high - others.low
    if gap <= abs(code) / 10:
        return "reading"
    if code in vocabulary.SURE_CODES or (code in vocabulary.LIKELY_CODES and gap > spread):
        return "no reading"
    if others.size < _TELLING:
        return "reading"
    if code in vocabulary.LIKELY_CODES:
        return "doubtful" if gap > spread / 2 else "reading"
    is_percentage = code < 100 and not vocabulary.PERCENTAGES.isdisjoint(words(modality))
    return "doubtful" if gap > spread and not is_percentage else "reading"


class Meter:
    """Turns a running total into its increments."""

    def __init__(self) -> None:
        self._last = self._peak = math.nan
        self._steps = 0

    def increment(self, total: float, steps: int = 1) -> float:
        """For each step since the last reading. A fall has none, and nor has the leap back from a dip."""
        self._steps += steps
        if math.isnan(total):
            return total
        last, self._last, steps, self._steps = self._last, total, self._steps, 0
        if total < last:
            self._peak = last
        elif total >= self._peak:
            self._peak = math.nan
        else:
            # Rounded, so that equal increments stay equal.
            return float(f"{(Decimal(repr(total)) - Decimal(repr(last))) / steps:.12g}")
        return math.nan
