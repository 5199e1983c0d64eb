"""How to rank settings when one has the lower quorum and the other the lower tolerance.

A setting's sensitivity is the share that it catches of a family of reference events. Each shifts one
Gaussian modality by 1σ to 5σ, all shifts alike in weight, on between one and half of the sensors, with as
much weight on 1 to 2 sensors as on 2 to 4 or on 4 to 8. It is caught if the evidence that a sensor expects
to gather in 30 epochs is enough for that many sensors to detect.
"""

import math
from statistics import NormalDist

import numpy as np

from deploy.experiments.tune.evidence import gains_of, odds_of
from nodes.memory import cap
from nodes.rungs import effective_level
from nodes.scores import Floats
from nodes.settings import Settings

HORIZON_EPOCHS = 30
_SHIFTS = np.linspace(1, 5, 161)
_QUANTILES, _NULL_QUANTILES = 64, 4096


def largest_event(sensors: int) -> int:
    """Also the highest quorum that is tried unasked."""
    return (sensors + 1) // 2


class Sensitivity:
    """`least_p` is the typical p-value of a reading beyond its whole calibration."""

    def __init__(self, settings: Settings, least_p: float) -> None:
        noise = [NormalDist().inv_cdf((index + 0.5) / _QUANTILES) for index in range(_QUANTILES)]
        p_values = np.vectorize(math.erfc)(np.abs(np.add.outer(_SHIFTS, noise)) / math.sqrt(2))
        self._odds = odds_of(np.maximum(p_values, least_p))
        sizes = np.arange(1, settings.sensors + 1)
        self._needed = -np.log(sizes * float(effective_level(settings)) / settings.sensors)
        weights = np.log1p(1 / sizes) * (sizes <= largest_event(settings.sensors))
        self._weights = weights / weights.sum()
        self._to_lose = cap(settings) - float(self._needed[largest_event(settings.sensors) - 1])
        self._null_odds = odds_of((np.arange(_NULL_QUANTILES) + 0.5) / _NULL_QUANTILES)
        self._gathered: dict[float, Floats] = {}

    def share(self, quorum: int, tolerance: float | None) -> float:
        """Without memory, only the size of an event counts."""
        caught = 1 if tolerance is None else 1 - self._weakest(tolerance)[quorum - 1 :] / len(_SHIFTS)
        return float((self._weights[quorum - 1 :] * caught).sum())

    def weakest_shift(self, quorum: int, tolerance: float | None) -> float | None:
        """In σ, on just the quorum of sensors. None if even the strongest is missed, or without memory."""
        index = len(_SHIFTS) if tolerance is None else int(self._weakest(tolerance)[quorum - 1])
        return round(float(_SHIFTS[index]), 3) if index < len(_SHIFTS) else None

    def outlasting_epochs(self, tolerance: float | None) -> int:
        """How long uniform p-values take to end an alarm in which half the sensors reached the cap."""
        return 0 if tolerance is None else round(self._to_lose / -gains_of(self._null_odds, tolerance).mean())

    def _weakest(self, tolerance: float) -> Floats:
        if tolerance not in self._gathered:
            gathered = HORIZON_EPOCHS * gains_of(self._odds, tolerance).mean(axis=1)
            self._gathered[tolerance] = gathered.searchsorted(self._needed).astype(float)
        return self._gathered[tolerance]
