"""One sensor's share of a user's files, and the sources that play it. One given p-values needs no NumPy."""

import math
import struct
from array import array
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import TYPE_CHECKING

import msgspec

from nodes.following import Follower
from nodes.live.condition import LEARNING, LEAST_STUCK_READINGS, WORKING, Repetition
from nodes.live.reading import Reading
from nodes.own_code import OwnCode
from nodes.scoring.learning import Blocks, Progress, flag_for, hold_epochs, span_epochs
from nodes.scoring.limits import Limits
from nodes.scoring.quantity import Quantity
from nodes.scoring.why import Why
from nodes.settings import Settings
from nodes.source import Share, Source, as_decimal

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from nodes.scoring.scores import Floats

# Arrays travel as bytes, in one byte order on every host.
_INTEGER, _FLOAT = "<q", "<d"


def pack_integers(values: "ArrayLike") -> bytes:
    return _pack(values, _INTEGER)


def pack_floats(values: "ArrayLike") -> bytes:
    return _pack(values, _FLOAT)


def _pack(values: "ArrayLike", kind: str) -> bytes:
    import numpy as np

    return np.asarray(values, kind).tobytes()


class PValueShare(Share, frozen=True):
    """One sensor's p-values from a file, as they were written."""

    # The run's epochs, rising, in which this sensor has a p-value.
    epochs: bytes
    # Those p-values as they were written, with a space between them.
    decimals: str

    def open(self) -> Source:
        return _PValueSource(self)


class Watch(msgspec.Struct, frozen=True, kw_only=True):
    """One sensor's safety switches, and its quantities that have a limit."""

    names: list[str]
    switches: list[str]
    limits: list[str]
    # The run's epochs that have a row. A row is every name's least, then its most, and then its plain value.
    epochs: bytes
    rows: bytes
    # Whether the rows already repeat each value while it stands, so that a missing one stands no more.
    is_held: bool = False


class ReadingsShare(Share, frozen=True, kw_only=True):
    """One sensor's readings from a file, with its calibration."""

    name: str
    seed: int
    modalities: int
    # One row a reading, in time order, with NaN for a missing value.
    readings: bytes
    # The run's epochs of the last readings. Any readings before those are the calibration.
    # A reading that a later one displaced has 0, and only feeds the baseline.
    epochs: bytes
    # The same epochs as the user's file numbers them, which is what the dither depends on.
    stamps: bytes
    calibration: bytes = b""
    events: bytes = b""
    # A byte for each row of `events`: 1 for an example, 0 for a row that only feeds the baseline.
    is_event: bytes = b""
    baseline: int | None = None
    score: str | OwnCode | None = None
    direction: list[float] | None = None
    modality_names: list[str] | None = None
    watch: Watch | None = None
    # The rest is for the score `extremes`, and as `Calibrator` takes it.
    learn: str | int | None = None
    epoch_s: float | None = None
    hold_s: float | None = None
    calibration_times: bytes = b""
    # For each reading, its epoch's least of each modality, and then its most. NaN stands for the reading.
    extremes: bytes = b""
    # For each of the run's epochs, how many epochs' time has passed since the one before.
    steps: bytes = b""
    # The epochs in which no held value stands, as the live sensor or its device was away.
    unseen: bytes = b""
    # These are the values that a live sensor scored, so it has left out the stuck ones already.
    as_scored: bool = False

    def open(self) -> Source:
        return _ReadingsSource(self)

    def p_values(self) -> Iterator[tuple[int, Decimal | None]]:
        """Each epoch with a reading, and its p-value."""
        source = self.open()
        return ((epoch, source.p_value(epoch)) for epoch in _integers(self.epochs) if epoch)


class _PValueSource:
    def __init__(self, share: PValueShare) -> None:
        self._epochs = _integers(share.epochs)
        self._decimals = share.decimals.split()

    def p_value(self, epoch: int) -> Decimal | None:
        return None if (row := _row_of(epoch, self._epochs)) is None else Decimal(self._decimals[row])


class _ReadingsSource:
    """Scores the whole share before the sensor joins, by the same `Calibrator` as a live sensor's."""

    def __init__(self, share: ReadingsShare) -> None:
        self.progress: Progress | None = None
        self._at_start: Progress | None = None
        self.condition, self._learning = WORKING, range(0)
        # The epochs of the rows that were scored, a p-value for every epoch from 0, and the latest asked for.
        self._epochs, self._p, self._epoch = array("q"), array("d"), 0
        # By row, if any is stuck.
        self._conditions: list[str] = []
        # The follower reads a quantity's reason only up to this p-value, at which a sensor detects alone.
        self._alone = 1.0
        self._score(share, leave_out_stuck=False)
        self._watcher = share.watch and _Watcher(share, share.watch)
        look_back = None if self._watcher else self._scored_quantities
        self.follower = Follower(share.learn is not None or bool(share.baseline), share.epoch_s, look_back)
        self._to_score_again = share if self._conditions and not share.as_scored else None

    def begin(self, settings: Settings, period_s: float | None) -> None:
        self._alone = float(settings.gamma) / settings.sensors
        if self._to_score_again and settings.quorum > 1:
            self._score(self._to_score_again, leave_out_stuck=True)
            self._to_score_again = None

    def p_value(self, epoch: int) -> Decimal | None:
        # The first report tells the observer what kind of score this is.
        self.progress, self._at_start, self._epoch = self._at_start, None, epoch
        self.condition = LEARNING if epoch in self._learning else WORKING
        if self._conditions and (row := _row_of(epoch, self._epochs)) is not None:
            self.condition = self._conditions[row]
        p = None if epoch >= len(self._p) or math.isnan(self._p[epoch]) else as_decimal(self._p[epoch])
        return self._watcher.p_value(epoch, p) if self._watcher else p

    def why(self) -> Why | None:
        if self._watcher and (why := self._watcher.limits.why()):
            return why
        return None if (row := _row_of(self._epoch, self._epochs)) is None else self._calibrator.why(row)

    def quantities(self) -> dict[str, Quantity]:
        scored = self._scored_quantities(self._epoch)
        return self._watcher.limits.added_to(scored) if self._watcher else scored

    def _scored_quantities(self, epoch: int) -> dict[str, Quantity]:
        row = _row_of(epoch, self._epochs)
        return {} if row is None else self._calibrator.quantities(row, self._alone)

    def _score(self, share: ReadingsShare, leave_out_stuck: bool) -> None:
        import numpy as np

        from nodes.scoring.calibration import Calibrator, default_names, least_calibration
        from nodes.scoring.scores import DEFAULT_SCORE

        readings, calibration, events = (
            np.frombuffer(packed, _FLOAT).reshape(-1, share.modalities)
            for packed in (share.readings, share.calibration, share.events)
        )
        epochs, stamps, steps = (
            np.frombuffer(p, _INTEGER) for p in (share.epochs, share.stamps, share.steps)
        )
        first = len(readings) - len(epochs)
        is_short = (first or len(calibration)) < least_calibration(share.score, share.baseline)
        if not len(epochs) or (is_short and share.learn is None):
            return
        self._calibrator = calibrator = Calibrator(
            share.name,
            calibration=calibration if len(calibration) else None,
            calibrate=first or None,
            events=events if len(events) else None,
            is_event=list(map(bool, share.is_event)),
            baseline=share.baseline,
            seed=share.seed,
            # With examples, the score follows from whether this sensor has any.
            score=None if share.score == DEFAULT_SCORE else share.score,
            direction=share.direction,
            learn=share.learn,
            epoch_s=share.epoch_s,
            hold_s=share.hold_s,
            calibration_times=np.frombuffer(share.calibration_times, _FLOAT)
            if share.calibration_times
            else None,
            modalities=share.modality_names,
        )
        if first:
            calibrator.p_values(readings[:first])
        played, first_epoch, extremes = readings[first:], epochs[0], None
        if flag_for(share.learn, share.score):
            # A held value has a p-value too, so this score is given every epoch.
            played = np.full((len(steps), share.modalities), np.nan)
            played[epochs - 1] = readings[first:]
            if share.extremes:
                ends = np.full((len(steps), 2, share.modalities), np.nan)
                ends[epochs - 1] = np.frombuffer(share.extremes, _FLOAT).reshape(-1, 2, share.modalities)
                extremes = ends[:, 0], ends[:, 1]
            epochs = np.arange(1, len(steps) + 1)
            self._at_start = calibrator.progress
        elif any(map(_repeats_for_long, played.T)):
            names = share.modality_names or default_names(share.modalities)
            self._conditions, sound = _stuck_in(played, readings[:first] if first else calibration, names)
            played = sound if leave_out_stuck else played
        self._epochs = array("q", np.maximum.accumulate(epochs, dtype=np.int64).tobytes())
        p = np.full(self._epochs[-1] + 1, np.nan)
        p[epochs] = calibrator.p_values(played, stamps, steps, extremes)
        p[np.frombuffer(share.unseen, _INTEGER)] = np.nan
        self._p = array("d", p.tobytes())
        if share.learn is not None:
            self._learning = range(first_epoch, np.append(np.isnan(p), False).argmin())


class _Watcher:
    """Shows a share's rows to its `Limits`, epoch by epoch, as a live sensor's feed would."""

    def __init__(self, share: ReadingsShare, watch: Watch) -> None:
        self._watch, self._epoch = watch, 0
        self._epochs, self._steps, unseen = map(_integers, (watch.epochs, share.steps, share.unseen))
        self._unseen = set(unseen)
        self.limits = Limits(share.name, watch.limits)
        for name in watch.switches:
            self.limits.add_switch(name)
        blocks = None if share.learn is None else Blocks.learning(span_epochs(share.learn, share.epoch_s))
        self.limits.begin(share.epoch_s, hold_epochs(blocks, share.hold_s, share.epoch_s))

    def p_value(self, epoch: int, scored: Decimal | None) -> Decimal | None:
        # A switch may have turned on in an epoch that the sensor missed.
        for missed in range(self._epoch + 1, epoch):
            self._play(missed, None)
        self._epoch = epoch
        return self._play(epoch, scored)

    def _play(self, epoch: int, scored: Decimal | None) -> Decimal | None:
        names, values = self._watch.names, tuple[float, ...]()
        if (row := _row_of(epoch, self._epochs)) is not None:
            values = struct.unpack_from(f"<{3 * len(names)}d", self._watch.rows, 24 * len(names) * row)
        if self._watch.is_held and values:
            self.limits.forget()
        elif epoch in self._unseen:
            self.limits.forget(set(names) - self.limits.switches)
        for start in range(0, len(values), len(names)):
            self.limits.see(dict(zip(names, values[start:], strict=False)))
        return self.limits.end_epoch(scored, self._steps[epoch - 1] if self._steps else 1)


def _integers(packed: bytes) -> Sequence[int]:
    return array("q", (each for (each,) in struct.iter_unpack(_INTEGER, packed)))


def _row_of(epoch: int, epochs: Sequence[int]) -> int | None:
    row = bisect_left(epochs, epoch)
    return row if row < len(epochs) and epochs[row] == epoch else None


def _repeats_for_long(column: "Floats") -> bool:
    """A quick look, which spares most sensors the walk through their rows."""
    import numpy as np

    changes = np.flatnonzero(np.diff(column[~np.isnan(column)], prepend=np.nan, append=np.nan))
    return bool(np.diff(changes).max(initial=0) >= LEAST_STUCK_READINGS)


def _stuck_in(played: "Floats", calibration: "Floats", names: list[str]) -> tuple[list[str], "Floats"]:
    """Each row's condition, as a live sensor would give it, and the rows without their stuck values."""
    repetition, conditions, sound = Repetition(), [], played.copy()
    repetition.allow_for(calibration.tolist(), names)
    for row, values in enumerate(played.tolist()):
        repetition.add(reading := Reading(values=dict(zip(names, values, strict=True))))
        conditions.append(repetition.condition)
        if conditions[-1]:
            kept = repetition.without_stuck(reading).values or {}
            sound[row] = [kept.get(name, math.nan) for name in names]
    return conditions if any(conditions) else [], sound
