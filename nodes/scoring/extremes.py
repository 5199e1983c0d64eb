"""The score of `--learn` and `--score extremes`: each view of the readings against its past block maxima.

docs/methods.md says what its p-values bound. `Extremes.score` takes any number of rows, and gives the same
p-values however they are split into calls.
"""

import lzma
import math
import zlib
from bisect import bisect_right
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodes.scoring.learning import BLOCKS, Blocks, SavedExtremes
from nodes.scoring.maxima import (
    ALL_UNCHANGED,
    FALL,
    GAP,
    HIGH,
    LOW,
    RISE,
    SILENCE,
    SPANS,
    STAYS_HIGH,
    STAYS_LOW,
    STEP,
    UNCHANGED,
    Past,
    Views,
    median_of,
    views_for,
)
from nodes.scoring.quantity import Usual
from nodes.scoring.scores import Floats, Integers
from nodes.scoring.why import Why

_MOST_VALUES_AT_ONCE = 1 << 20
# A block is a day by default, so this part of one is called an hour.
_HOURS = 24
# A modality is at rest within this share of its usual range from the bottom.
_REST = 0.05
# Only a switch or a limit has a p-value of 0.
_LEAST_P = float(np.finfo(float).tiny)
# The default dictionary would take 94 MB to pack a few kilobytes.
_SMALL_XZ = [{"id": lzma.FILTER_LZMA2, "dict_size": 1 << 16}]
# One modality's most unusual view in one epoch.
_FINDING = np.dtype(
    [(name, np.int64) for name in ("epoch", "modality", "view", "block_epochs")]
    + [(name, float) for name in ("p", "value", "usual")]
)


class Scored:
    """For each of some rows: its p-value or NaN, what was unusual in it, and what was usual by then."""

    def __init__(self, epochs: Integers, views: Views) -> None:
        """`epochs` is each row's place among all the epochs that the rows cover."""
        self.epochs, self._views = epochs, views
        self.p = np.full(len(epochs), np.nan)
        # For each stretch that was tested against the same blocks: its first epoch, and what it found.
        self._starts: list[int] = []
        self._stretches: list[tuple[Floats, NDArray[np.void] | None]] = []

    def add(self, first: int, usual: Floats, findings: NDArray[np.void] | None) -> None:
        self._starts.append(first)
        self._stretches.append((usual, findings))

    def usual(self, row: int) -> list[Usual | None]:
        """For each modality."""
        return [None if math.isnan(each[0]) else Usual(*each) for each in self._stretch(row)[0].tolist()]

    def reasons(self, row: int, modalities: Sequence[str]) -> Iterator[tuple[int, float, Why]]:
        """Each unusual modality's index, p-value and reason, the most unusual first."""
        if (findings := self._stretch(row)[1]) is None:
            return
        start, stop = findings["epoch"].searchsorted([self.epochs[row], self.epochs[row] + 1])
        for _, index, column, block_epochs, p, value, usual in findings[start:stop].tolist():
            view, span = self._views[column]
            sign = -1 if view in ("low", "stays low") else 1
            name = " and ".join(modalities) if column == len(self._views) - 1 else modalities[index]
            yield index, p, Why.of(name, view, span, sign * value, sign * usual, block_epochs)

    def _stretch(self, row: int) -> tuple[Floats, NDArray[np.void] | None]:
        return self._stretches[bisect_right(self._starts, self.epochs[row]) - 1]


class Extremes:
    """One sensor's latest readings and its blocks' maxima. A row is an epoch, with NaN for no value."""

    def __init__(self, blocks: Blocks, hold: int = 0, epoch_s: float | None = None) -> None:
        """A value stands for `hold` more epochs, unless another comes."""
        self.blocks, self.hold, self._epoch_s = blocks, hold, epoch_s
        self.views = views_for(blocks)
        self._spans = [span for name, span in self.views if name == "high"]
        # The epochs that each view needs since a gap.
        self._needs = np.array([n + {"rise": n, "fall": n, "unsteady": 1}.get(v, 0) for v, n in self.views])
        self._way = np.array([{"rise": 1, "fall": -1}.get(name, 0) for name, _ in self.views])
        self._recent: Floats = np.empty((2 * self._spans[-1], 0))
        # For each modality, the epochs since its last value, its last change and its last gap.
        self._since: Floats = np.empty((3, 0))
        # Once an hour, the mean over the span that is nearest to an hour joins those of the last block.
        self._hour, self._into_hour = max(1, round(blocks.full_length / _HOURS)), 0
        nearest = min(self._spans, key=lambda span: abs(math.log(span / self._hour)))
        self._hourly = self.views.index(("high", nearest))
        self._hours: Floats = np.empty((round(blocks.full_length / self._hour), 0))
        # The maxima of the block under way, as one row.
        self._newest: Floats = np.empty((1, 0, len(self.views) + 2))
        self._past = Past.none(self.views)
        self._tails = self._past.tails(blocks)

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
            self._recent, self._since, self._hours, self._newest, *past = (
                np.insert(array, [array.shape[1]] * more, np.nan, axis=1)
                for array in (self._recent, self._since, self._hours, self._newest, *self._past)
            )
            self._fit(Past(*past))

    def forget_latest(self) -> None:
        """What comes next does not follow on from the readings so far."""
        self._recent[:], self._since[:], self._hours[:] = np.nan, np.nan, np.nan

    def score(
        self, rows: Floats, steps: Integers | None = None, extremes: tuple[Floats, Floats] | None = None
    ) -> Scored:
        """`steps` says how many epochs after the one before it each row comes. By default, one.

        `extremes` are each epoch's least and most, with NaN where the row's value is all that is known. A
        fixed calibration has none of its own to compare them with, and leaves them out.
        """
        self.widen(rows.shape[1])
        # Any longer silence has the same effect.
        longest = self.hold + len(self._recent) + GAP * self.blocks.full_length
        places = np.arange(len(rows)) if steps is None else np.cumsum(steps.clip(1, longest)) - 1
        scored, tables = (
            Scored(places, self.views),
            [rows, *(extremes or ())][: 3 if self.blocks.learns else 1],
        )
        size = max(1, _MOST_VALUES_AT_ONCE // (rows.shape[1] * len(self.views)))
        for start in range(0, total := int(places[-1]) + 1 if len(rows) else 0, size):
            wanted = slice(*places.searchsorted([start, start + size]))
            epochs = np.full((len(tables), min(size, total - start), rows.shape[1]), np.nan)
            epochs[:, places[wanted] - start] = [table[wanted] for table in tables]
            scored.p[wanted] = self._score_epochs(epochs, scored, start)[places[wanted] - start]
        return scored

    def saved(self) -> SavedExtremes:
        recent, since, medians, hours = (
            zlib.compress(each.astype("<f8").tobytes())
            for each in (self._recent, self._since, self._past.medians, self._hours)
        )
        uncapped = np.pad(self._past.uncapped, [(0, 0), (0, 0), (0, -SILENCE)])
        # Most maxima were learnt as they came, so side by side the second copy takes almost no room.
        both = np.concatenate([uncapped, self._past.maxima, self._newest]).astype("<f8")
        maxima = lzma.compress(both.tobytes("F"), filters=_SMALL_XZ)
        width, clock = self._recent.shape[1], (self._into_hour, self._epoch_s)
        return SavedExtremes(self.blocks, width, recent, since, maxima, len(uncapped), medians, hours, *clock)

    def resume(self, saved: SavedExtremes, columns: list[int]) -> bool:
        """Go on from these modalities of `saved`. Raises ValueError if it is damaged.

        True if it was learnt with another span or another length of epoch, and had to be carried over.
        """
        then, now = Extremes(saved.blocks), self.blocks
        then._load(saved, columns)
        stretch = saved.epoch_s / self._epoch_s if saved.epoch_s and self._epoch_s else None
        if now.learns and (now.full_length != saved.blocks.full_length or not math.isclose(stretch or 1, 1)):
            self.widen(len(columns))
            self.forget_latest()
            self._newest[:] = np.nan
            past, self.blocks = then._past.carried(saved.blocks, now, stretch)
            self._fit(past)
            return True
        self._recent, self._since, self._hours = then._recent, then._since, then._hours
        self._into_hour = saved.into_hour % self._hour
        # A fixed calibration that has just been read is at least as new as the saved one.
        if now.room is not None:
            self.blocks, self._newest = saved.blocks, then._newest
            self._fit(then._past)
        return False

    def _load(self, saved: SavedExtremes, columns: list[int]) -> None:
        def unpacked(data: bytes, rows: int, *more: int, is_xz: bool = False) -> Floats:
            return _unpacked(data, (rows, saved.modalities, *more), is_xz).take(columns, axis=1)

        self.widen(len(columns))
        self._recent, self._since = unpacked(saved.recent, len(self._recent)), unpacked(saved.since, 3)
        views, rows = len(self.views), saved.blocks.kept + 1
        if saved.hours:
            both = unpacked(saved.maxima, saved.uncapped + rows, views + 2, is_xz=True)
            uncapped, maxima = both[:-rows, :, :SILENCE], both[-rows:]
            self._hours, medians = unpacked(saved.hours, len(self._hours)), unpacked(saved.medians, -1)
        else:
            stays = [UNCHANGED] * 2 * self.blocks.learns
            maxima = np.insert(unpacked(saved.maxima, rows, views + 2 - len(stays)), stays, np.nan, axis=2)
            uncapped, medians = maxima[: -1 if stays else 0, :, :SILENCE], self._past.medians
        self._past, self._newest = Past(maxima[:-1], uncapped, medians), maxima[-1:]

    def _fit(self, past: Past) -> None:
        self._past, self._tails = past, past.tails(self.blocks)

    def _score_epochs(self, tables: Floats, scored: Scored, first: int) -> Floats:
        """The p-values of epochs in a row. `tables` has their readings, and perhaps their least and most."""
        rows, *extremes = tables
        fresh = ~np.isnan(rows)
        silence = _epochs_since(fresh, self._since[0])
        silence_before = np.concatenate([self._since[:1], silence[:-1]])
        series = np.concatenate([self._recent, rows])
        newest = np.arange(len(self._recent), len(series))[:, np.newaxis] - np.fmax(silence, 0)
        series[-len(rows) :] = np.take_along_axis(series, newest.clip(len(self._recent) - 1).astype(int), 0)
        step = np.abs(np.diff(series, axis=0))
        values = self._view_values(series, step, len(rows))
        step = step[-len(rows) :]
        has_changed = step != 0
        if extremes:
            (least, most), last = extremes, series[-len(rows) - 1 : -1]
            for view, extreme in (HIGH, most), (LOW, -least), (RISE, most - last), (FALL, last - least):
                np.fmax(values[:, :, view], extreme, out=values[:, :, view], where=fresh)
            has_changed |= fresh & (least < most)
        unchanged = _epochs_since(has_changed, self._since[1])
        # A held value says nothing of whether the device is stuck.
        values[:, :, UNCHANGED] = np.where(fresh, unchanged, np.nan)
        values[:, :, STEP] = np.where(step > 0, -step, np.nan)
        stands = silence <= self.hold
        values[~stands] = np.nan
        values[:, :, SILENCE] = np.fmax(
            np.where(stands, silence, np.nan), np.where(fresh, silence_before, np.nan)
        )
        self._recent, self._since[:2] = series[-len(self._recent) :].copy(), (silence[-1], unchanged[-1])

        is_seen = stands.sum(axis=1) > 0
        # Only an epoch with a value counts toward a block, so an outage pushes nothing out.
        p, seen, start = np.full(len(rows), np.nan), np.cumsum(is_seen), 0
        while start < len(rows):
            before = int(seen[start - 1]) if start else 0
            room = self.blocks.room
            part = slice(start, len(rows) if room is None else int(seen.searchsorted(before + room)) + 1)
            self._restart_after_gaps(values[part], fresh[part], silence_before[part])
            if room is not None:
                self._follow_hours(values[part], stands[part])
            p[part] = np.where(
                is_seen[part], self._test(values[part, :, :SILENCE], scored, first + start), np.nan
            )
            if room is not None:
                self._learn(values[part], int(seen[part][-1]) - before)
            start = part.stop
        return p

    def _view_values(self, series: Floats, step: Floats, count: int) -> Floats:
        """The views of the last `count` epochs of `series`, with room for a block's other maxima."""
        values = np.full((count, series.shape[1], len(self.views) + 2), np.nan)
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
        values[:, :, UNCHANGED] = np.minimum(values[:, :, UNCHANGED], age)
        if values.shape[1] > 1:
            values[:, 0, ALL_UNCHANGED] = values[:, :, UNCHANGED].min(axis=1)
        values[:, :, : len(self.views)][age[:, :, np.newaxis] + 1 < self._needs] = np.nan

    def _follow_hours(self, values: Floats, stands: NDArray[np.bool_]) -> None:
        """Take the hourly means, and from those of the last whole block, the two views `stays`."""
        ends = values[self._hour - 1 - self._into_hour :: self._hour]
        hours = np.concatenate([self._hours, (ends[:, :, self._hourly] - ends[:, :, self._hourly + LOW]) / 2])
        if self.blocks.learns:
            days = hours[np.arange(len(self._hours))[:, np.newaxis] + np.arange(len(ends) + 1)]
            stays = np.stack([np.fmin.reduce(days), -np.fmax.reduce(days)], axis=2)
            # The hours that are missing may be just those that are usually the lowest.
            stays[np.isnan(days).sum(axis=0) > len(days) // 8] = np.nan
            stays = stays[(self._into_hour + 1 + np.arange(len(values))) // self._hour]
            values[:, :, STAYS_HIGH : STAYS_LOW + 1] = np.where(stands[:, :, np.newaxis], stays, np.nan)
        self._hours, self._into_hour = hours[len(ends) :], (self._into_hour + len(values)) % self._hour

    def _test(self, views: Floats, scored: Scored, first: int) -> Floats:
        """Each epoch's p-value. What was unusual goes into `scored`, where these epochs begin at `first`."""
        tails = self._tails
        counting = int((tails.u < np.inf).sum())
        p_values = np.full(len(views), 1.0 if counting else np.nan)
        row, modality, view = np.unravel_index(np.flatnonzero(views > tails.bar), views.shape)
        if not len(row):
            scored.add(first, tails.usual, None)
            return p_values
        value = views[row, modality, view]
        tested = (
            np.minimum(value, self._most_news(views, row, modality, view)) if self.blocks.learns else value
        )
        u, scale, k, at_u, bar = (each[modality, view] for each in tails[:5])
        p = at_u * (1 + np.maximum(tested - u, 0) / scale) ** -k
        # Each modality keeps its most unusual view, and an epoch's most unusual modality comes first.
        order = np.lexsort((p, row))
        order = order[(tested > bar)[order]]
        best = order[np.sort(np.unique((row * views.shape[1] + modality)[order], return_index=True)[1])]
        p = np.minimum(np.maximum(p * counting * self.blocks.shortness, _LEAST_P), 1.0)
        np.minimum.at(p_values, row[best], p[best])
        findings = np.empty(len(p), _FINDING)
        columns = first + row, modality, view, self.blocks.length, p, value, u
        for name, column in zip(_FINDING.names or (), columns, strict=True):
            findings[name] = column
        scored.add(first, tails.usual, findings[best])
        return p_values

    def _most_news(self, views: Floats, row: Integers, modality: Integers, view: Integers) -> Floats:
        """The most that these views count for. A move back, or a rest at the floor, is no news."""
        low, _, high = self._tails.usual.T
        # A span's `rise` and `fall` stand two columns after its `high` and `low`.
        way, middle = self._way[view], (low + high)[modality] / 2
        away = np.where(way, views[row, modality, view - 2] - way * middle, np.inf)
        height, margin = views[row, :, HIGH] - low, _REST * (high - low)
        rests = (view == len(self.views) - 2) & (height <= margin)[np.arange(len(row)), modality]
        # A whole device that freezes far below its usual least is not idle.
        is_idle = (view == len(self.views) - 1) & (np.abs(height) <= margin).all(axis=1)
        return np.where(rests | is_idle, -np.inf, away)

    def _learn(self, values: Floats, epochs: int) -> None:
        self._newest[0] = np.fmax(self._newest[0], np.fmax.reduce(values))
        ends, self.blocks = epochs == self.blocks.room, self.blocks.after(epochs)
        if ends:
            self._fit(self._past.after(self._newest[0], median_of(self._hours), self._tails, self.blocks))
            self._newest[:] = np.nan


def on_epochs(
    rows: Floats, times_s: ArrayLike | None, epoch_s: float | None, hold: int | None
) -> tuple[Floats, Integers, tuple[Floats, Floats]]:
    """Each epoch's last values, the steps between those epochs, and their least and most values.

    Rows count as one an epoch if they have no times, or are too far apart for any view or the hold to span.
    """
    places = np.arange(len(rows))
    if times_s is not None and epoch_s and len(rows) > 1:
        times = np.asarray(times_s, float)
        if times.shape != places.shape or not (np.diff(times) >= 0).all():
            raise ValueError("calibration_times needs a time for each row, in rising order")
        steps = np.diff(np.unique(times))
        if not len(steps) or np.median(steps) / epoch_s <= (SPANS[-1] if hold is None else hold + 1):
            places = np.round((times - times[0]) / epoch_s).astype(np.int64)
    row, column = np.nonzero(~np.isnan(rows))
    epochs, index = np.unique(places[row], return_inverse=True)
    last, least, most = np.full((3, len(epochs), rows.shape[1]), np.nan)
    last[index, column] = rows[row, column]
    np.fmin.at(least, (index, column), rows[row, column])
    np.fmax.at(most, (index, column), rows[row, column])
    return last, np.diff(epochs, prepend=epochs[:1] - 1), (least, most)


def _epochs_since(happened: NDArray[np.bool_], before: Floats) -> Floats:
    """For each row and column. `before` is the count at the row before the first, or NaN for never."""
    rows = np.arange(len(happened), dtype=float)[:, np.newaxis]
    counts: Floats = rows - np.fmax.accumulate(np.where(happened, rows, -1 - before), axis=0)
    return counts


def _fourfold(means: Floats, span: int) -> Floats:
    """From running means over `span` to those over four spans, rounded alike wherever they begin."""
    pairs = means[span:] + means[:-span]
    return (pairs[2 * span :] + pairs[: -2 * span]) / 4


def _unpacked(data: bytes, shape: tuple[int, ...], is_xz: bool) -> Floats:
    """A first length of −1 takes as many rows as there are."""
    most = 8 * math.prod(shape[1:]) * (shape[0] if shape[0] >= 0 else BLOCKS)
    unpacker = lzma.LZMADecompressor() if is_xz else zlib.decompressobj()
    try:
        array = np.frombuffer(unpacker.decompress(data, most + 8), "<f8")
    except (zlib.error, lzma.LZMAError) as error:
        raise ValueError(error) from None
    if not unpacker.eof:
        raise ValueError("an array is cut short, or too long")
    if np.isinf(array).any():
        raise ValueError("a number is infinite")
    return array.reshape(shape, order="F" if is_xz else "C").astype(float)
