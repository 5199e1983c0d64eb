"""One sensor's share of a user's files, and the sources that play it."""

from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nodes.baseline import without_drift
from nodes.calibration import NullModel
from nodes.scores import Floats
from nodes.source import Share, Source

# Arrays travel as bytes, in one byte order on every host.
_INTEGER = np.dtype("<i8")
_FLOAT = np.dtype("<f8")


def pack_integers(values: ArrayLike) -> bytes:
    return np.asarray(values, _INTEGER).tobytes()


def pack_floats(values: ArrayLike) -> bytes:
    return np.asarray(values, _FLOAT).tobytes()


class PValueShare(Share, frozen=True):
    # The run's epochs, rising, in which this sensor has a p-value.
    epochs: bytes
    # Those p-values as they were written, with a space between them.
    decimals: str

    def open(self) -> Source:
        return _PValueSource(self)


class ReadingsShare(Share, frozen=True, kw_only=True):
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

    def open(self) -> Source:
        return _ReadingsSource(self)


class _PValueSource:
    def __init__(self, share: PValueShare) -> None:
        self._epochs = np.frombuffer(share.epochs, _INTEGER)
        self._decimals = share.decimals.split()

    def p_value(self, epoch: int) -> Decimal | None:
        row = _row_of(self._epochs, epoch)
        return None if row is None else Decimal(self._decimals[row])


class _ReadingsSource:
    def __init__(self, share: ReadingsShare) -> None:
        def series(packed: bytes) -> Floats:
            return without_drift(np.frombuffer(packed, _FLOAT).reshape(-1, share.modalities), share.baseline)

        self._epochs = np.frombuffer(share.epochs, _INTEGER)
        self._stamps = np.frombuffer(share.stamps, _INTEGER)
        readings = series(share.readings)
        first, self._played = np.split(readings, [len(readings) - len(self._epochs)])
        calibration = np.concatenate([series(share.calibration), first])
        events = series(share.events)[np.frombuffer(share.is_event, bool)]
        self._model = NullModel(share.name, share.seed, calibration, events)

    def p_value(self, epoch: int) -> Decimal | None:
        row = _row_of(self._epochs, epoch)
        if row is None:
            return None
        return self._model.p_value(self._played[row].tolist(), int(self._stamps[row]))


def _row_of(epochs: NDArray[np.int64], epoch: int) -> int | None:
    row = int(epochs.searchsorted(epoch))
    return row if row < len(epochs) and epochs[row] == epoch else None
