"""One sensor's share of a user's files, and the sources that play it. One given p-values needs no NumPy."""

import struct
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from decimal import Decimal
from typing import TYPE_CHECKING

from nodes.source import Prepared, Share, Source

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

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


class ReadingsShare(Share, frozen=True, kw_only=True):
    """One sensor's readings from a file, with its calibration."""

    name: str
    seed: int
    modalities: int
    # One row a reading, in time order, with NaN for a missing value.
    readings: bytes
    # The run's epochs of the last readings. Any readings before those are the calibration.
    epochs: bytes
    # The same epochs as the user's file numbers them, which is what the dither depends on.
    stamps: bytes
    calibration: bytes = b""
    events: bytes = b""
    # A byte for each row of `events`: 1 for an example, 0 for a row that only feeds the baseline.
    is_event: bytes = b""
    baseline: int | None = None
    score: str | None = None
    direction: list[float] | None = None

    def open(self) -> Source:
        return _ReadingsSource(self)

    def open_ahead(self, epochs: int) -> Source:
        return Prepared(self.open(), epochs)

    def p_values(self) -> Iterator[tuple[int, Decimal | None]]:
        """Each epoch with a reading, and its p-value, by the same `Calibrator` as a live sensor's."""
        import numpy as np

        from nodes.calibration import MIN_CALIBRATION, Calibrator
        from nodes.scores import DEFAULT_SCORE

        readings, calibration, events = (
            np.frombuffer(packed, _FLOAT).reshape(-1, self.modalities)
            for packed in (self.readings, self.calibration, self.events)
        )
        epochs, stamps = (np.frombuffer(packed, _INTEGER) for packed in (self.epochs, self.stamps))
        first = len(readings) - len(epochs)
        if (first or len(calibration)) < MIN_CALIBRATION + (self.baseline or 0):
            return
        calibrator = Calibrator(
            self.name,
            calibration=None if first else calibration,
            calibrate=first or None,
            events=events if len(events) else None,
            is_event=list(map(bool, self.is_event)),
            baseline=self.baseline,
            seed=self.seed,
            # With examples, the score follows from whether this sensor has any.
            score=None if self.score == DEFAULT_SCORE else self.score,
            direction=self.direction,
        )
        for reading in readings[:first]:
            calibrator.p_value(reading, 0)
        for epoch, stamp, reading in zip(epochs, stamps, readings[first:], strict=True):
            yield int(epoch), calibrator.p_value(reading, int(stamp))


class _PValueSource:
    def __init__(self, share: PValueShare) -> None:
        self._epochs = array("q", (epoch for (epoch,) in struct.iter_unpack(_INTEGER, share.epochs)))
        self._decimals = share.decimals.split()

    def p_value(self, epoch: int) -> Decimal | None:
        row = bisect_left(self._epochs, epoch)
        return (
            Decimal(self._decimals[row]) if row < len(self._epochs) and self._epochs[row] == epoch else None
        )


class _ReadingsSource:
    def __init__(self, share: ReadingsShare) -> None:
        self._p_values = share.p_values()
        self._next = next(self._p_values, None)

    def p_value(self, epoch: int) -> Decimal | None:
        while self._next and self._next[0] < epoch:
            self._next = next(self._p_values, None)
        return self._next[1] if self._next and self._next[0] == epoch else None
