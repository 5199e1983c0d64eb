"""Ways to raise an alarm from readings, each with one knob that trades detections for false alarms."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from coordinator.workload import Workload
from deploy.experiments.kernel import Draws, centralized
from deploy.tune.detections import accumulate, gains_of, odds_of
from nodes.replay import ReadingsShare
from nodes.scoring.memory import cap
from nodes.scoring.scores import Floats, Mahalanobis
from nodes.settings import Settings

Flags = NDArray[np.bool_]
# From the knob to who detects without a quorum: epochs × sensors.
Decide = Callable[[float], Flags]

_LEAST_CALIBRATION = 200
_GAMMA = 0.1


class Recording(NamedTuple):
    """`readings` is epochs × sensors × modalities, with NaN for none. Each sensor has a calibration."""

    readings: Floats
    calibrations: Sequence[Floats]

    def centred(self) -> Iterator[tuple[int, Floats, Floats]]:
        """Each calibrated sensor's place, readings and calibration, less the calibration's mean."""
        for place, calibration in enumerate(self.calibrations):
            if len(calibration) >= _LEAST_CALIBRATION:
                mean = calibration.mean(axis=0)
                yield place, self.readings[:, place] - mean, calibration - mean


def recording_of(workload: Workload) -> Recording:
    """With a row for each epoch, those that the file skips too if its score counts them."""
    shares = [cast(ReadingsShare, workload.share(place)) for place in range(len(workload.roster))]
    width, steps = shares[0].modalities, np.frombuffer(shares[0].steps, "<i8")
    rows = np.cumsum(steps) - 1 if len(steps) else np.arange(len(workload.epochs))
    readings = np.full((rows[-1] + 1, len(shares), width), np.nan)
    for place, share in enumerate(shares):
        own = rows[np.frombuffer(share.epochs, "<i8") - 1]
        readings[own, place] = np.frombuffer(share.readings, "<f8").reshape(-1, width)
    return Recording(readings, [np.frombuffer(each.calibration, "<f8").reshape(-1, width) for each in shares])


class Detector(NamedTuple):
    """`knobs` go from the most sensitive to the least."""

    prepare: Callable[[Recording, np.random.Generator], Decide]
    knobs: Sequence[float]


def _moving_mean(values: Floats, length: int) -> Floats:
    sums = np.cumsum(np.nan_to_num(values), axis=0)
    sums[length:] = sums[length:] - sums[:-length]
    return sums / length


def _sigmas(recording: Recording, length: int) -> Floats:
    """How far out the mean of the last `length` readings is, on its farthest modality."""
    sigmas = np.zeros(recording.readings.shape[:2])
    for place, readings, calibration in recording.centred():
        spread = _moving_mean(calibration, length)[length:].std(axis=0)
        sigmas[:, place] = np.abs(_moving_mean(readings, length) / spread).max(axis=1)
    return sigmas


def _three_in_a_row(recording: Recording, _: np.random.Generator) -> Decide:
    sigmas = np.pad(_sigmas(recording, 1), ((2, 0), (0, 0)))
    least = np.minimum(np.minimum(sigmas[2:], sigmas[1:-1]), sigmas[:-2])
    return lambda threshold: least > threshold


def _moving_average(length: int, recording: Recording, _: np.random.Generator) -> Decide:
    sigmas = _sigmas(recording, length)
    return lambda threshold: sigmas > threshold


def _p_values(recording: Recording, random: np.random.Generator, block: int = 1) -> Floats:
    """Of the default score, on the means of blocks of epochs."""
    p_values = np.full((len(recording.readings) // block, len(recording.calibrations)), np.nan)
    for place, *series in recording.centred():
        readings, calibration = (
            rows if block == 1 else _moving_mean(rows, block)[block - 1 :: block] for rows in series
        )
        read = ~np.isnan(readings).any(axis=1)
        p_values[read, place] = Mahalanobis(calibration).p_values(readings[read], random.random(read.sum()))
    return p_values


def _evidence(gains: Floats, most: float) -> Floats:
    fades = np.zeros(gains.T.shape)
    fades[:, 0] = -most
    return accumulate(gains.T.ravel(), fades.ravel(), most).reshape(fades.shape).T


def _bh(statistics: Floats, gamma: float) -> Flags:
    return centralized(Settings(sensors=statistics.shape[1], gamma=Decimal(repr(gamma))), Draws(statistics))


def _each_epoch(recording: Recording, random: np.random.Generator) -> Decide:
    return partial(_bh, _p_values(recording, random))


def _memory(block: int, recording: Recording, random: np.random.Generator) -> Decide:
    odds = odds_of(_p_values(recording, random, block))
    most = cap(Settings(sensors=len(recording.calibrations)))

    def decide(knob: float) -> Flags:
        # Below a tolerance of 0, the knob goes on by raising γ to spend the budget.
        tolerance, gamma = max(knob, 0), _GAMMA - min(knob, 0)
        statistics = np.exp(-_evidence(gains_of(odds, tolerance), most))
        detected = np.repeat(_bh(statistics, gamma), block, axis=0)
        # A block is decided at its last epoch.
        return np.pad(detected, ((block - 1, 0), (0, 0)))[: len(recording.readings)]

    return decide


_SIGMAS = np.geomspace(0.5, 200, 1024).tolist()
_TOLERANCES = [*np.linspace(-0.4, 0, 9).tolist(), *np.geomspace(0.05, 200, 54).tolist(), 1e6]
_GAMMAS = np.geomspace(0.5, 1e-6, 128).tolist()
HUSHNET = "--memory"
DETECTORS = {
    HUSHNET: Detector(partial(_memory, 1), _TOLERANCES),
    "each epoch alone": Detector(_each_epoch, _GAMMAS),
    "kσ for three epochs": Detector(_three_in_a_row, _SIGMAS),
    "mean of 20 epochs": Detector(partial(_moving_average, 20), _SIGMAS),
    "mean of 60 epochs": Detector(partial(_moving_average, 60), _SIGMAS),
    "--memory on blocks of 10": Detector(partial(_memory, 10), _TOLERANCES),
}
