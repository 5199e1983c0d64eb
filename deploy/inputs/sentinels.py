"""Codes that stand for no reading, such as -127 or 999. Files and live input share this rule."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from deploy.inputs import vocabulary
from deploy.inputs.headings import words

Verdict = Literal["reading", "no reading", "doubtful"]

CODES = vocabulary.SURE_CODES | vocabulary.LIKELY_CODES | vocabulary.DOUBTFUL_CODES
# Fewer readings than this do not show their range.
_TELLING = 10


class Range(NamedTuple):
    """Of a series' readings, less those that may be codes."""

    low: float = float("inf")
    high: float = float("-inf")
    size: int = 0

    def including(self, value: float) -> "Range":
        return Range(min(self.low, value), max(self.high, value), self.size + 1)


class Declared:
    """What `--missing` says: words and numbers that are no reading, or `none` for no guess at any."""

    def __init__(self, missing: Sequence[str] | None) -> None:
        self.words = {text.strip().lower() for text in missing or ()}
        self.numbers: set[float] = set()
        for text in self.words:
            try:
                self.numbers.add(float(text.replace("−", "-")))
            except ValueError:
                continue

    def judge(self, value: float, others: Range, modality: str) -> Verdict:
        """A usual code is no reading where it lies far outside the rest of its series."""
        if value in self.numbers:
            return "no reading"
        if value not in CODES or "none" in self.words:
            return "reading"
        verdict = _judge(value, others, modality)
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
    gap, spread = max(others.low - code, code - others.high), others.high - others.low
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
