"""What the sensors decide on a perfect channel, for many epochs at once. `paper` and `tune` run on it.

Let N(i) count an epoch's rungs that are at most i. The speakers of a monotone rule are a fixed point of
n = N(reach(n)), and BH's cut is a fixed point of i = N(i). Both are found by counting until nothing changes.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nodes.rungs import Ladder, effective_level
from nodes.settings import Settings
from nodes.source import as_decimal
from nodes.speaking import rule_of
from nodes.speaking.rule import MonotoneRule

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]

# Floating point cannot be trusted with a statistic that lies this close (relatively) to a threshold.
_TOO_CLOSE = 1e-9


class Rungs:
    """The cells that have a rung, in a table of epochs × sensors. A cell is an index into the flat table."""

    def __init__(self, shape: tuple[int, int], cells: Integers, rungs: Integers) -> None:
        self.shape, self.cells, self.rungs = shape, cells, rungs
        self.rows = cells // shape[1]
        self._origins = np.arange(shape[0]) * (shape[1] + 1)
        self._ordered = np.sort(self.rows * (shape[1] + 1) + rungs)
        self._firsts = self._ordered.searchsorted(self._origins)

    @classmethod
    def of(cls, settings: Settings, epochs: int, cells: Integers, statistics: Floats) -> "Rungs":
        """From the statistics of these cells. Cells that are left out, or are NaN, have no rung."""
        m, level = settings.sensors, float(effective_level(settings))
        scale = (m + 1) / (level + statistics * (1 - level)) if settings.adaptive else m / level
        heights = statistics * scale
        rungs = np.maximum(np.ceil(heights), 1)
        close = np.flatnonzero(np.abs(heights - np.rint(heights)) < _TOO_CLOSE * heights)
        values, which = np.unique(statistics[close], return_inverse=True)
        ladder = Ladder(settings)
        rungs[close] = np.array([ladder.rung(as_decimal(value)) or m + 1 for value in values])[which]
        if not (kept := rungs <= m).all():
            cells, rungs = cells[kept], rungs[kept]
        return cls((epochs, m), cells, rungs.astype(np.intp))

    def count(self, limits: Integers, rows: Integers | slice = slice(None)) -> Integers:
        """N(limit) for each of these rows. A limit is between 0 and m."""
        return self._ordered.searchsorted(self._origins[rows] + limits, "right") - self._firsts[rows]

    @cached_property
    def every_count(self) -> Integers:
        """N(0) to N(m), for every row."""
        epochs, m = self.shape
        return np.bincount(self._ordered, minlength=epochs * (m + 1)).reshape(epochs, -1).cumsum(axis=1)

    def cuts(self, settings: Settings, limits: Integers | None = None) -> Integers:
        """For each row, the highest rung that BH or its variant rejects, of those within the row's limit."""
        tops = np.full(self.shape[0], self.shape[1]) if limits is None else limits
        if settings.adaptive:
            found, _ = _settle(0 * tops, lambda n, rows: self.count(np.minimum(n + 1, tops[rows]), rows))
            cuts = np.minimum(found, tops)
        else:
            cuts, _ = _settle(tops, lambda i, rows: np.minimum(i, self.count(i, rows)))
        if settings.quorum > 1:
            cuts[self.count(cuts) < settings.quorum] = 0
        return cuts

    def within(self, limits: Integers) -> Mask:
        """The whole table, true where a rung is at most its row's limit."""
        return self._table <= limits.astype(np.int32)[:, None]

    @cached_property
    def _table(self) -> NDArray[np.int32]:
        table = np.full(self.shape, self.shape[1] + 1, np.int32)
        table.ravel()[self.cells] = self.rungs
        return table


def highest_statistic(settings: Settings) -> float:
    """A number above which no statistic has a rung."""
    return float(Ladder(settings).threshold(settings.sensors)) * (1 + _TOO_CLOSE)


class Draws:
    """What BH is given, as epochs × sensors, with NaN for none. Rules with one ladder share their rungs."""

    def __init__(self, p_values: Floats, spoke: Mask | None = None, first_epoch: int = 1) -> None:
        """`spoke` marks the sensors whose statistic a survey has told everyone before the rule begins."""
        self.p_values, self.spoke, self.first_epoch = p_values, spoke, first_epoch
        self._ladders: dict[tuple[Fraction, bool], Rungs] = {}

    def rungs(self, settings: Settings) -> Rungs:
        key = effective_level(settings), settings.adaptive
        if key not in self._ladders:
            cells = np.flatnonzero(self.p_values <= highest_statistic(settings))
            self._ladders[key] = Rungs.of(settings, len(self.p_values), cells, self.p_values.take(cells))
        return self._ladders[key]


class Decision(NamedTuple):
    detected: Mask
    # Announcements under the rule. A survey's messages are not among them.
    messages: Integers
    # Rounds for `paper`, waves for the other rules.
    steps: Integers


def centralized(settings: Settings, draws: Draws) -> Mask:
    """Who would detect if everybody spoke."""
    rungs = draws.rungs(settings)
    return rungs.within(rungs.cuts(settings))


def speak(settings: Settings, draws: Draws) -> Decision:
    """Play the settings' rule. A reach that depends on the place or the epoch must take arrays."""
    if settings.downlink != "all":
        raise ValueError(
            "a standing count ties each epoch to the last, so only the state machines can play it"
        )
    rungs, rule = draws.rungs(settings), rule_of(settings)
    if not isinstance(rule, MonotoneRule):
        limits = steps = _rounds_of_the_paper(settings, rungs)
    elif draws.spoke is None and _is_alike_for_all(rule):
        heard, steps = _settle(
            np.zeros(rungs.shape[0], np.intp), lambda n, rows: rungs.count(_tabulated(rule, n), rows)
        )
        limits = _tabulated(rule, heard)
    else:
        return _speak_cell_by_cell(settings, rule, draws)
    return Decision(rungs.within(rungs.cuts(settings, limits)), rungs.count(limits), steps)


def _speak_cell_by_cell(settings: Settings, rule: MonotoneRule, draws: Draws) -> Decision:
    """For when the speakers are not simply those with the lowest rungs."""
    rungs, is_alike = draws.rungs(settings), _is_alike_for_all(rule)
    epochs, m = rungs.shape
    spoken = np.zeros(len(rungs.cells), bool) if draws.spoke is None else draws.spoke.take(rungs.cells)
    heard = surveyed = np.bincount(rungs.rows[spoken], minlength=epochs)
    waiting, waves = np.flatnonzero(~spoken), np.zeros(epochs, np.intp)
    reach: Callable[..., Any] = rule.reach
    while len(waiting):
        rows = rungs.rows[waiting]
        if is_alike:
            limits = _tabulated(rule, heard)[rows]
        else:
            limits = reach(heard[rows], rungs.cells[waiting] - rows * m, rows + draws.first_epoch)
        is_due = rungs.rungs[waiting] <= limits
        spoken[waiting[is_due]] = True
        more = np.bincount(rows[is_due], minlength=epochs)
        heard, waves = heard + more, waves + (more > 0)
        waiting = waiting[~is_due & (more > 0)[rows]]
    said = Rungs(rungs.shape, rungs.cells[spoken], rungs.rungs[spoken])
    return Decision(said.within(said.cuts(settings)), heard - surveyed, waves)


def _is_alike_for_all(rule: MonotoneRule) -> bool:
    """A reach that gives one number for arrays of places and epochs depends on neither."""
    reach: Callable[..., Any] = rule.reach
    return np.ndim(reach(0, np.zeros(2, np.intp), np.ones(2, np.intp))) == 0


def _tabulated(rule: MonotoneRule, heard: Integers) -> Integers:
    """The reach at each of these counts. The rule is asked only once for a count, and only if it occurs."""
    table = _known_reaches(rule)
    for count in set(heard[table[heard] < 0].tolist()):
        table[count] = min(max(rule.reach(count, 0, 1), 0), rule.settings.sensors)
    return table[heard]


@lru_cache(maxsize=16)
def _known_reaches(rule: MonotoneRule) -> Integers:
    """By the number heard, with −1 for one that has not been asked for yet."""
    return np.full(rule.settings.sensors + 1, -1)


def _rounds_of_the_paper(settings: Settings, rungs: Rungs) -> Integers:
    """The first round at which `paper_stops` holds."""
    before, count = rungs.every_count[:, :-1], rungs.every_count[:, 1:]
    stops = count == before if settings.stop == "silent" else count < np.arange(1, settings.sensors + 1)
    stops[:, : settings.preset - 1] = False
    if settings.cap is not None:
        stops |= count > settings.cap
    stops[:, -1] = True
    return np.asarray(stops.argmax(axis=1) + 1)


def _settle(start: Integers, step: Callable[[Integers, Integers], Integers]) -> tuple[Integers, Integers]:
    """Repeat `step(values, rows)` on the rows that still change. Returns the values, and the changes."""
    values, changes, rows = start.copy(), np.zeros_like(start), np.arange(len(start))
    while len(rows):
        before = values[rows]
        values[rows] = after = step(before, rows)
        rows = rows[after != before]
        changes[rows] += 1
    return values, changes
