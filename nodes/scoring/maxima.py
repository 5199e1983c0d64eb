"""What a sensor keeps of its past blocks, and the tails that it fits to them. See docs/methods.md."""

import math
from typing import NamedTuple

import numpy as np

from nodes.scoring.learning import BLOCKS, LEAST_BLOCKS, ROUTINE_SPAN, Blocks
from nodes.scoring.scores import Floats

# The longest span bounds what a sensor keeps, however short its epochs are.
SPANS, _SPANS_ALWAYS = (1, 4, 16, 64, 256, 1024, 4096), 16
# The columns of a block's maxima. Each span has `high`, `low`, `rise` and `fall`, in that order.
HIGH, LOW, RISE, FALL = range(4)
# Only a sensor that keeps learning has the two views `stays`.
STAYS_HIGH, STAYS_LOW = -6, -5
# The last two views are `unchanged`: for one modality, and for all at once, which the first modality holds.
# After the views' maxima, a block keeps each modality's longest silence, and its least step negated.
UNCHANGED, ALL_UNCHANGED, SILENCE, STEP = -4, -3, -2, -1
# A silence is a gap once it is this many times the longest of a usual block.
GAP = 3
# A block's maximum is learnt only up to the value with this p-value, so that one event blunts little.
_CAP_P = 0.001
# This share of its value stands in for the least step of a modality that never moved.
_ANY_STEP = 1e-9
# The least mean excess of a tail, as a share of the usual range.
_LEAST_EXCESS = 0.03
# What came in so many episodes, or in so many blocks, of the last ROUTINE_SPAN is routine, up to a margin.
_ROUTINE_EPISODES, _ROUTINE_BLOCKS, _ROUTINE_MARGIN = 3, 15, 1.25

Views = list[tuple[str, int]]


def views_for(blocks: Blocks) -> Views:
    """Each view's name and span."""
    spans = [span for span in SPANS if span <= max(_SPANS_ALWAYS, blocks.full_length // 8)]
    names = ("high", "low", "rise", "fall", "unsteady")
    views = [(name, n) for n in spans for name in names if n > 1 or name != "unsteady"]
    if blocks.learns:
        views += [("stays high", blocks.full_length), ("stays low", blocks.full_length)]
    return [*views, ("unchanged", 1), ("unchanged", 1)]


class Tails(NamedTuple):
    """What the past blocks say. Arrays have a row for each modality, and a column for each view."""

    # A value v above `bar` has the p-value at_u · (1 + (v − u)/scale)^−k. An unused view's u is ∞.
    u: Floats
    scale: Floats
    k: Floats
    at_u: Floats
    bar: Floats
    # For each modality: the longest silence that is not a gap, and a usual block's least, median and most.
    patience: Floats
    usual: Floats


class Past(NamedTuple):
    """The finished blocks, oldest first. Each array has a row for each, and a column for each modality."""

    # For each view, its maximum as it was learnt, and as it came. The second goes further back.
    maxima: Floats
    uncapped: Floats
    medians: Floats

    @classmethod
    def none(cls, views: Views) -> "Past":
        return cls(np.empty((0, 0, len(views) + 2)), np.empty((0, 0, len(views))), np.empty((0, 0)))

    def after(self, newest: Floats, median: Floats, tails: Tails, blocks: Blocks) -> "Past":
        """With one more block, which `tails` has tested and `blocks` already counts."""
        maxima, uncapped = np.concatenate([self.maxima, newest[np.newaxis]]), self.uncapped
        if blocks.learns:
            cap = tails.u + tails.scale * ((tails.at_u / _CAP_P) ** (1 / tails.k) - 1)
            maxima[-1, :, :SILENCE] = np.minimum(newest[:, :SILENCE], cap)
            uncapped = np.concatenate([uncapped[1 - ROUTINE_SPAN :], newest[np.newaxis, :, :SILENCE]])
        medians = np.concatenate([self.medians[1 - BLOCKS :], median[np.newaxis]])
        past = Past(maxima[-BLOCKS:], uncapped, medians)
        return past.in_pairs() if blocks.kept < len(past.maxima) else past

    def in_pairs(self) -> "Past":
        """As blocks of twice the length."""
        maxima, uncapped = (each[len(each) % 2 :] for each in (self.maxima, self.uncapped))
        return Past(np.fmax(maxima[::2], maxima[1::2]), np.fmax(uncapped[::2], uncapped[1::2]), self.medians)

    def tails(self, blocks: Blocks) -> Tails:
        ranked = _largest_first(self.maxima)
        count = (~np.isnan(ranked)).sum(axis=0)
        k = count // 2
        u = np.take_along_axis(ranked, k[np.newaxis], 0)[0]
        excess = np.fmax(ranked - u, 0).sum(axis=0)
        least_step = np.where(count[:, STEP], -ranked[0, :, STEP], _ANY_STEP * np.fmax(np.abs(u[:, HIGH]), 1))
        floor = np.repeat(least_step[:, np.newaxis], ranked.shape[2], axis=1) / 4
        low, high = np.minimum(-u[:, LOW], u[:, HIGH]), np.maximum(-u[:, LOW], u[:, HIGH])
        if blocks.learns:
            floor = np.fmax(floor, _LEAST_EXCESS * (high - low)[:, np.newaxis])
        floor[:, UNCHANGED:SILENCE] = (1 + np.fmax(u[:, SILENCE, np.newaxis], 0)) / 4
        counts = (count >= LEAST_BLOCKS) & blocks.may_detect
        # A modality that never moved cannot stick. Its first move is news after a whole block of stillness.
        is_still = count[:, STEP] == 0
        counts[is_still, UNCHANGED] = False
        counts[:, ALL_UNCHANGED] &= (~is_still).sum() > 1
        counts[is_still & (count[:, HIGH] < blocks.shortness)] = False
        if blocks.learns:
            # These views reach into the block before, so a few of their maxima understate how far they vary.
            counts[:, STAYS_HIGH:UNCHANGED] &= (count[:, STAYS_HIGH:UNCHANGED] >= BLOCKS // 2) & (
                blocks.kept == BLOCKS
            )
        median = median_of(self.medians)
        usual = np.stack([low, np.where(np.isnan(median), (low + high) / 2, median).clip(low, high), high], 1)
        usual[(count[:, HIGH] < LEAST_BLOCKS) | (not blocks.may_detect)] = np.nan
        patience = np.where(count[:, SILENCE], GAP * u[:, SILENCE] + 1, np.inf)
        at_u, k = (k + 1) / (count + 1), np.maximum(k, 1)
        scale, k, at_u = (each[:, :SILENCE] for each in (np.maximum(excess, floor * k), k, at_u))
        u = np.where(counts, u, np.inf)[:, :SILENCE]
        return Tails(u, scale, k, at_u, self._routine(u) if len(self.uncapped) else u, patience, usual)

    def _routine(self, u: Floats) -> Floats:
        """For each view, the value up to which it has been too often to be news."""
        # Each view's blocks lie in a row, and a blank at its end closes its last episode.
        excess = np.zeros((u.size, max(len(self.uncapped), _ROUTINE_BLOCKS) + 1))
        excess[:, : len(self.uncapped)] = np.fmax(self.uncapped - u, 0).reshape(-1, u.size).T
        is_above, peaks = excess.ravel() > 0, np.zeros(excess.shape)
        starts = np.flatnonzero(is_above & ~np.concatenate([[False], is_above[:-1]]))
        peaks.flat[starts] = np.maximum.reduceat(excess.ravel(), starts)
        often = np.maximum(np.sort(peaks)[:, -_ROUTINE_EPISODES], np.sort(excess)[:, -_ROUTINE_BLOCKS])
        bar: Floats = u + _ROUTINE_MARGIN * often.reshape(u.shape)
        return bar

    def carried(self, then: Blocks, now: Blocks, stretch: float | None) -> tuple["Past", Blocks]:
        """For other blocks, and for epochs that were `stretch` times as long, if that is known."""
        old, new = views_for(then), views_for(now)
        maxima, uncapped = (_in_other_views(each, old, new, stretch) for each in (self.maxima, self.uncapped))
        silence = _stretched(self.maxima[:, :, SILENCE], stretch or math.nan)
        past = Past(np.dstack([maxima, silence, self.maxima[:, :, STEP]]), uncapped, self.medians)
        # Longer blocks are reached by merging, as in a first warm-up. The maxima of shorter ones err high.
        merges = min(60, max(0, round(math.log2(now.full_length / (then.length * (stretch or 1))))))
        if merges and len(past.maxima) == BLOCKS:
            past, merges = past.in_pairs(), merges - 1
        return past, Blocks(now.full_length, merges=merges, kept=len(past.maxima))


def median_of(rows: Floats) -> Floats:
    """Of each column, without its NaNs. NumPy's own takes ten times as long, and warns."""
    ranked = _largest_first(rows)
    median: Floats = ranked[(~np.isnan(ranked)).sum(axis=0) // 2, np.arange(rows.shape[1])]
    return median


def _largest_first(rows: Floats) -> Floats:
    """Missing values come last, with one more row of them, so that there always is a row."""
    return -np.sort(-np.concatenate([rows, np.full((1, *rows.shape[1:]), np.nan)]), axis=0)


def _in_other_views(maxima: Floats, old: Views, new: Views, stretch: float | None) -> Floats:
    """Each new view takes the larger of the two old ones nearest in time. What they cannot bound is NaN."""
    carried = np.full((*maxima.shape[:2], len(new)), np.nan)
    for column, (name, span) in enumerate(new[:-2]):
        if stretch is None:
            # The extremes of single readings bound a mean over any span.
            carried[:, :, column] = maxima[:, :, old.index((name, 1))] if name in ("high", "low") else np.nan
            continue
        alike = [(n * stretch, index) for index, (other, n) in enumerate(old) if other == name]
        shorter = [index for length, index in alike if length <= span * 1.05][-1:]
        longer = [index for length, index in alike if length >= span / 1.05][:1]
        is_bounded = {
            "unsteady": math.isclose(stretch, 1) and longer,
            "rise": longer,
            "fall": longer,
            "stays high": shorter,
            "stays low": shorter,
        }.get(name, True)
        if is_bounded:
            carried[:, :, column] = np.fmax.reduce(maxima[:, :, shorter + longer], axis=2)
    carried[:, :, -2:] = _stretched(maxima[:, :, len(old) - 2 : len(old)], stretch or math.nan)
    return carried


def _stretched(epochs: Floats, stretch: float) -> Floats:
    """A count of quiet epochs, in the new ones. What was quiet for n may have been so for nearly n + 1."""
    return np.ceil((epochs + 1) * stretch - 1)
