"""Numbers that stand for no reading, such as -127."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Literal, NamedTuple

import numpy as np

from nodes.inputs import vocabulary
from nodes.inputs.cells import Numbers
from nodes.inputs.description import Code
from nodes.inputs.headings import words
from nodes.inputs.wording import CellError, listing, quote
from nodes.scoring.scores import Floats
from nodes.text import counted

# Each sensor's readings, as rows × modalities.
Series = Mapping[str, Floats]
Verdict = Literal["reading", "no reading", "doubtful"]
LISTED = vocabulary.SURE_CODES | vocabulary.LIKELY_CODES | vocabulary.DOUBTFUL_CODES

# So many readings show a series' range, and so many show what else is usual for it.
_SHOWS_RANGE, _SHOWS_HABITS = 10, 30
# A value that no list has is a code only if it lies this many times the others' spread away from them.
_FAR = 5


class Range(NamedTuple):
    """Of a series' readings, less those that may be codes."""

    low: float = np.inf
    high: float = -np.inf
    size: int = 0

    def gap(self, value: float) -> float:
        return max(self.low - value, value - self.high)


class Finding(NamedTuple):
    """A value in one series that may be a code."""

    sensor: str
    column: int
    code: float
    others: Range
    verdict: Verdict


def judge(code: float, others: Range, modality: str, numbers: Numbers) -> Verdict:
    """A listed code is no reading where it lies far outside the rest of its series."""
    if code not in LISTED or "none" in numbers.declared:
        return "reading"
    if not others.size:
        return "reading" if code in vocabulary.DOUBTFUL_CODES else "no reading"
    gap, spread, is_likely = others.gap(code), others.high - others.low, code in vocabulary.LIKELY_CODES
    if gap <= abs(code) / 10:
        return "reading"
    if code in vocabulary.SURE_CODES or (is_likely and gap > spread):
        return "no reading"
    is_percentage = 0 < code < 100 and not vocabulary.PERCENTAGES.isdisjoint(words(modality))
    is_far = gap > (spread / 2 if is_likely else spread) and others.size >= _SHOWS_RANGE
    # A user who has named any code has answered every doubt.
    return "doubtful" if is_far and not (is_percentage or numbers.declared) else "reading"


def ask_about(code: float, others: Range) -> CellError:
    cause = "{0} may stand for no reading, as the others lie between {1:g} and {2:g}; "
    advice = "say {missing}={0} if it does, or {missing} none if it is a reading"
    return CellError(cause + advice, _spelt(code), others.low, others.high)


def guess_codes(
    series: Series, modalities: list[str], numbers: Numbers, normal: int = 0
) -> tuple[list[Code], list[Finding]]:
    """The numbers that are no reading, and those that only the user can settle.

    The user has called each sensor's first `normal` readings normal, so no unlisted value there is sure.
    """
    if "none" in numbers.declared:
        return [], []
    found = list(_findings(series, modalities, numbers, normal))
    sure = {each.code for each in found if each.verdict == "no reading"}
    blanked, kept, doubts = defaultdict[tuple[int, float], list[str]](list), set(), []
    for each in found:
        if each.verdict == "no reading" or _is_like_a_code(each, series[each.sensor], sure, numbers):
            blanked[each.column, each.code].append(each.sensor)
            continue
        kept.add((each.column, each.code))
        if each.verdict == "doubtful":
            doubts.append(each)
    return [
        Code(code, modalities[column], sensors if (column, code) in kept else None)
        for (column, code), sensors in blanked.items()
    ], doubts


def blank_code(series: Series, modalities: list[str], code: Code) -> Iterator[str]:
    """Turns it into NaN, in place. Gives a remark for each modality that had it."""
    for column, modality in enumerate(modalities):
        counts = {}
        for name, own in series.items() if code.modality in (None, modality) else ():
            rows = own[:, column] == code.value
            if rows.any() and (code.sensors is None or name in code.sensors):
                own[rows, column], counts[name] = np.nan, int(rows.sum())
        if counts:
            yield (
                f"{quote(modality)} is {_spelt(code.value)} {counted(sum(counts.values()), 'time')}, "
                f"at sensor{'s' * (len(counts) > 1)} {listing(list(counts))}, "
                "and that was taken for no reading"
            )


def _spelt(code: float) -> str:
    return repr(float(code)).removesuffix(".0")


def _findings(series: Series, modalities: list[str], numbers: Numbers, normal: int) -> Iterator[Finding]:
    listed = LISTED | numbers.codes
    unlisted, suspects, known = dict[tuple[int, float], Verdict](), set(), np.array([*listed], float)
    least = np.abs(known).min()
    columns = [(name, place, column) for name, own in series.items() for place, column in enumerate(own.T)]
    for name, place, own in columns:
        ordered = np.sort(own)
        ordered = ordered[: ordered.searchsorted(np.nan)]
        unlisted |= {(place, code): verdict for code, verdict in _far_off(own, ordered, listed)}
        if (
            len(ordered)
            and max(-ordered[0], ordered[-1]) >= least
            and (ordered.take(ordered.searchsorted(known), mode="clip") == known).any()
        ):
            suspects.add((name, place))
    codes = [*listed, *(code for _, code in unlisted)]
    for name, place, own in columns:
        if not (unlisted or (name, place) in suspects):
            continue
        is_code = np.isin(own, codes)
        rest = own[~is_code & ~np.isnan(own)]
        others = Range(rest.min(initial=np.inf), rest.max(initial=-np.inf), len(rest))
        for code in sorted(set(own[is_code].tolist()) - numbers.codes):
            verdict = judge(code, others, modalities[place], numbers)
            if (place, code) in unlisted and others.gap(code) > max(others.high - others.low, 0):
                verdict = "doubtful" if code in own[:normal] else unlisted[place, code]
            is_answered = verdict == "doubtful" and numbers.declared
            yield Finding(name, place, code, others, "reading" if is_answered else verdict)


def _is_like_a_code(found: Finding, rows: Floats, sure: set[float], numbers: Numbers) -> bool:
    """Whether a value that its own series does not settle is settled by the codes of the others."""
    # A buoy that writes 999 for no wind direction writes 99 for no wind.
    if (sure | numbers.codes).intersection(vocabulary.CODE_KIN.get(found.code, ())):
        return found.verdict == "doubtful" or not found.others.size
    if found.code not in sure:
        return False
    # A logger that fails writes its code in several columns at once. Any two of these signs will do.
    with_others = (rows[rows[:, found.column] == found.code] == found.code).sum(axis=1) > 1
    is_outside = found.others.gap(found.code) > abs(found.code) / 10
    return [is_outside, with_others.all(), len(with_others) > 1].count(True) >= 2


def _far_off(series: Floats, ordered: Floats, listed: frozenset[float]) -> Iterator[tuple[float, Verdict]]:
    """A least or greatest value that repeats exactly, far from readings that do not. `ordered` has no NaN."""
    if len(series) < _SHOWS_HABITS or len(ordered) < _SHOWS_RANGE:
        return
    for code, second in ((float(ordered[0]), ordered[1]), (float(ordered[-1]), ordered[-2])):
        # Zero is what much that is switched off reads.
        if code != second or not code or code in listed:
            continue
        is_least = code == ordered[0]
        rest = (
            ordered[ordered.searchsorted(code, "right") :]
            if is_least
            else ordered[: ordered.searchsorted(code)]
        )
        if len(rest) < _SHOWS_RANGE:
            continue
        # Quantiles are slow, and the spread between them is at least that of the next readings inward.
        gap, inward = abs(rest[0 if is_least else -1] - code), len(rest) // 20 + 1
        if gap <= _FAR * (rest[-1 - inward] - rest[inward]) or len(np.unique(rest)) < 5:
            continue
        low, high = np.quantile(rest, [0.05, 0.95])
        if not 0 < _FAR * (high - low) < gap:
            continue
        if verdict := _verdict_on(code, series, rest, low):
            yield code, verdict


def _verdict_on(code: float, series: Floats, rest: Floats, low: float) -> Verdict | None:
    """For a value that is far from the `rest`, whose usual least is `low`."""
    rows = np.flatnonzero(series == code)
    # An event that holds a sensor at its limit comes in one stretch, and after the calibration.
    is_early, stretches = rows[0] < len(series) / 2, 1 + np.count_nonzero(np.diff(rows) > 1)
    is_round = code % 1 == 0 or re.fullmatch(r"-?(\d)[.]?(\1[.]?)+", str(code))
    if is_round and code < min(low, 0) and (is_early or stretches > 1 or low > 0):
        return "no reading"
    if is_early and stretches > 2:
        return "no reading" if abs(code) > 100 * np.abs(rest).max() else "doubtful"
    return None
