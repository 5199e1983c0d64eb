"""A sweep's experiment as a researcher would write it in NumPy, without hushnet."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import gammainccinv, ndtr

_GAMMA, _THETA, _CHUNK = 0.1, 2 * math.sqrt(3), 500
Reach = Callable[[np.ndarray], np.ndarray]


def horizon(heard: np.ndarray) -> np.ndarray:
    return np.ceil(gammainccinv(heard + 1, 1e-6 / ((heard + 1) * (heard + 2))))


def doubling(heard: np.ndarray) -> np.ndarray:
    return 2 * heard + 3


def by_hand(sensors: int, epochs: int, seed: int, modalities: int, reach: Reach) -> dict[str, float]:
    """With one modality it draws the matched filter's output itself, which has the same law."""
    rng, reaches = np.random.default_rng(seed), reach(np.arange(sensors + 1))
    lines, found = _GAMMA * np.arange(1, sensors + 1) / sensors, []
    for _ in range(epochs // _CHUNK):
        near = _near_objects(rng, sensors)
        readings = rng.standard_normal((_CHUNK, sensors, modalities))
        p = ndtr(-(readings @ np.full(modalities, modalities**-0.5) + _THETA * near))
        ordered = np.sort(p, axis=1)
        # The n-th smallest speaks if all before it did, and it is within the reach of n − 1.
        spoke = np.logical_and.accumulate(ordered <= _GAMMA * np.minimum(reaches[:-1] / sensors, 1), axis=1)
        bh, cut = (np.where(ordered <= lines, lines, -1) * spoken for spoken in (True, spoke))
        detected = p <= cut.max(axis=1, keepdims=True)
        equal = (detected == (p <= bh.max(axis=1, keepdims=True))).all(axis=1)
        count, true = detected.sum(axis=1), (detected & near).sum(axis=1)
        found.append(
            [equal, (count - true) / np.maximum(count, 1), true / near.sum(axis=1), spoke.sum(axis=1)]
        )
    return dict(zip(("equal_to_bh", "fdr", "power", "messages"), np.mean(found, axis=(0, 2)), strict=True))


def _near_objects(rng: np.random.Generator, sensors: int) -> np.ndarray:
    """Each object takes a cell of a square grid, and no two share a sensor."""
    side, near = math.isqrt(sensors), np.zeros((_CHUNK, sensors), bool)
    for _ in range(min(sensors // 33, 15)):
        rows = np.arange(_CHUNK)[:, None]
        while len(rows):
            x, y = rng.integers(side - 1, size=(2, len(rows), 1))
            corners = y * side + x + [0, 1, side, side + 1]
            free = ~near[rows, corners].any(axis=1)
            near[rows[free], corners[free]] = True
            rows = rows[~free]
    return near
