"""Cells that are not numbers: sensors' names and the truth."""

import unicodedata

from deploy.inputs.diagnostics import quote
from deploy.inputs.numbers import CellError, is_missing
from nodes.wire import name_problem

NO_LABEL = -1
_LABELS = {
    **dict.fromkeys(("0", "0.0", "0,0", "0.00", "false", "f", "no", "n", "normal"), 0),
    **dict.fromkeys(("1", "1.0", "1,0", "1.00", "true", "t", "yes", "y", "attack", "anomaly"), 1),
    # BATADAL writes this where it has no label.
    "-999": NO_LABEL,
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
