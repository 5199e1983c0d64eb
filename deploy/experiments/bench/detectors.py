"""Ways to raise an alarm from readings, each with one knob that trades detections for false alarms."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from coordinator.workload import Workload
from deploy.tune.detections import Procedure, accumulate, gains_of, odds_of
from nodes.memory import POWER, STAKE, cap
from nodes.replay import ReadingsShare
from nodes.scores import Floats, Mahalanobis
from nodes.settings import Settings

Flags = NDArray[np.bool_]
# From the knob to who detects without a quorum: epochs × sensors.
Decide = Callable[[float], Flags]

_LEAST_CALIBRATION = 200
_DIRECTIONS = 16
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


def _p_values_along_trend(recording: Recording, random: np.random.Generator) -> Floats:
    """Each reading's rank along the direction in which the earlier ones lay. For two modalities."""
    from scipy.signal import lfilter

    p_values = np.full(recording.readings.shape[:2], np.nan)
    angles = 2 * np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    directions = np.array([np.cos(angles), np.sin(angles)])
    for place, readings, calibration in recording.centred():
        axes = np.linalg.inv(np.linalg.cholesky(np.cov(calibration.T))).T @ directions
        along, nulls = readings @ axes, np.sort(calibration @ axes, axis=0)
        trend = lfilter([0, 1], [1, -29 / 30], np.nan_to_num(along), axis=0).argmax(axis=1)
        for index, null in enumerate(nulls.T):
            rows = (trend == index) & ~np.isnan(along[:, index])
            low, high = (null.searchsorted(along[rows, index] + margin) for margin in (-1e-9, 1e-9))
            ranks = len(null) - high + random.random(len(low)) * (high - low + 1)
            p_values[rows, place] = ranks / (len(null) + 1)
    return p_values


def _evidence(gains: Floats, most: float) -> Floats:
    fades = np.zeros(gains.T.shape)
    fades[:, 0] = -most
    return accumulate(gains.T.ravel(), fades.ravel(), most).reshape(fades.shape).T


def _gains(p_values: Floats, tolerance: float, stake: float, power: float) -> Floats:
    gains: Floats = np.log(
        1 - stake + stake * np.nan_to_num(power * p_values ** (power - 1)) / (1 + tolerance)
    )
    return gains


def _bh(evidence: Floats, gamma: float) -> Flags:
    procedure = Procedure(Settings(sensors=evidence.shape[1], gamma=Decimal(repr(gamma))))
    epochs, places = np.nonzero(evidence >= procedure.least_evidence)
    found = procedure.detect(epochs, places, evidence[epochs, places])
    detected = np.zeros(evidence.shape, bool)
    detected[found.epochs, found.places] = True
    return detected


def _cap(recording: Recording) -> float:
    return cap(Settings(sensors=len(recording.calibrations)))


def _each_epoch(recording: Recording, random: np.random.Generator) -> Decide:
    return partial(_bh, -np.log(_p_values(recording, random)))


def _bet(knob: float) -> tuple[float, float]:
    """The tolerance and γ. Below a tolerance of 0, the knob goes on by raising γ to spend the budget."""
    return max(knob, 0), _GAMMA - min(knob, 0)


def _memory(block: int, recording: Recording, random: np.random.Generator) -> Decide:
    odds = odds_of(_p_values(recording, random, block))

    def decide(knob: float) -> Flags:
        tolerance, gamma = _bet(knob)
        detected = np.repeat(_bh(_evidence(gains_of(odds, tolerance), _cap(recording)), gamma), block, axis=0)
        # A block is decided at its last epoch.
        return np.pad(detected, ((block - 1, 0), (0, 0)))[: len(recording.readings)]

    return decide


def _pooled(length: int, recording: Recording, random: np.random.Generator) -> Decide:
    """BH without memory, on the default score of the mean of the last `length` readings."""
    pooled = [_moving_mean(rows, length)[length:] if len(rows) else rows for rows in recording.calibrations]
    readings = np.full_like(recording.readings, np.nan)
    for place, own, _ in recording.centred():
        readings[:, place] = _moving_mean(own, length) + recording.calibrations[place].mean(axis=0)
    return _each_epoch(Recording(readings, pooled), random)


def _mixture(recording: Recording, random: np.random.Generator) -> Decide:
    p_values, bets = _p_values(recording, random), [(0.05, 0.5), (STAKE, POWER), (0.7, 0.15)]

    def decide(knob: float) -> Flags:
        tolerance, gamma = _bet(knob)
        each = [_evidence(_gains(p_values, tolerance, *bet), _cap(recording)) for bet in bets]
        return _bh(np.log(np.exp(each).mean(axis=0)), gamma)

    return decide


def _trend(recording: Recording, random: np.random.Generator) -> Decide:
    p_values = _p_values_along_trend(recording, random)

    def decide(knob: float) -> Flags:
        tolerance, gamma = _bet(knob)
        return _bh(_evidence(_gains(p_values, tolerance, 0.99, 0.65), _cap(recording)), gamma)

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
    "BH on the mean of 20 epochs": Detector(partial(_pooled, 20), _GAMMAS),
    "mixture of three stakes": Detector(_mixture, _TOLERANCES),
    "bold stakes on the trend": Detector(_trend, _TOLERANCES),
}
