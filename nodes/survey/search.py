"""The objects that best explain the evidence, found by adding, dropping and moving them."""

from dataclasses import dataclass

import numpy as np

from nodes.survey.geometry import Array, Geometry, Indices, Law, attenuation, neighbour_counts, parts
from nodes.survey.likelihood import Likelihood

# An object must raise the log-likelihood by this much.
OBJECT_COST = 3.0
# New objects are sought around sensors that announced this much more than is explained.
_UNEXPLAINED = 1.5
_SWEEPS = 8
_LEAST_GAIN = 0.05
# How far a patch's figure may fall short and still be tried on all the sensors.
_PATCH_ERROR = 1.5
# Changes within this many ranges of each other are not made in one sweep.
_APART = 4.0


@dataclass(frozen=True)
class Patches:
    """The sites around some centres, each judged by the sensors near that centre."""

    # By centre, then site.
    sites: Array
    # What an object there adds to the log-likelihood.
    gains: Array
    # By centre, then sensor.
    sensors: Indices
    # By centre, site and sensor.
    squared: Array
    signals: Array
    # By centre: the gain of the object that is there now, and the step between sites that may be anywhere.
    present: Array
    steps: Array


class Search:
    """Works on one stage's evidence. `objects` and `means` always agree."""

    def __init__(self, geometry: Geometry, evidence: Likelihood, objects: Array, law: Law) -> None:
        self.geometry, self.evidence, self.objects, self.law = geometry, evidence, objects, law
        self.means = geometry.signal(objects, law)
        self.log_likelihood = float(evidence.log_likelihood(self.means))

    def with_law(self, law: Law) -> "Search":
        """The same objects under another law."""
        return Search(self.geometry, self.evidence, self.objects, law)

    def settle(self) -> None:
        """Make changes until none gains, or for a bounded number of sweeps."""
        changed = None
        for _ in range(_SWEEPS):
            changed = self._sweep(changed)
            if not len(changed):
                return

    def patches(self, centres: Array, occupied: Array) -> Patches:
        """`occupied` is 1 for a centre that is an object's position, and 0 for one that is not."""
        geometry, law = self.geometry, self.law
        sensors = geometry.nearest(centres, geometry.patch_sensors)
        steps = np.full(len(centres), geometry.step)
        if geometry.model.sites == "anywhere":
            steps = np.where(occupied, geometry.fine_steps(centres, sensors, law), steps)
        sites, allowed = geometry.sites_around(centres, steps)
        near = sensors[:, None]
        points = np.concatenate([sites, centres[:, None]], axis=1)
        squared = (points[..., :1] - geometry.x[near]) ** 2 + (points[..., 1:] - geometry.y[near]) ** 2
        signals = attenuation(squared, law.alpha) * (geometry.amplitudes[near] * law.scale)
        without = self.means[near] - signals[:, -1:] * occupied[:, None, None]
        evidence = self.evidence.of(near)
        gains = evidence.log_likelihood(without + signals) - evidence.log_likelihood(without)
        # Rounded, so that sites which tie are taken in order on every machine.
        gains = gains.round(6)
        at_sites = np.where(allowed, gains[:, :-1], -np.inf)
        return Patches(sites, at_sites, sensors, squared[:, :-1], signals[:, :-1], gains[:, -1], steps)

    def _sweep(self, changed: Array | None) -> Array:
        """Look again near the points that last changed, and return those that change now."""
        geometry, count = self.geometry, len(self.objects)
        unexplained = self.evidence.spoke & (self.evidence.values - self.means > _UNEXPLAINED)
        centres = np.concatenate([self.objects, geometry.points[unexplained]])
        apart = (_APART * geometry.scale) ** 2 * (1 + 1e-6)
        rows = np.arange(len(centres))
        if changed is not None:
            rows = rows[neighbour_counts(centres, changed, apart * 1.5) > 0]
        proposals: list[tuple[float, int, Array | None]] = []
        for part in parts(len(rows), geometry.patch_sites * geometry.patch_sensors):
            proposals += self._proposals(rows[part], centres[rows[part]], count)
        proposals.sort(key=lambda proposal: (-proposal[0], proposal[1]))
        objects: dict[int, Array] = dict(enumerate(self.objects))
        made: list[tuple[float, float]] = []
        for _, row, site in proposals:
            x, y = (centres[row] if site is None else site).tolist()
            if any((x - u) ** 2 + (y - v) ** 2 < apart for u, v in made):
                continue
            if self._try(objects.get(row), site):
                made.append((x, y))
                if site is None:
                    del objects[row]
                else:
                    objects[row] = site
        self.objects = np.array(list(objects.values())).reshape(-1, 2)
        return np.array(made)

    def _proposals(self, rows: Indices, centres: Array, count: int) -> list[tuple[float, int, Array | None]]:
        """Each is a likely gain, its row, and the new site, which is None to drop the object."""
        patches = self.patches(centres, (rows < count).astype(float))
        best = patches.gains.argmax(axis=1)
        each = np.arange(len(rows))
        found: list[tuple[float, int, Array | None]] = []
        for row, gain, present, site in zip(
            rows.tolist(),
            patches.gains[each, best].tolist(),
            patches.present.tolist(),
            patches.sites[each, best],
            strict=True,
        ):
            if row >= count:
                if gain > OBJECT_COST - _PATCH_ERROR:
                    found.append((gain - OBJECT_COST, row, site))
                continue
            if gain > present + _LEAST_GAIN:
                found.append((gain - present, row, site))
            if gain < OBJECT_COST + 2 * _PATCH_ERROR:
                found.append((OBJECT_COST - present - max(gain - OBJECT_COST, 0) - 1e-3, row, None))
        return found

    def _try(self, old: Array | None, new: Array | None) -> bool:
        """Replace one object by another, if that gains when all the sensors are counted."""
        means, cost = self.means, 0.0
        if old is not None:
            means, cost = means - self._signal(old), cost - OBJECT_COST
        if new is not None:
            means, cost = means + self._signal(new), cost + OBJECT_COST
        likelihood = float(self.evidence.log_likelihood(means))
        if likelihood - self.log_likelihood - cost <= 1e-6:
            return False
        self.means, self.log_likelihood = means, likelihood
        return True

    def _signal(self, point: Array) -> Array:
        shares = attenuation(self.geometry.squared_distances(point), self.law.alpha)
        return shares * self.geometry.amplitudes * self.law.scale
