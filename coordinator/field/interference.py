"""The ε of Theorems 6.1 and 6.3: how far distant objects push a null statistic from uniform.

Only an excess of small p-values can raise FDR, and only at BH's thresholds, so ε is the largest
F0(p)/p − 1 for p from γ/m to γ, over the sensors and epochs with no object in range.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import ROUND_CEILING, Context

import numpy as np
import scipy

from coordinator.field.field import Field
from nodes.settings import Settings
from nodes.source import as_decimal
from nodes.statistics.distributions import Array, Normal
from nodes.statistics.instrument import Instrument, instrument
from nodes.statistics.laws import EPOCH, OBJECTS, SIGNAL
from nodes.statistics.sampling import DRAWS, covering, density_ratio
from nodes.statistics.transforms import MeanShift

Cdf = Callable[[Array], Array]

# Less than this moves the bound by under a thousandth of γ.
NEGLIGIBLE = 1e-3
_LARGEST_CORRECTION = 1e30
_POINTS = 33


@dataclass(frozen=True, kw_only=True)
class Interference:
    epsilon: float
    # What --epsilon must be for FDR ≤ γ, or None if nothing will do. It exceeds `epsilon`, because it
    # lowers BH's thresholds to where the null is further off.
    correction: float | None
    fdr_bound: float
    # Where ε is reached, unless it is 0.
    sensor: str | None = None
    epoch: int | None = None
    # False where ε is a Monte Carlo estimate, at the most exposed sensors.
    exact: bool = True


@dataclass(frozen=True)
class _Suspect:
    sensor: int
    epoch: int
    cdf: Cdf
    exact: bool


def interference(field: Field, gamma: float) -> Interference:
    Settings(sensors=field.hypotheses, gamma=as_decimal(gamma)).check()
    suspects = list(_suspects(field))

    def excess(level: float, suspect: _Suspect) -> float:
        thresholds = np.geomspace(level / field.hypotheses, level, _POINTS)
        return float((suspect.cdf(thresholds) / thresholds).max()) - 1

    exact = all(suspect.exact for suspect in suspects)
    worst = max(suspects, key=lambda suspect: excess(gamma, suspect), default=None)
    if worst is None or (epsilon := excess(gamma, worst)) < NEGLIGIBLE:
        return Interference(epsilon=0.0, correction=0.0, fdr_bound=gamma, exact=exact)
    return Interference(
        epsilon=epsilon,
        correction=_correction(lambda tried: max(excess(gamma / (1 + tried), each) for each in suspects)),
        fdr_bound=min(gamma * (1 + epsilon), 1.0),
        sensor=field.layout.names[worst.sensor],
        epoch=worst.epoch,
        exact=exact,
    )


def _correction(epsilon_after: Callable[[float], float]) -> float | None:
    """The least correction, rounded up to three figures, that covers the ε which it leads to."""
    round_up = Context(prec=3, rounding=ROUND_CEILING).create_decimal_from_float
    tried = 0.0
    while (needed := epsilon_after(tried)) > tried:
        if needed > _LARGEST_CORRECTION:
            return None
        tried = float(round_up(needed))
    return tried


def _suspects(field: Field) -> Iterator[_Suspect]:
    """For each model, the true nulls whose signal strays furthest from what the sensor expects."""
    if field.sensing.alpha is None and (field.sensing.d_min <= field.sensing.d0).all():
        return
    group_of = np.array(field.group_of)
    models = [
        (group, model.objects, instrument(model, field.seed))
        for group, hypotheses in enumerate(field.models)
        for model in hypotheses
        if model.alternative is None
    ]
    extremes: dict[tuple[int, int], tuple[float, int, Array]] = {}
    for sensors, rows in field.world.exposures():
        for number, (group, objects, ready) in enumerate(models):
            nulls = np.flatnonzero((group_of[sensors] == group) & (rows[:, OBJECTS] < objects))
            if not len(nulls):
                continue
            for way, strays in enumerate(_strays(ready, rows[nulls, SIGNAL:])):
                top = nulls[strays.argmax()]
                if strays.max() > extremes.get((number, way), (-math.inf,))[0]:
                    extremes[number, way] = strays.max(), int(sensors[top]), rows[top].copy()
    distinct = {(number, sensor, row[EPOCH]): row for (number, _), (_, sensor, row) in extremes.items()}
    for (number, sensor, epoch), row in distinct.items():
        ready = models[number][2]
        exact = _matched_filter(ready) is not None
        yield _Suspect(sensor, int(epoch), null_cdf(ready, row[SIGNAL:], field.seed), exact)


def _matched_filter(ready: Instrument) -> tuple[MeanShift, Normal] | None:
    if isinstance(ready.statistic, MeanShift) and isinstance(ready.noise, Normal):
        return ready.statistic, ready.noise
    return None


def _strays(ready: Instrument, signals: Array) -> list[Array]:
    """Ways to rank signals. A matched filter has just one; for the rest, try each end of each axis."""
    if matched := _matched_filter(ready):
        return [matched[0].deviate(matched[1].mean + signals)]
    axes = [signals.sum(axis=1), *signals.T]
    return axes + [-axis for axis in axes]


def null_cdf(ready: Instrument, signal: Array, seed: int) -> Cdf:
    """The distribution of the statistic at a sensor that receives this signal."""
    if matched := _matched_filter(ready):
        drift = matched[0].deviate((matched[1].mean + signal)[None])[0]
        return lambda p: np.asarray(scipy.special.ndtr(scipy.special.ndtri(p) + drift))
    rng = np.random.default_rng([seed, 1])
    actual = ready.noise.raised(signal)
    proposal = covering(ready.null, lambda x: -ready.statistic(x, rng), [ready.alternative, actual], rng)
    draws = proposal.sample(rng, DRAWS)
    p_values = ready.statistic(draws, rng)
    order = np.argsort(p_values)
    p_values = p_values[order]
    nominal_mass, actual_mass = (
        np.cumsum(density_ratio(law, proposal, draws)[order]) / DRAWS for law in (ready.null, actual)
    )

    def cdf(p: Array) -> Array:
        # A ratio of two masses of the same draws, so that their sampling errors cancel.
        last = np.maximum(np.searchsorted(p_values, p, side="right") - 1, 0)
        # Where the nominal null has no mass at all, whatever falls there is excess.
        scale = np.divide(p, nominal_mass[last], out=np.ones_like(p), where=nominal_mass[last] > 0)
        return np.asarray(np.minimum(actual_mass[last] * scale, 1.0))

    return cdf
