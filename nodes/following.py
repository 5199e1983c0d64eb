"""A sensor follows each of its detections until the readings are back, or it has learnt their new level."""

import math
from collections.abc import Callable, Mapping, Sequence

import msgspec
from msgspec.structs import replace

from nodes import wire
from nodes.episode import (
    MOST_READINGS,
    REPORT_EVERY,
    Episode,
    Lull,
    Point,
    Range,
    State,
    longest_pause,
    thinned,
)
from nodes.scoring.limits import ABOVE, LIMIT_VIEWS, ON
from nodes.scoring.quantity import Quantity
from nodes.scoring.why import MAX_MODALITY_CHARS, Why

Quantities = Mapping[str, Quantity]
# This bounds a report. It holds for the episodes that are on, and again for those that are over.
_MOST_EPISODES = 8
# The epochs before an episode and after it whose readings are reported: an eighth of a block, within these.
_LEAST_MARGIN, _MOST_MARGIN = 24, 240
# For so many days it waits for an accepted level to go, and for a quantity that has died beside a live one.
_RETURN_DAYS, _DEAD_DAYS = 91, 7
_RISING, _FALLING = ("high", "rise", "stays high", "unsteady"), ("low", "fall", "stays low", "unsteady")
_ENDINGS = "recovered", "accepted"
_NOTHING = Quantity()


class Followed(msgspec.Struct, kw_only=True):
    """An episode, and what it takes to go on with it after a restart."""

    episode: Episode
    # The usual median and the width of the usual range, when it began.
    median: float
    width: float
    # The latest reading, and the reading at which it stuck or was accepted.
    value: float | None = None
    level: float | None = None
    # How far below and above the range it had gone when that was last news.
    told: tuple[float, float] = (0.0, 0.0)
    has_broken_limit: bool = False
    # Its latest reason, if that was that it stayed high or low.
    stays: Why | None = None
    lull: Lull = Lull()
    # It counts up while the readings are within the range and down while they are not, as noise straddles it.
    back: int = 0
    # Whether a reading has come since its last detection. A held value cannot show that all is well.
    has_read: bool = False
    # The epochs since its last news, and those in which the sensor could see since its last reading.
    age: int = 0
    unread: int = 0

    def excess(self, value: float) -> tuple[float, float]:
        """How far a value is below the range, and above it."""
        low, high = self.episode.usual
        return 0.0 if low is None else max(0.0, low - value), 0.0 if high is None else max(0.0, value - high)

    def is_within(self, widths: float = 0.0) -> bool:
        return self.value is not None and max(self.excess(self.value)) <= widths * self.width

    def farthest(self, quantity: Quantity) -> float | None:
        """The epoch's extreme that is outside the range, or else its plain reading."""
        if quantity.least == quantity.most:
            return quantity.value
        values = [each for each in (quantity.value, quantity.least, quantity.most) if each is not None]
        return max(values, key=lambda value: max(self.excess(value)))

    def is_back(self, widths: float) -> bool:
        """A value that sticks, or that never comes down at night, is within the range all along."""
        if self.value is None or (self.episode.is_on and self.value == self.level):
            return False
        if (stays := self.stays) and abs(self.value - stays.value) < abs(self.value - stays.usual):
            return False
        return self.is_within(widths)

    def is_echoed_by(self, why: Why, pause: int) -> bool:
        """Whether a detection after the recovery comes of a view so long that it still holds the episode."""
        return why.span_epochs > self.age + pause and self.is_within()

    def is_undone_by(self, why: Why) -> bool:
        """Whether a detection tells only that an accepted level is going, or has gone."""
        value, level = self.value, self.level
        if value is None or level is None or why.view not in (_FALLING if level > self.median else _RISING):
            return False
        is_between = min(level, self.median) < value < max(level, self.median)
        return self.is_within(0.5) or (is_between and why.view != "unsteady")

    def add_reading(self, epoch: int, quantity: Quantity) -> None:
        if (value := self.farthest(quantity)) is not None:
            self.episode = replace(self.episode, readings=[*self.episode.readings, (epoch, value)])

    def note_detection(self, why: Why) -> None:
        self.lull, self.back, self.has_read, self.unread = Lull(), 0, False, 0
        self.level = self.value if why.view == "unchanged" else None
        self.stays = why if why.view.startswith("stays") else None

    def tell(self, epoch: int, state: State, why: Why | None = None) -> None:
        """Without `why`, the news is the latest reading."""
        value = self.median if self.value is None else self.value
        view = "off" if self.episode.why.view == ON else state
        why = why or Why.of(self.episode.quantity, view, 1, value, self.median)
        self.episode, self.age = replace(self.episode, changed=epoch, state=state, why=why), 0


class Follower:
    """Give it each epoch's outcome, in order. It looks at the readings only while it follows an episode.

    `look(epoch)` gives an earlier epoch's quantities, where the source has them all, as in a replay.
    `adapts` says that the sensor takes a lasting level for normal, as under `--learn` or `--baseline`.
    """

    def __init__(
        self, adapts: bool, epoch_s: float | None = None, look: Callable[[int], Quantities] | None = None
    ) -> None:
        self._adapts, self._epoch_s = adapts, epoch_s
        self._recent: dict[int, Quantities] = {}
        self._can_look_back = look is not None
        self._look = look or (lambda epoch: self._recent.get(epoch, {}))
        self._followed: list[Followed] = []
        self._block = self._pause = 0
        # Called when there is news that a restart must not lose.
        self.on_news: Callable[[], None] = lambda: None

    def saved(self) -> list[Followed]:
        """A copy. Any thread may ask."""
        return [replace(each) for each in self._followed]

    def resume(self, saved: Sequence[Followed]) -> None:
        self._followed = [replace(each) for each in saved]

    def remember(self, epoch: int, quantities: Callable[[], Quantities]) -> None:
        """Call it as each epoch opens. It keeps the quantities only if it cannot look back at them."""
        if not self._can_look_back:
            self._recent[epoch] = quantities()

    def follow(self, outcome: wire.Outcome, why: Why | None, welcome: wire.Welcome) -> list[Episode]:
        """The episodes to report with this outcome. `why` is its reason, even if it did not detect."""
        epoch, settings = outcome.epoch, welcome.settings
        if outcome.progress:
            self._block = outcome.progress.block_epochs
        while self._recent and not epoch - self._margin <= (oldest := next(iter(self._recent))) <= epoch:
            del self._recent[oldest]
        if not (self._followed or outcome.why):
            return []
        epoch_s = self._epoch_s or welcome.period_us / 1e6 or None
        self._pause = longest_pause(epoch_s, self._block, self._adapts and self._block > 0)
        quantities = self._look(epoch)
        reasons = _reasons(outcome, why, quantities, float(settings.gamma) / settings.sensors)
        with_reasons = set(reasons)
        # Those that are over come first, as they may claim a detection as their aftermath.
        for each in self._followed:
            self._advance(each, outcome, quantities.get(each.episode.quantity, _NOTHING), reasons)
        for name, reason in reasons.items() if outcome.detected else ():
            self._begin(epoch, name, quantities[name], reason)
        return self._wind_up(outcome, quantities, with_reasons)

    def _wind_up(
        self, outcome: wire.Outcome, quantities: Quantities, with_reasons: set[str]
    ) -> list[Episode]:
        """Take the reports that are due, and drop the episodes that need no more following."""
        reports, over, on = [], list[Followed](), list[Followed]()
        is_well = outcome.p is not None and not outcome.condition
        if self._can_look_back:
            # A replay has no live page to keep current. It need only say whose aftermath a detection is.
            with_reasons &= {each.episode.quantity for each in self._followed if not each.episode.is_on}
        for each in self._followed:
            episode = each.episode
            is_turn = each.age % REPORT_EVERY == 0 and (episode.is_on or each.age < self._margin)
            if is_turn or each.age in (0, self._margin) or episode.quantity in with_reasons:
                reports.append(episode)
                each.episode = replace(episode, readings=[])
            if self._is_kept(each, quantities.get(episode.quantity), is_well):
                (on if episode.is_on else over).append(each)
        if len(over) > _MOST_EPISODES:
            over.remove(min(over, key=lambda each: each.episode.state != "recovered"))
        self._followed = over + on
        if any(each.changed == outcome.epoch for each in reports):
            self.on_news()
        return reports

    @property
    def _margin(self) -> int:
        return min(max(_LEAST_MARGIN, self._block // 8), _MOST_MARGIN)

    def _begin(self, epoch: int, name: str, quantity: Quantity, why: Why) -> None:
        on = [each.episode.quantity for each in self._followed if each.episode.is_on]
        if name in on or len(on) >= _MOST_EPISODES or len(name) > MAX_MODALITY_CHARS:
            return
        usual, median, width = _usual_of(quantity, why)
        for each in self._followed if why.view not in LIMIT_VIEWS else ():
            # The sensor's idea of what is usual lags for days behind a return to the old level.
            if (each.episode.quantity, each.episode.state) == (name, "returned") and each.back:
                usual, median, width = each.episode.usual, each.median, each.width
        new = Followed(episode=Episode(name, epoch, epoch, "began", why, usual), median=median, width=width)
        points: list[Point] = []
        for at in range(max(1, epoch - self._margin), epoch + 1):
            seen = self._look(at).get(name, _NOTHING)
            if (value := new.farthest(seen)) is not None:
                points.append((at, value))
                new.value, new.told = seen.value, new.excess(value)
        new.episode = replace(new.episode, readings=thinned(points, MOST_READINGS))
        new.has_broken_limit = why.view in LIMIT_VIEWS
        new.note_detection(why)
        self._followed = [*self._followed, new]

    def _advance(
        self, followed: Followed, outcome: wire.Outcome, quantity: Quantity, reasons: dict[str, Why]
    ) -> None:
        epoch, episode = outcome.epoch, followed.episode
        followed.age += 1
        followed.unread += outcome.p is not None
        if quantity.value is not None:
            followed.value, followed.unread = quantity.value, 0
            if episode.is_on or (followed.age <= self._margin and episode.state in _ENDINGS):
                followed.add_reading(epoch, quantity)
        why = reasons.get(episode.quantity)
        if why and episode.is_on:
            was_lull = followed.lull.epochs > self._pause
            followed.note_detection(why)
            if outcome.detected:
                _develop(followed, epoch, quantity, why, was_lull)
        elif episode.state == "recovered":
            if why and followed.is_echoed_by(why, self._pause):
                del reasons[episode.quantity]
        elif why and followed.is_undone_by(why):
            del reasons[episode.quantity]
            self._on_way_back(followed, epoch)
        else:
            self._on_no_detection(followed, epoch, quantity.value is not None, outcome.p is not None)

    def _on_no_detection(self, followed: Followed, epoch: int, is_fresh: bool, has_p: bool) -> None:
        episode, before = followed.episode, followed.lull
        is_limit = episode.why.view == ON or None in episode.usual
        # A switch does not flicker as noise does, so it is believed at once.
        pause = 0 if episode.why.view == ON else self._pause
        followed.lull = before.after(is_fresh or has_p, pause)
        followed.has_read |= is_fresh or is_limit
        # A sensor that learns nothing would still detect a lasting change, so its range need not be strict.
        is_back = followed.is_back(0 if self._adapts or is_limit else 1)
        step = followed.lull.epochs - before.epochs
        followed.back = min(max(0, followed.back + (step if is_back else -step)), pause + 1)
        if followed.lull.epochs <= pause or not step or episode.state == "returned":
            return
        # One reading decides nothing: the latest must agree with those before it.
        if is_back and 2 * followed.back > pause and followed.has_read:
            followed.tell(epoch, "recovered" if episode.is_on else "returned")
        elif episode.is_on and self._adapts and is_fresh and not (followed.back or is_limit):
            self._accept_if_learnt(followed, epoch)

    def _accept_if_learnt(self, followed: Followed, epoch: int) -> None:
        """A level that lasts has been learnt once a whole block has passed without a detection."""
        if followed.lull.epochs <= self._block:
            return
        followed.level, followed.stays = followed.value, followed.stays if followed.is_within() else None
        if stays := followed.stays:
            followed.level, followed.median = stays.value, stays.usual
        why = Why.of(followed.episode.quantity, "accepted", 1, followed.level or 0.0, followed.median)
        followed.tell(epoch, "accepted", why)

    def _on_way_back(self, followed: Followed, epoch: int) -> None:
        state, is_back = followed.episode.state, followed.is_within()
        is_known = state == "returned" and followed.back > 0 and followed.is_within(0.5)
        if not is_known and (is_back or state != "returning" or followed.lull.epochs > self._pause):
            followed.tell(epoch, "returned" if is_back else "returning")
        followed.lull = Lull()
        if is_back:
            followed.back = self._pause + 1

    def _is_kept(self, followed: Followed, quantity: Quantity | None, is_well: bool) -> bool:
        episode, day = followed.episode, max(self._block, 24 * (self._pause + 1))
        if episode.is_on:
            # A quantity that is gone from a sensor with no fault was renamed, or is ignored now.
            is_gone = quantity is None and is_well and episode.why.view != ON
            return followed.unread <= (1 if is_gone else _DEAD_DAYS) * day
        if followed.age < self._margin:
            return True
        if episode.state == "recovered":
            return followed.age < self._block
        usual = quantity.usual if quantity and episode.state == "returned" else None
        has_learnt_it_again = usual is not None and not any(followed.excess(usual.median))
        return not has_learnt_it_again and followed.age < _RETURN_DAYS * day


def _develop(followed: Followed, epoch: int, quantity: Quantity, why: Why, was_lull: bool) -> None:
    """Tell of a detection in an episode that is on, unless it only repeats what was told."""
    is_limit = why.view in LIMIT_VIEWS
    if None in followed.episode.usual and not is_limit and quantity.usual:
        # It is back within its limit, and still unusual.
        usual, followed.median, followed.width = _usual_of(quantity, why)
        followed.episode = replace(followed.episode, usual=usual)
        followed.told = followed.excess(followed.value or 0.0)
    value = followed.farthest(quantity)
    excess = (0.0, 0.0) if value is None else followed.excess(value)
    is_further = any(
        now > told and now >= told + max(told, followed.width)
        for now, told in zip(excess, followed.told, strict=True)
    )
    if is_further and value is not None and not is_limit:
        bound = value - excess[1] + excess[0] if why.block_epochs else followed.median
        view = "high" if excess[1] else "low"
        why = Why.of(followed.episode.quantity, view, 1, value, bound, why.block_epochs)
    is_further |= is_limit and not followed.has_broken_limit
    if is_further or was_lull:
        followed.tell(epoch, "further" if is_further else "again", why)
        followed.told = max(excess[0], followed.told[0]), max(excess[1], followed.told[1])
        followed.has_broken_limit |= is_limit


def _reasons(outcome: wire.Outcome, best: Why | None, quantities: Quantities, alone: float) -> dict[str, Why]:
    """By quantity: the sensor's own reason, and that of each other quantity that is enough to detect on."""
    tested = outcome.p if outcome.statistic is None else outcome.statistic
    # A quorum may keep it from detecting, but its episode is not over while it would detect alone.
    if not (best and quantities and (outcome.detected or (tested is not None and tested <= alone))):
        return {}
    # When all quantities stand still, the reason names them all.
    reasons = {best.modality if best.modality in quantities else next(iter(quantities)): best}
    is_ranked = not best.block_epochs and best.view not in LIMIT_VIEWS
    for name, quantity in quantities.items():
        why = quantity.why if quantity.p <= alone else None
        if why := why or (_far_out(name, quantity) if is_ranked else None):
            reasons.setdefault(name, why)
    return reasons


def _far_out(name: str, quantity: Quantity) -> Why | None:
    """A rank explains only its farthest quantity, so the others are held against their ranges."""
    value, usual = quantity.value, quantity.usual
    if value is None or usual is None or max(usual.low - value, value - usual.high) <= usual.high - usual.low:
        return None
    return Why.of(name, "high" if value > usual.high else "low", 1, value, usual.median)


def _usual_of(quantity: Quantity, why: Why) -> tuple[Range, float, float]:
    """The range to come back to, its median and its width."""
    usual = quantity.usual
    if why.view in LIMIT_VIEWS and why.view != ON:
        limit = (None, why.usual) if why.view == ABOVE else (why.usual, None)
        return limit, why.usual, usual.high - usual.low if usual else abs(why.usual) / 10
    if usual is None or not math.isfinite(usual.high - usual.low):
        return (None, None), why.usual, 0.0
    return (usual.low, usual.high), usual.median, usual.high - usual.low
