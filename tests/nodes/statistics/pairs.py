"""Pairs of a null and an alternative, one for each route to χ."""

from functools import cache

from nodes.statistics.instrument import build
from nodes.statistics.laws import Exponential, Gaussian, Mixture, Scipy
from nodes.statistics.transforms import STATISTICS

ZERO = (0.0, 0.0)
CORRELATED = ((2.0, 0.9), (0.9, 1.0))

CLOSED = {
    "mean shift": (Gaussian((0.0,) * 3), Gaussian((1.5,) * 3)),
    "correlated shift": (Gaussian((1.0, -1.0), CORRELATED), Gaussian((3.0, -1.5), CORRELATED)),
    "wider": (Gaussian(ZERO), Gaussian(ZERO, 4.0)),
    "narrower": (Gaussian(ZERO), Gaussian(ZERO, 0.25)),
    "more energy": (Exponential((1.0, 2.0, 1.0)), Exponential((4.0, 8.0, 1.0))),
    "less energy": (Exponential((1.0, 2.0)), Exponential((0.25, 0.5))),
}
GENERAL = {
    "unequal covariances": (Gaussian(ZERO, CORRELATED), Gaussian((2.0, 0.0), (3.0, 0.5))),
    "unequal energies": (Exponential((1.0, 1.0)), Exponential((6.0, 2.0))),
    "mixture": (Gaussian(ZERO), Mixture((Gaussian((3.0, 0.0)), Gaussian((-1.0, 2.0))), (2.0, 1.0))),
    "heavy tails": (Scipy("t", {"df": 3, "loc": ZERO}), Scipy("t", {"df": 3, "loc": (3.0, 2.0)})),
    "partly flat": (Scipy("laplace"), Scipy("laplace", {"loc": 2.0})),
    "counts": (Scipy("poisson", {"mu": (2.0, 1.0)}), Scipy("poisson", {"mu": (6.0, 2.0)})),
    "coin": (Scipy("binom", {"n": 1, "p": 0.2}), Scipy("binom", {"n": 1, "p": 0.9})),
    "multivariate": (
        Scipy("multivariate_t", {"shape": CORRELATED, "df": 5}),
        Scipy("multivariate_t", {"loc": (3.0, 0.0), "shape": CORRELATED, "df": 5}),
    ),
}
PAIRS = CLOSED | GENERAL


@cache
def ready(pair, statistic="chi"):
    null, alternative = map(build, PAIRS[pair])
    return null, alternative, STATISTICS[statistic](null, alternative, 0)
