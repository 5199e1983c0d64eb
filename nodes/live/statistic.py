"""From a live sensor's readings to its p-values, through the same `Calibrator` as a replay's."""

import logging
import math
from decimal import Decimal
from typing import TYPE_CHECKING

import msgspec

from nodes.errors import InputError
from nodes.live.reading import Reading
from nodes.text import listed

if TYPE_CHECKING:
    from nodes.calibration import Calibrator

_log = logging.getLogger("hushnet")
# None and NaN both mark a missing value, as JSON has no NaN.
Rows = list[list[float | None]]
_MOST_MODALITIES = 256


class Method(msgspec.Struct, frozen=True, kw_only=True):
    """How one sensor scores its readings, with its own training data and nobody else's.

    With neither `calibration` nor `calibrate`, it is given p-values.
    """

    seed: int = 1
    # None leaves them to the readings.
    modalities: list[str] | None = None
    calibration: Rows | None = None
    calibrate: int | None = None
    events: Rows | None = None
    is_event: list[bool] | None = None
    baseline: int | None = None
    score: str | None = None
    direction: list[float] | None = None

    @property
    def calibrates(self) -> bool:
        return self.calibration is not None or self.calibrate is not None


class Learnt(msgspec.Struct, frozen=True, kw_only=True):
    """What a sensor has taken from its readings, and could not work out again after a restart."""

    modalities: list[str] = []
    # The length of the baseline that the calibration was taken with.
    baseline: int | None = None
    # The first readings, less their baseline.
    calibration: Rows = []
    # For each modality, the last readings, oldest first.
    recent: list[list[float]] = []


class Statistic:
    """One sensor's calibration and baseline. Unless they are fixed, it finds its modalities meanwhile."""

    def __init__(self, name: str, method: Method) -> None:
        self._name, self.method = name, method
        self.modalities = list(method.modalities or [])
        self._calibrator = self._new_calibrator() if method.calibrates else None
        self._finished: Rows | None = None
        self._told_of_extras = False

    @property
    def is_ready(self) -> bool:
        """Whether the next reading will have a p-value."""
        return self._calibrator is None or self._calibrator.is_ready

    def p_value(self, reading: Reading, dither_key: int) -> Decimal | None:
        """None for no reading, and while calibrating."""
        if self._calibrator is None or reading.is_empty:
            return reading.p
        values = reading.values or {}
        self._meet([name for name in values if name not in self.modalities])
        p = self._calibrator.p_value([values.get(name, math.nan) for name in self.modalities], dither_key)
        if self.method.calibrate and self._calibrator.learnt_nothing:
            _log.warning("the readings never varied during the calibration, so it starts again")
            self._calibrator = self._new_calibrator()
        return p

    def learnt(self) -> Learnt:
        """A copy that later readings do not change."""
        if self._calibrator is None:
            return Learnt()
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
        if learnt.calibration:
            if method.calibrate is None:
                raise InputError("it holds a calibration, and this command has no --calibrate")
            if learnt.baseline != method.baseline:
                then = f"--baseline {learnt.baseline}" if learnt.baseline else "no --baseline"
                raise InputError(f"its calibration was taken with {then}")
            if not set(names) <= set(learnt.modalities):
                raise InputError(f"its calibration is of {listed(learnt.modalities)}, not {listed(names)}")
        if self._calibrator is None or not learnt.modalities or not set(names) <= set(learnt.modalities):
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

    def _meet(self, extras: list[str]) -> None:
        """A modality that first shows itself during the calibration joins it. A later one is left out."""
        if not extras:
            return
        method, width = self.method, len(self.modalities) + len(extras)
        fixed = method.modalities or (method.direction and self.modalities) or width > _MOST_MODALITIES
        if not (fixed or self.is_ready):
            so_far, self._calibrator = self.learnt(), self._new_calibrator()
            self._calibrator.resume(
                [row + [None] * len(extras) for row in so_far.calibration],
                so_far.recent and so_far.recent + [[] for _ in extras],
            )
            self.modalities = self.modalities + extras
        elif not self._told_of_extras:
            self._told_of_extras = True
            _log.warning("not scored, as the calibration lacks it: %s", listed(extras))

    def _new_calibrator(self) -> "Calibrator":
        from nodes.calibration import Calibrator  # it brings NumPy

        keywords = msgspec.structs.asdict(self.method)
        del keywords["modalities"]
        return Calibrator(self._name, **keywords)
