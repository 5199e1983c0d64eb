"""The score of `--learn` and `--score extremes`: each view of the readings against its past block maxima.

docs/methods.md says what its p-values bound. `Extremes.score` takes any number of rows, and gives the same
p-values however they are split into calls.
"""

import zlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodes.scoring.learning import BLOCKS, LEAST_BLOCKS, Blocks, SavedExtremes
from nodes.scoring.scores import Floats, Integers
from nodes.scoring.why import Why

# The longest span bounds what a sensor keeps, however short its epochs are.
_SPANS, _SPANS_ALWAYS = (1, 4, 16, 64, 256, 1024, 4096), 16
# A block's maximum is learnt only up to the value with this p-value, so that one event blunts little.
_CAP_P = 0.001
# A silence is a gap once it is this many times the longest of a usual block.
_GAP = 3
# In place of the least step of a modality that never moved, as a share of its value.
_ANY_STEP = 1e-9
_MOST_VALUES_AT_ONCE = 1 << 20
# The last two views are `unchanged`: for one modality, and for all at once, which the first modality holds.
# After the views' maxima, a block keeps each modality's longest silence, and its least step negated.
_UNCHANGED, _ALL_UNCHANGED, _SILENCE, _STEP = -4, -3, -2, -1


def views_for(block_epochs: int) -> list[tuple[str, int]]:
    """Each view's name and span."""
    spans = [span for span in _SPANS if span <= max(_SPANS_ALWAYS, block_epochs // 8)]
    names = ("high", "low", "rise", "fall", "unsteady")
    views = [(name, n) for n in spans for name in names if n > 1 or name != "unsteady"]
    return [*views, ("unchanged", 1), ("unchanged", 1)]


class Scored(NamedTuple):
    """For each of some epochs: its p-value, or NaN without one, and the makings of its `Why`."""

    p: Floats
    # Indices of the modality and of the view that were most unusual. The view is −1 if none was.
    modality: Integers
    view: Integers
    value: Floats
    usual: Floats
    block_epochs: Integers

    @classmethod
    def empty(cls, size: int) -> "Scored":
        modality, view, block_epochs = np.full((3, size), -1)
        return cls(np.full(size, np.nan), modality, view, np.zeros(size), np.zeros(size), block_epochs)


class _Tails(NamedTuple):
    """What the past blocks say. Arrays have a row for each modality, and a column for each view."""

    # A value v above u has the p-value at_u · (1 + (v − u)/scale)^−k. Where a view does not count, u is ∞.
    u: Floats
    scale: Floats
    k: Floats
    at_u: Floats
    # For each modality, the longest silence that is not a gap.
    patience: Floats


class Extremes:
    """One sensor's latest readings and its blocks' maxima. A row is an epoch, with NaN for no value."""

    def __init__(self, blocks: Blocks, hold: int = 0) -> None:
        """A value stands for `hold` more epochs, unless another comes."""
        self.blocks, self.hold = blocks, hold
        self.views = views_for(blocks.full_length)
        self._spans = sorted({span for _, span in self.views})
        # The epochs that each view needs since a gap.
        self._needs = np.array([n + {"rise": n, "fall": n, "unsteady": 1}.get(v, 0) for v, n in self.views])
        self._recent: Floats = np.empty((2 * self._spans[-1], 0))
        # For each modality, the epochs since its last value, its last change and its last gap.
        self._since: Floats = np.empty((3, 0))
        # The finished blocks, oldest first, and then the one under way.
        self._maxima: Floats = np.empty((1, 0, len(self.views) + 2))
        self._tails = self._fit()

    @property
    def is_ready(self) -> bool:
        return bool((self._tails.u < np.inf).any())

    @property
    def has_value(self) -> bool:
        """Whether any value was fresh or held in the latest epoch."""
        return bool((self._since[0] <= self.hold).any())

    def widen(self, modalities: int) -> None:
        """Make room for so many modalities. A new one counts once it has blocks of its own."""
        if more := modalities - self._recent.shape[1]:
            self._recent, self._since, self._maxima = (
                np.insert(array, [array.shape[1]] * more, np.nan, axis=1)
                for array in (self._recent, self._since, self._maxima)
            )
            self._tails = self._fit()

    def forget_latest(self) -> None:
        """What comes next does not follow on from the readings so far."""
        self._recent[:], self._since[:] = np.nan, np.nan

    def score(self, rows: Floats, steps: Integers | None = None) -> Scored:
        """`steps` says how many epochs after the one before it each row comes. By default, one."""
        self.widen(rows.shape[1])
        scored = Scored.empty(len(rows))
        for wanted, places, epochs in self._every_epoch(rows, steps):
            for column, of_every_epoch in zip(scored, self._score_epochs(epochs), strict=True):
                column[wanted] = of_every_epoch[places]
        return scored

    def why(self, scored: Scored, row: int, modalities: Sequence[str]) -> Why | None:
        if scored.view[row] < 0:
            return None
        view, span = self.views[scored.view[row]]
        value, usual = (each[row] * (-1 if view == "low" else 1) for each in (scored.value, scored.usual))
        is_of_all = scored.view[row] == len(self.views) - 1
        modality = " and ".join(modalities) if is_of_all else modalities[scored.modality[row]]
        return Why.of(modality, view, span, value, usual, int(scored.block_epochs[row]))

    def saved(self) -> SavedExtremes:
        arrays = (zlib.compress(each.astype("<f8").tobytes()) for each in self._arrays())
        return SavedExtremes(self.blocks, self._recent.shape[1], *arrays)

    def resume(self, saved: SavedExtremes, columns: list[int]) -> None:
        """Go on from these modalities of `saved`. Raises ValueError if it is damaged."""
        shapes = [(len(each), saved.modalities, *each.shape[2:]) for each in self._arrays()]
        shapes[-1] = (saved.blocks.kept + 1, *shapes[-1][1:])
        arrays = map(_unpacked, (saved.recent, saved.since, saved.maxima), shapes)
        self._recent, self._since, maxima = (each[:, columns] for each in arrays)
        # A fixed calibration that has just been read is at least as new as the saved one.
        if self.blocks.room is not None:
            self.blocks, self._maxima = saved.blocks, maxima
            self._tails = self._fit()

    def _arrays(self) -> tuple[Floats, Floats, Floats]:
        return self._recent, self._since, self._maxima

    def _every_epoch(self, rows: Floats, steps: Integers | None) -> Iterator[tuple[slice, Integers, Floats]]:
        """In portions: some of the rows, their places among the epochs, and a row for each epoch."""
        # Any longer silence has the same effect.
        longest = self.hold + len(self._recent) + _GAP * self.blocks.full_length
        places = np.arange(len(rows)) if steps is None else np.cumsum(steps.clip(1, longest)) - 1
        size = max(1, _MOST_VALUES_AT_ONCE // (rows.shape[1] * len(self.views)))
        for start in range(0, total := int(places[-1]) + 1 if len(rows) else 0, size):
            epochs = np.full((min(size, total - start), rows.shape[1]), np.nan)
            wanted = slice(*places.searchsorted([start, start + size]))
            epochs[places[wanted] - start] = rows[wanted]
            yield wanted, places[wanted] - start, epochs

    def _score_epochs(self, rows: Floats) -> Scored:
        fresh = ~np.isnan(rows)
        silence = _epochs_since(fresh, self._since[0])
        silence_before = np.concatenate([self._since[:1], silence[:-1]])
        series = np.concatenate([self._recent, rows])
        newest = np.arange(len(self._recent), len(series))[:, np.newaxis] - np.nan_to_num(silence)
        series[-len(rows) :] = np.take_along_axis(series, newest.clip(len(self._recent) - 1).astype(int), 0)
        step = np.abs(np.diff(series, axis=0))
        values = self._view_values(series, step, len(rows))
        step = step[-len(rows) :]
        unchanged = _epochs_since(step != 0, self._since[1])
        # A held value says nothing of whether the device is stuck.
        values[:, :, _UNCHANGED], values[:, :, _ALL_UNCHANGED] = np.where(fresh, unchanged, np.nan), np.nan
        values[:, :, _STEP] = np.where(step > 0, -step, np.nan)
        stands = silence <= self.hold
        values[~stands] = np.nan
        values[:, :, _SILENCE] = np.fmax(
            np.where(stands, silence, np.nan), np.where(fresh, silence_before, np.nan)
        )
        self._recent, self._since[:2] = series[-len(self._recent) :].copy(), (silence[-1], unchanged[-1])

        scored, is_seen = Scored.empty(len(rows)), stands.sum(axis=1) > 0
        # Only an epoch with a value counts toward a block, so an outage pushes nothing out.
        seen, start = np.cumsum(is_seen), 0
        while start < len(rows):
            before = int(seen[start - 1]) if start else 0
            room = self.blocks.room
            part = slice(start, len(rows) if room is None else int(seen.searchsorted(before + room)) + 1)
            self._restart_after_gaps(values[part], fresh[part], silence_before[part])
            self._test(values[part, :, : len(self.views)], is_seen[part], scored, start)
            if room is not None:
                self._learn(values[part], int(seen[part][-1]) - before)
            start = part.stop
        return scored

    def _view_values(self, series: Floats, step: Floats, count: int) -> Floats:
        """The views of the last `count` epochs of `series`, with room for a block's other maxima."""
        values = np.empty((count, series.shape[1], len(self.views) + 2))
        columns = iter(np.moveaxis(values, 2, 0))
        means, mean_steps = series, step
        for span in self._spans:
            if span > 1:
                means, mean_steps = _fourfold(means, span // 4), _fourfold(mean_steps, span // 4)
            level = means[-count:]
            rise = level - means[-count - span : -span]
            for view in (level, -level, rise, -rise, *([mean_steps[-count:]] if span > 1 else [])):
                next(columns)[:] = view
        return values

    def _restart_after_gaps(self, values: Floats, fresh: NDArray[np.bool_], silence_before: Floats) -> None:
        """Nobody knows what a value did in a gap, so no view may reach into one, or back across it."""
        age = _epochs_since(~(silence_before + ~fresh <= self._tails.patience), self._since[2])
        self._since[2] = age[-1]
        values[:, :, _UNCHANGED] = np.minimum(values[:, :, _UNCHANGED], age)
        if values.shape[1] > 1:
            values[:, 0, _ALL_UNCHANGED] = values[:, :, _UNCHANGED].min(axis=1)
        values[:, :, : len(self.views)][age[:, :, np.newaxis] + 1 < self._needs] = np.nan

    def _test(self, views: Floats, is_seen: NDArray[np.bool_], scored: Scored, first: int) -> None:
        u, scale, k, at_u, _ = self._tails
        if not (counting := int((u < np.inf).sum())):
            return
        scored.p[first : first + len(views)][is_seen] = 1.0
        row, *view = np.nonzero(views > u)
        at = view[0], view[1]
        value = views[row, *at]
        p = at_u[at] * (1 + (value - u[at]) / scale[at]) ** -k[at]
        order = np.lexsort((p, row))
        best = order[np.diff(row[order], prepend=-1) != 0]
        rows = first + row[best]
        scored.p[rows] = np.minimum(1.0, p[best] * counting * self.blocks.shortness)
        scored.modality[rows], scored.view[rows] = view[0][best], view[1][best]
        scored.value[rows], scored.usual[rows] = value[best], u[at][best]
        scored.block_epochs[rows] = self.blocks.length

    def _learn(self, values: Floats, epochs: int) -> None:
        self._maxima[-1] = np.fmax(self._maxima[-1], np.fmax.reduce(values))
        ends, self.blocks = epochs == self.blocks.room, self.blocks.after(epochs)
        if not ends:
            return
        maxima = self._maxima
        if self.blocks.calibration is None:
            u, scale, k, at_u, _ = self._tails
            newest = maxima[-1, :, : len(self.views)]
            np.minimum(newest, u + scale * ((at_u / _CAP_P) ** (1 / k) - 1), out=newest)
        if self.blocks.kept < len(maxima):
            maxima = maxima[1:] if len(maxima) > BLOCKS else np.fmax(maxima[::2], maxima[1::2])
        self._maxima = np.concatenate([maxima, np.full_like(maxima[:1], np.nan)])
        self._tails = self._fit()

    def _fit(self) -> _Tails:
        # Largest first, and missing ones last. The block under way is blanked, so that there always is a row.
        ranked = -np.sort(-np.concatenate([self._maxima[:-1], self._maxima[:1] * np.nan]), axis=0)
        blocks = (~np.isnan(ranked)).sum(axis=0)
        k = blocks // 2
        u = np.take_along_axis(ranked, k[np.newaxis], 0)[0]
        excess = np.nansum((ranked - u).clip(min=0), axis=0)
        counts = (blocks >= LEAST_BLOCKS) & self.blocks.may_detect
        least_step = np.where(blocks[:, _STEP], -ranked[0, :, _STEP], _ANY_STEP * np.fmax(np.abs(u[:, 0]), 1))
        floor = np.repeat(least_step[:, np.newaxis], ranked.shape[2], axis=1)
        floor[:, _UNCHANGED:_SILENCE] = 1 + np.nan_to_num(u[:, _SILENCE, np.newaxis])
        # A modality that never moved cannot stick. Its first move is news after a whole block of stillness.
        is_still = blocks[:, _STEP] == 0
        counts[is_still, _UNCHANGED] = False
        counts[:, _ALL_UNCHANGED] &= (~is_still).sum() > 1
        counts[is_still & (blocks[:, 0] < self.blocks.shortness)] = False
        patience = np.nan_to_num(_GAP * u[:, _SILENCE] + 1, nan=np.inf)
        tails = (
            np.where(counts, u, np.inf),
            np.maximum(excess, floor * k.clip(1) / 4),
            k.clip(1),
            (k + 1) / (blocks + 1),
        )
        u, scale, k, at_u = (each[:, : len(self.views)] for each in tails)
        return _Tails(u, scale, k, at_u, patience)


def on_epochs(
    rows: Floats, times_s: ArrayLike | None, epoch_s: float | None, hold: int | None
) -> tuple[Floats, Integers]:
    """Each epoch's last values, and the steps between those epochs.

    Rows count as one an epoch if they have no times, or are too far apart for any view or the hold to span.
    """
    places = np.arange(len(rows))
    if times_s is not None and epoch_s and len(rows) > 1:
        times = np.asarray(times_s, float)
        if times.shape != places.shape or not (np.diff(times) >= 0).all():
            raise ValueError("calibration_times needs a time for each row, in rising order")
        if np.median(np.diff(times)) / epoch_s <= (_SPANS[-1] if hold is None else hold + 1):
            places = np.round((times - times[0]) / epoch_s).astype(np.int64)
    row, column = np.nonzero(~np.isnan(rows))
    epochs, index = np.unique(places[row], return_inverse=True)
    last = np.full((len(epochs), rows.shape[1]), np.nan)
    last[index, column] = rows[row, column]
    return last, np.diff(epochs, prepend=epochs[:1] - 1)


def _epochs_since(happened: NDArray[np.bool_], before: Floats) -> Floats:
    """For each row and column. `before` is the count at the row before the first, or NaN for never."""
    rows = np.arange(len(happened), dtype=float)[:, np.newaxis]
    counts: Floats = rows - np.fmax.accumulate(np.where(happened, rows, -1 - before), axis=0)
    return counts


def _fourfold(means: Floats, span: int) -> Floats:
    """From running means over `span` to those over four spans, rounded alike wherever they begin."""
    pairs = means[span:] + means[:-span]
    return (pairs[2 * span :] + pairs[: -2 * span]) / 4


def _unpacked(data: bytes, shape: tuple[int, ...]) -> Floats:
    try:
        array = np.frombuffer(zlib.decompressobj().decompress(data, 8 * int(np.prod(shape)) + 8), "<f8")
    except zlib.error as error:
        raise ValueError(error) from None
    if np.isinf(array).any():
        raise ValueError("a number is infinite")
    return array.reshape(shape).astype(float)
