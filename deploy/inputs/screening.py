"""Housekeeping and codes for no reading in live input, where each row is judged as it comes."""

import math

from deploy.inputs import limits, vocabulary
from deploy.inputs.diagnostics import listing, quote
from deploy.inputs.housekeeping import describe_left_out, find_housekeeping, leave_out
from deploy.inputs.numbers import CellError, is_missing, is_number, plain, reading_of
from deploy.inputs.sentinels import CODES, Declared, Range, ask_about, spell
from deploy.inputs.spec import DataSpec, DecimalMark

_TEXT = "text"
# A device that invents a key in each message must not fill the memory.
_MOST_REMEMBERED = 4 * limits.MAX_MODALITIES


class Screen:
    """Remembers what one stream has measured, and what it has left out."""

    def __init__(self, spec: DataSpec) -> None:
        self._named = bool(spec.modalities)
        self._declared = Declared(spec.missing)
        self._ranges: dict[str, Range] = {}
        self._found: tuple[list[str], dict[str, str]] = [], {}
        self._noted: set[str] = set()
        self._notes: list[str] = []
        self.left_out: dict[str, str] = {}

    def measurements(self, fields: dict[str, str], header: list[str], is_message: bool) -> dict[str, str]:
        """The fields to score. A message, unlike a row under a header, may hold none of them."""
        if self._named:
            return fields
        if self._found[0] != header:
            self._found = header, find_housekeeping(header) if is_message else leave_out(list(fields), header)
        left = {name: kind for name, kind in self._found[1].items() if name in fields}
        if is_message:
            left |= {n: _TEXT for n, cell in fields.items() if n not in left and self._is_text(n, cell)}
            if len(left) == len(fields):
                left = self._without_lone_number(left, fields)
        news = {name: kind for name, kind in left.items() if name not in self.left_out}
        if news and len(self.left_out) < _MOST_REMEMBERED:
            self.left_out |= news
            self._note(describe_left_out(news))
        # A null under a key that has never held a number may as well be a setting.
        unseen = {n for n, cell in fields.items() if is_message and not cell and n not in self._ranges}
        kept = {name: cell for name, cell in fields.items() if name not in left}
        return {name: cell for name, cell in kept.items() if name not in unseen}

    def reading(self, modality: str, cell: str, mark: DecimalMark | None) -> float:
        """NaN for no reading. Raises CellError."""
        word = cell.strip().lower()
        if word in self._declared.words or word in vocabulary.NO_READING_WORDS:
            self._note(f"{quote(cell.strip())} in {quote(modality)} is taken for no reading")
            return math.nan
        if self._named and word in vocabulary.SWITCHES:
            return vocabulary.SWITCHES[word]
        value, others = reading_of(cell, mark), self._ranges.get(modality, Range())
        verdict = self._declared.judge(value, others, modality)
        if verdict == "doubtful":
            raise CellError(ask_about(value, others))
        if verdict == "no reading":
            self._note(f"{spell(value)} in {quote(modality)} is taken for no reading")
            return math.nan
        if not math.isnan(value) and (modality in self._ranges or len(self._ranges) < _MOST_REMEMBERED):
            self._ranges[modality] = others if value in CODES else others.including(value)
        return value

    def is_declared(self, cell: str, mark: DecimalMark | None) -> bool:
        """Whether `--missing` names this cell."""
        number = plain(cell, mark)
        return cell.strip().lower() in self._declared.words or (
            number is not None and float(number) in self._declared.numbers
        )

    def take_notes(self) -> list[str]:
        notes, self._notes = self._notes, []
        return notes

    def _is_text(self, name: str, cell: str) -> bool:
        return name not in self._ranges and not (is_number(cell) or is_missing(cell))

    def _without_lone_number(self, left: dict[str, str], fields: dict[str, str]) -> dict[str, str]:
        """A device that only ever sends one number measures that, whatever it is called."""
        if measured := left.keys() & self._ranges.keys():
            return {name: kind for name, kind in left.items() if name not in measured}
        if self._ranges:
            return left
        numbers = [name for name, cell in fields.items() if is_number(cell)]
        if len(numbers) != 1 or len(numbers) < len(fields):
            raise CellError(f"none of {listing(list(fields))} looks measured; name one with --modalities")
        return {}

    def _note(self, note: str) -> None:
        if note not in self._noted and len(self._noted) < _MOST_REMEMBERED:
            self._noted.add(note)
            self._notes.append(note)
