"""What the sensors decide on a perfect channel, for many epochs at once, for `sweep`, `paper` and `tune`.

Let N(i) count an epoch's rungs that are at most i. The speakers of a monotone rule are a fixed point of
n = N(reach(n)), and BH's cut is a fixed point of i = N(i). Both are found by counting until nothing changes.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, NoReturn, cast

import numpy as np
from numpy.typing import NDArray

from nodes.errors import OwnCodeError
from nodes.own_code import OwnCode
from nodes.rungs import Ladder, effective_level
from nodes.settings import Settings
from nodes.source import as_decimal
from nodes.speaking import rule_of
from nodes.speaking.rivals import Uncorrected
from nodes.speaking.rule import MonotoneRule, SpeakingRule

Floats = NDArray[np.float64]
Integers = NDArray[np.intp]
Mask = NDArray[np.bool_]
# By cell, statistics as a file has them, which may be with more digits than a float holds.
Written = Mapping[int, Decimal]

# Floating point cannot be trusted with a statistic that lies this close (relatively) to a threshold.
_TOO_CLOSE = 1e-9
# What a reach says of arrays is checked on about this many of their items.
_CHECKED = 16


class Rungs:
    """The cells that have a rung, in a table of epochs × sensors. A cell is an index into the flat table."""

    def __init__(self, shape: tuple[int, int], cells: Integers, rungs: Integers) -> None:
        self.shape, self.cells, self.rungs = shape, cells, rungs
        self.rows = cells // shape[1]
        self._origins = np.arange(shape[0]) * (shape[1] + 1)
        self._ordered = np.sort(self.rows * (shape[1] + 1) + rungs)
        self._firsts = self._ordered.searchsorted(self._origins)

    @classmethod
    def of(
        cls,
        settings: Settings,
        epochs: int,
        cells: Integers,
        statistics: Floats,
        written: Written | None = None,
    ) -> "Rungs":
        """From the statistics of these cells. Cells that are left out, or are NaN, have no rung."""
        m, level = settings.sensors, float(effective_level(settings))
        scale = (m + 1) / (level + statistics * (1 - level)) if settings.adaptive else m / level
        heights = statistics * scale
        rungs = np.maximum(np.ceil(heights), 1)
        close = np.flatnonzero(np.abs(heights - np.rint(heights)) < _TOO_CLOSE * heights)
        if written:
            exact, which = [written[cell] for cell in cells[close].tolist()], np.arange(len(close))
        else:
            values, which = np.unique(statistics[close], return_inverse=True)
            exact = list(map(as_decimal, values))
        ladder = Ladder(settings)
        rungs[close] = np.array([ladder.rung(value) or m + 1 for value in exact])[which]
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
            cuts, _ = _settle(tops, lambda i, rows: np.clip(self.count(i, rows) - settings.distrust, 0, i))
        if settings.quorum > 1:
            cuts[self.count(cuts) - settings.distrust < settings.quorum] = 0
        elif settings.distrust:
            cuts = np.maximum(cuts, np.minimum(tops, 1))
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

    def __init__(
        self,
        p_values: Floats,
        spoke: Mask | None = None,
        first_epoch: int = 1,
        written: Written | None = None,
    ) -> None:
        """`spoke` marks the sensors whose statistic a survey has told everyone before the rule begins."""
        self.p_values, self.spoke, self.first_epoch = p_values, spoke, first_epoch
        self._written = written
        self._ladders: dict[tuple[Fraction, bool], Rungs] = {}

    def rungs(self, settings: Settings) -> Rungs:
        key = effective_level(settings), settings.adaptive
        if key not in self._ladders:
            cells = np.flatnonzero(self.p_values <= highest_statistic(settings))
            self._ladders[key] = Rungs.of(
                settings, len(self.p_values), cells, self.p_values.take(cells), self._written
            )
        return self._ladders[key]


class Decision(NamedTuple):
    detected: Mask
    # Announcements under the rule. A survey's messages are not among them.
    messages: Integers
    # Rounds for `paper`, waves for the other rules.
    steps: Integers


def centralized(settings: Settings, draws: Draws) -> Mask:
    """Who would detect if everybody spoke."""
    return _detected(settings, rule_of(settings), draws.rungs(settings))


def _detected(settings: Settings, rule: SpeakingRule, rungs: Rungs, limits: Integers | None = None) -> Mask:
    """Who detects, if the rungs within each row's limit were announced."""
    if isinstance(rule, Uncorrected):
        return rungs.within(np.full(rungs.shape[0], rule.highest_cut(0)))
    return rungs.within(rungs.cuts(settings, limits))


def speak(settings: Settings, draws: Draws, own_rule: OwnCode | None = None) -> Decision:
    """Play the settings' rule."""
    if settings.downlink != "all":
        raise ValueError(
            "a standing count ties each epoch to the last, so only the state machines can play it"
        )
    rungs, rule = draws.rungs(settings), rule_of(settings, own_rule)
    if rule.spoken_rung(None):
        once = np.ones(rungs.shape[0], np.intp)
        return Decision(_detected(settings, rule, rungs), settings.sensors * once, once)
    if not isinstance(rule, MonotoneRule):
        rounds = _rounds_of_the_paper(settings, rungs)
        return Decision(_detected(settings, rule, rungs, rounds), rungs.count(rounds), rounds)
    if draws.spoke is None:
        with suppress(_NotAlikeError):
            nobody = np.zeros(rungs.shape[0], np.intp)
            heard, waves = _settle(nobody, lambda n, rows: rungs.count(_tabulated(rule, n), rows))
            return Decision(_detected(settings, rule, rungs, _tabulated(rule, heard)), heard, waves)
    return _speak_cell_by_cell(settings, rule, draws)


def _speak_cell_by_cell(settings: Settings, rule: MonotoneRule, draws: Draws) -> Decision:
    """For when the speakers are not simply those with the lowest rungs."""
    rungs = draws.rungs(settings)
    epochs, m = rungs.shape
    spoken = np.zeros(len(rungs.cells), bool) if draws.spoke is None else draws.spoke.take(rungs.cells)
    heard = surveyed = np.bincount(rungs.rows[spoken], minlength=epochs)
    waiting, waves = np.flatnonzero(~spoken), np.zeros(epochs, np.intp)
    while len(waiting):
        rows = rungs.rows[waiting]
        limits = _reaches(rule, heard[rows], rungs.cells[waiting] - rows * m, rows + draws.first_epoch)
        is_due = rungs.rungs[waiting] <= limits
        spoken[waiting[is_due]] = True
        more = np.bincount(rows[is_due], minlength=epochs)
        heard, waves = heard + more, waves + (more > 0)
        waiting = waiting[~is_due & (more > 0)[rows]]
    said = Rungs(rungs.shape, rungs.cells[spoken], rungs.rungs[spoken])
    return Decision(_detected(settings, rule, said), heard - surveyed, waves)


def _reaches(rule: MonotoneRule, heard: Integers, places: Integers, epochs: Integers) -> NDArray[Any]:
    """The reach for each cell, by the quickest way that the rule allows."""
    with suppress(_NotAlikeError):
        return _tabulated(rule, heard)
    reach: Callable[..., Any] = rule.reach
    arguments, m = (heard, places, epochs), rule.settings.sensors

    def one_by_one(cells: list[int] | slice) -> list[int]:
        return [
            _highest_rung(each, m) for each in map(reach, *(column[cells].tolist() for column in arguments))
        ]

    # Code that was written for numbers may fail on arrays, change them, overflow or mean something else.
    with suppress(OwnCodeError, TypeError, ValueError), np.errstate(all="raise"):
        limits = np.broadcast_to(reach(*map(np.copy, arguments)), heard.shape)
        some = [
            *range(0, len(heard), len(heard) // _CHECKED + 1),
            *(int(each.argmax()) for each in arguments),
        ]
        if [_highest_rung(each, m) for each in limits[some].tolist()] == one_by_one(some):
            return limits
    return np.array(one_by_one(slice(None)))


def _highest_rung(reach: float, sensors: int) -> int:
    return int(min(reach, sensors)) if reach >= 0 else 0


class _NotAlikeError(Exception):
    """The reach depends on the place or the epoch."""


class _Untouchable:
    """Stands for every place and epoch. A reach that answers without touching it depends on neither."""

    def _refuse(self, *_: object) -> NoReturn:
        raise _NotAlikeError

    # Whatever else is tried on it fails by itself.
    __bool__ = __eq__ = __hash__ = __repr__ = _refuse


def _tabulated(rule: MonotoneRule, heard: Integers) -> Integers:
    """The reach at each of these counts. The rule is asked only once for a count, and only if it occurs."""
    table, anywhere = _known_reaches(rule), cast(int, _Untouchable())
    for count in np.flatnonzero(np.bincount(heard[table[heard] < 0])).tolist():
        try:
            table[count] = _highest_rung(rule.reach(count, anywhere, anywhere), rule.settings.sensors)
        except Exception:
            # A real mistake in the rule shows when it is asked again, with numbers.
            raise _NotAlikeError from None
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
