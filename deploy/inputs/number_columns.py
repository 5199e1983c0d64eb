"""Whole columns of numbers. These are apart from `numbers`, which a live sensor imports without NumPy."""

import re
from collections.abc import Sequence

import numpy as np

from deploy.inputs import limits, vocabulary
from deploy.inputs.numbers import MISSING, CellError, p_value_of, reading_of
from deploy.inputs.spec import DecimalMark
from nodes.live.reading import MAX_MAGNITUDE
from nodes.scores import Floats

_NOT_PLAIN = re.compile(r"[^0-9.eE+\-\n]")
_LONG_EXPONENT = re.compile(r"[eE][+-]?[0-9]{7}")


def readings_of(cells: Sequence[str], mark: DecimalMark | None) -> Floats:
    """A column of readings, with NaN where there is none."""
    quick = plain_numbers(cells, mark)
    if quick is not None and not (np.abs(quick[1]) > MAX_MAGNITUDE).any():
        return quick[1]
    values = np.empty(len(cells))
    for index, cell in enumerate(cells):
        try:
            values[index] = reading_of(cell, mark)
        except CellError as error:
            raise CellError(str(error), index) from None
    return values


def p_values_of(cells: Sequence[str], mark: DecimalMark | None) -> tuple[list[str], Floats]:
    """A column of p-values, as exact decimals and as floats."""
    quick = plain_numbers(cells, mark)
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


def plain_numbers(cells: Sequence[str], mark: DecimalMark | None) -> tuple[list[str], Floats] | None:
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
        texts = [MISSING if text.lower() in vocabulary.BLANKS else text for text in map(str.strip, texts)]
        if _NOT_PLAIN.search("\n".join(text for text in texts if text != MISSING)):
            return None
    if ("e" in joined or "E" in joined) and _LONG_EXPONENT.search(joined):
        return None
    try:
        return texts, np.fromiter(map(float, texts), float, len(texts))
    except ValueError:
        return None
