"""From a live sensor's readings to its p-values, through the same `Calibrator` as a replay's."""

import logging
import math
from collections.abc import Mapping
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import msgspec

from nodes.errors import InputError, OptionError
from nodes.following import Followed
from nodes.live.reading import Reading
from nodes.own_code import OwnCode
from nodes.scoring import learning
from nodes.scoring.learning import Progress, SavedExtremes
from nodes.scoring.limits import Limits, Standing
from nodes.scoring.quantity import Quantity
from nodes.scoring.why import Why
from nodes.source import as_decimal
from nodes.text import counted, listed

if TYPE_CHECKING:
    from nodes.scoring.calibration import Calibrator
    from nodes.scoring.extremes import Extremes

_log = logging.getLogger("hushnet")
# None and NaN both mark a missing value, as JSON has no NaN.
Rows = list[list[float | None]]
_MOST_MODALITIES = 256


class Method(msgspec.Struct, frozen=True, kw_only=True):
    """How one sensor scores its readings, with its own training data and nobody else's.

    With none of `learn`, `calibration` and `calibrate`, it is given p-values.
    """

    seed: int = 1
    # None leaves them to the readings.
    modalities: list[str] | None = None
    calibration: Rows | None = None
    calibrate: int | None = None
    events: Rows | None = None
    is_event: list[bool] | None = None
    baseline: int | None = None
    score: str | OwnCode | None = None
    direction: list[float] | None = None
    learn: str | int | None = None
    calibration_times: list[float] | None = None
    # Each --limit, as the user wrote it.
    limits: list[str] = []
    # Which one of an epoch's readings counts. Without it, `--learn` takes their extremes too.
    repeats: str | None = None
    # The codes and totals of the calibration's file, which hold for the readings too.
    description: dict[str, Any] = {}

    @property
    def calibrates(self) -> bool:
        return any(given is not None for given in (self.learn, self.calibration, self.calibrate))

    @property
    def by_epoch(self) -> OptionError | None:
        """If its score takes one row an epoch, rather than each reading, the flag that says so."""
        return learning.flag_for(self.learn, self.score)


class Learnt(msgspec.Struct, frozen=True, kw_only=True):
    """What a sensor has taken from its readings, and could not work out again after a restart."""

    modalities: list[str] = []
    # The length of the baseline that the calibration was taken with.
    baseline: int | None = None
    # The first readings, less their baseline.
    calibration: Rows = []
    # For each modality, the last readings, oldest first.
    recent: list[list[float]] = []
    extremes: SavedExtremes | None = None
    # The Unix time of the last epoch that `extremes` was given.
    at_s: float | None = None
    # How the parser reads the sensor's input. It has a version of its own.
    description: dict[str, Any] = {}
    switches: dict[str, Standing | None] = {}
    episodes: list[Followed] = []


class Statistic:
    """One sensor's calibration and baseline. Unless they are fixed, it finds its modalities meanwhile."""

    def __init__(self, name: str, method: Method) -> None:
        self._name, self.method = name, method
        self.modalities = list(method.modalities or [])
        # A score that goes by epochs waits for `begin` to learn their length, and keeps this until then.
        self._resumed = Learnt()
        self._calibrator = self._new_calibrator() if method.calibrates and not method.by_epoch else None
        # The parser replaces it as it learns more.
        self.description = method.description
        self._timing: tuple[float | None, float | None] | None = None
        self._finished: Rows | None = None
        self._told_of_extras = self._has_scored = False
        self.limits = Limits(name, method.limits)

    def begin(self, epoch_s: float | None, hold_s: float | None = None) -> None:
        """Say how long an epoch is. Raises InputError if the method or the state cannot go with that."""
        self.limits.begin(epoch_s, learning.hold_epochs(None, hold_s, epoch_s))
        if not self.method.by_epoch:
            return
        learnt, self._timing = self.learnt(), (epoch_s, hold_s)
        try:
            self._calibrator = self._new_calibrator(epoch_s=epoch_s, hold_s=hold_s)
        except ValueError as error:
            raise InputError(str(error)) from None
        self.limits.begin(epoch_s, self.extremes.hold if self.extremes else 0)
        try:
            self.resume(learnt)
        except InputError as error:
            self._calibrator, self._resumed = None, learnt
            raise InputError(f"the state of sensor {self._name!r}: {error}, or give --recalibrate") from None

    def start_again(self, earlier: list[dict[str, float]]) -> bool:
        """Forget the readings so far, as they now read differently. False if it keeps weeks of learning."""
        if self.method.learn is not None and self.is_ready:
            return False
        self.modalities, self._finished = list(self.method.modalities or []), None
        self._calibrator, self._resumed = None if self.method.by_epoch else self._new_calibrator(), Learnt()
        if self._timing:
            self.begin(*self._timing)
        for values in () if self.method.by_epoch else earlier:
            self.p_value(Reading(values=values), 0)
        return True

    @property
    def is_ready(self) -> bool:
        """Whether the next reading will have a p-value."""
        if self._has_nothing_to_learn:
            return True
        return self._calibrator.is_ready if self._calibrator else not self.method.calibrates

    @property
    def _has_nothing_to_learn(self) -> bool:
        return bool(self.limits.unlearnt) and self.limits.unlearnt.issuperset(self.modalities)

    @property
    def extremes(self) -> "Extremes | None":
        return self._calibrator.extremes if self._calibrator else None

    @property
    def progress(self) -> Progress | None:
        """None once there is no more to tell."""
        tells = not self._has_nothing_to_learn and (self.method.by_epoch or not self.is_ready)
        return self._calibrator.progress if self._calibrator and tells else None

    def p_value(
        self,
        reading: Reading,
        dither_key: int,
        step: int = 1,
        least: Mapping[str, float] | None = None,
        most: Mapping[str, float] | None = None,
    ) -> Decimal | None:
        """The score's p-value, without `limits`. None for no reading, and while calibrating.

        Under `--learn`, `step` is the epochs since the last, and `least` and `most` are the extremes in them.
        """
        if self.method.by_epoch and self._calibrator is None:
            self.begin(None)
        if self._calibrator is None or (reading.is_empty and not self.extremes):
            return reading.p
        values = self.limits.to_learn(reading.values or {})
        self._meet([name for name in values if name not in self.modalities])
        if not self.modalities:
            return None
        self._calibrator.modalities, self._has_scored = self.modalities, True
        if self.extremes:
            ends = ([self._row(least or {})], [self._row(most or {})]) if least or most else None
            p = self._calibrator.p_values([self._row(values)], steps=[step], extremes=ends)[0]
            return None if math.isnan(p) else as_decimal(p)
        was_ready, p_value = self.is_ready, self._calibrator.p_value(self._row(values), dither_key)
        if self._calibrator.learnt_nothing and not was_ready and self.is_ready:
            _log.warning("the readings never varied during the calibration, so any change will be detected")
        return p_value

    def _row(self, values: Mapping[str, float]) -> list[float]:
        return [values.get(name, math.nan) for name in self.modalities]

    def why(self) -> Why | None:
        """What was most unusual in the reading that it scored last."""
        return self._calibrator.why() if self._calibrator else None

    def quantities(self) -> dict[str, Quantity]:
        """Ask once an epoch, after `limits.end_epoch`. An earlier epoch's reading is not given again."""
        has_scored, self._has_scored = self._has_scored, False
        scored = self._calibrator.quantities() if self._calibrator and has_scored else {}
        return self.limits.added_to({n: q for n, q in scored.items() if n not in self.limits.unlearnt})

    def learnt(self) -> Learnt:
        """A copy that later readings do not change."""
        return msgspec.structs.replace(
            self._from_readings(), description=self.description, switches=self.limits.saved()
        )

    def _from_readings(self) -> Learnt:
        if self._calibrator is None:
            return self._resumed
        if self.extremes:
            return Learnt(modalities=list(self.modalities), extremes=self.extremes.saved())
        rows: Rows = self._finished or []
        if self.method.calibrate and not rows:
            rows = self._calibrator.first_readings()  # type: ignore[assignment]
            self._finished = rows if self.is_ready else None
        return Learnt(
            modalities=list(self.modalities),
            baseline=self.method.baseline,
            calibration=rows,
            recent=self._calibrator.recent_readings(),
        )

    def resume(self, learnt: Learnt) -> None:
        """Go on from `learnt`. Raises InputError if that was learnt in a way that does not fit the method."""
        method = self.method
        names = method.modalities or learnt.modalities
        self.description = learnt.description | method.description
        self.limits.resume(learnt.switches)
        if learnt.extremes:
            self._resume_extremes(learnt, learnt.extremes, names)
            return
        if learnt.calibration:
            if method.calibrate is None or method.by_epoch:
                instead = f"has {method.by_epoch}" if method.by_epoch else "has no --calibrate"
                raise InputError(f"it holds a calibration, and this command {instead}")
            if learnt.baseline != method.baseline:
                then = f"--baseline {learnt.baseline}" if learnt.baseline else "no --baseline"
                raise InputError(f"its calibration was taken with {then}")
            if not set(names) <= set(learnt.modalities):
                raise InputError(f"its calibration is of {listed(learnt.modalities)}, not {listed(names)}")
        if (
            self._calibrator is None
            or method.by_epoch
            or not learnt.modalities
            or not set(names) <= set(learnt.modalities)
        ):
            return
        columns = [learnt.modalities.index(name) for name in names]
        try:
            self._calibrator.resume(
                [[row[column] for column in columns] for row in learnt.calibration],
                [learnt.recent[column] for column in columns] if learnt.recent else [],
            )
        except (ValueError, IndexError) as error:
            raise InputError(f"its readings cannot be used ({error})") from None
        self.modalities = list(names)

    def _resume_extremes(self, learnt: Learnt, saved: SavedExtremes, names: list[str]) -> None:
        learns = saved.blocks.calibration is None
        if not self.method.by_epoch or learns != (self.method.learn is not None):
            then = "--learn" if learns else f"a fixed calibration and --score {learning.EXTREMES}"
            raise InputError(f"it was learnt with {then}, which this command does not ask for")
        if not set(names) <= set(learnt.modalities) and learnt.modalities:
            raise InputError(f"it has learnt {listed(learnt.modalities)}, not {listed(names)}")
        self._resumed, self.modalities = learnt, list(names)
        if not (extremes := self.extremes) or not saved.modalities:
            return
        if not learns and (whole := saved.blocks.whole_epochs) != extremes.blocks.whole_epochs:
            if extremes.blocks.room is None:
                return
            raise InputError(f"it was calibrating on {counted(whole, 'epoch')}; keep to that --calibrate")
        try:
            if extremes.resume(saved, [learnt.modalities.index(name) for name in names]):
                _log.warning("--period or --learn has changed; what it has learnt is carried over")
        except (ValueError, IndexError) as error:
            raise InputError(f"what it has learnt cannot be used ({error})") from None

    def _meet(self, extras: list[str]) -> None:
        """A modality that first shows itself during the calibration joins it. A later one is left out."""
        if not extras:
            return
        method, width = self.method, len(self.modalities) + len(extras)
        fixed = method.modalities or (method.direction and self.modalities) or width > _MOST_MODALITIES
        if self.extremes and self.extremes.blocks.room is not None and not fixed:
            self.modalities = self.modalities + extras
        elif not (fixed or self.is_ready):
            so_far, self._calibrator = self.learnt(), self._new_calibrator()
            self._calibrator.resume(
                [row + [None] * len(extras) for row in so_far.calibration],
                so_far.recent and so_far.recent + [[] for _ in extras],
            )
            self.modalities = self.modalities + extras
        elif not self._told_of_extras:
            self._told_of_extras = True
            _log.warning("not scored, as the calibration lacks it: %s", listed(extras))

    def _new_calibrator(self, **timing: Any) -> "Calibrator":
        from nodes.scoring.calibration import Calibrator  # it brings NumPy

        keywords = msgspec.structs.asdict(self.method)
        del keywords["modalities"], keywords["description"], keywords["limits"], keywords["repeats"]
        return Calibrator(self._name, **keywords, **timing)
