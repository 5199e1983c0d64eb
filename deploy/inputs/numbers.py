"""From cells to numbers: decimal marks, missing values, and p-values kept as written."""

import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

import numpy as np

from deploy.inputs import limits, vocabulary
from deploy.inputs.diagnostics import quote
from deploy.inputs.spec import DecimalMark
from nodes.calibration import MAX_MAGNITUDE
from nodes.scores import Floats

MISSING = "nan"

_NO_VALUE = vocabulary.BLANKS | vocabulary.NO_READING_WORDS
_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]{1,6})?")
_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
_LONG_EXPONENT = re.compile(r"[eE][+-]?[0-9]{7}")
_GAP = " '\u2019\u00a0\u202f\u2009"
_GROUPED = {
    "point": re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[,{_GAP}][0-9]{{3}})+(?:\.[0-9]*)?"),
    "comma": re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[.{_GAP}][0-9]{{3}})+(?:,[0-9]*)?"),
}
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
    text = cell.strip().replace("−", "-")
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


def find_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark of the first cell that can be read in only one way."""
    for cell in cells:
        if ("," not in cell and "." not in cell) or isinstance(cell, Typed):
            continue
        text = cell.strip().removesuffix("%").replace("−", "-")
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


def readings_of(cells: Sequence[str], mark: DecimalMark | None) -> Floats:
    """A column of readings, with NaN where there is none."""
    quick = _quickly(cells, mark)
    if quick is not None and not (np.abs(quick[1]) > MAX_MAGNITUDE).any():
        return quick[1]
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            values[index] = reading_of(cell, mark)
        except CellError as error:
            raise CellError(str(error), index) from None
    return values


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


def p_values_of(cells: Sequence[str], mark: DecimalMark | None) -> tuple[list[str], Floats]:
    """A column of p-values, as exact decimals and as floats."""
    quick = _quickly(cells, mark)
    if quick is None:
        texts, doubtful = list(cells), list(range(len(cells)))
    else:
        # A float cannot tell 1 from a hair above it.
        texts = quick[0]
        doubtful = np.flatnonzero(np.signbit(quick[1]) | (quick[1] >= 1)).tolist()
    for index in doubtful:
        try:
            texts[index] = p_value_of(cells[index], mark, cells)
        except CellError as error:
            raise CellError(str(error), index) from None
    return texts, np.array(texts, dtype=float) if quick is None else np.abs(quick[1])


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


def _quickly(cells: Sequence[str], mark: DecimalMark | None) -> tuple[list[str], Floats] | None:
    """The usual column, of plain numbers and gaps, without a Python call for each cell."""
    joined = "\n".join(cells)
    if mark == "comma":
        if "." in joined:
            return None
        joined = joined.replace(",", ".")
    texts = joined.split("\n")
    if len(texts) != len(cells) or max(map(len, texts), default=0) > limits.MAX_NUMBER_CHARACTERS:
        return None
    if "" in texts or _NOT_PLAIN.search(joined):
        texts = [MISSING if text.lower() in _NO_VALUE else text for text in map(str.strip, texts)]
        if _NOT_PLAIN.search("\n".join(text for text in texts if text != MISSING)):
            return None
    if ("e" in joined or "E" in joined) and _LONG_EXPONENT.search(joined):
        return None
    try:
        return texts, np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return None


def _diagnose(column: Sequence[str], mark: DecimalMark | None) -> str:
    values = np.array([float(text) for cell in column if (text := plain(cell, mark))])
    outside = values[(values < 0) | (values > 1)]
    if len(outside) and set(outside.tolist()) <= {-1, -9, -99, -999, -9999, 99, 999, 9999}:
        return "; if it stands for no reading, leave the cell empty"
    if len(outside) < max(2, len(values) / 20):
        return ""
    if np.abs(values).max() <= 1:
        return "; these look like correlations, so test each one and give its p-value"
    if values.max() <= 0:
        return "; these look like logarithms, so give p itself"
    if values.min() < 0:
        return "; these look like z-scores, so convert them to p-values, or give raw values to --readings"
    return "; convert z-scores, percentages or −log p first, or give raw values to --readings"
