"""A field as a run plays it."""

import math
from dataclasses import dataclass
from itertools import chain

from coordinator.field.counting import hypothesis_name
from coordinator.field.field import Field, Positions
from coordinator.field.interference import Interference, interference
from coordinator.field.spec import FieldSpec
from coordinator.workload import Workload
from nodes.statistics.distributions import Array
from nodes.text import counted


@dataclass(frozen=True, kw_only=True)
class FieldWorkload(Workload):
    interference: Interference
    field: Field | None = None


def field_workload(
    spec: FieldSpec,
    *,
    seed: int,
    gamma: float,
    positions: Positions | None = None,
    names: list[str] | None = None,
    epsilon: float = 0.0,
    cancel: bool = False,
) -> FieldWorkload:
    """`epsilon` is the run's --epsilon: interference that it or `cancel` covers draws no warning."""
    field = Field(spec, seed, positions, names)
    per_sensor = spec.max_count
    roster = field.layout.names
    if per_sensor > 1:
        roster = [hypothesis_name(name, k) for name in roster for k in range(1, per_sensor + 1)]
    x, y = field.layout.points.repeat(per_sensor, axis=0).T.tolist()
    truth = _truth(field)
    found = interference(field, gamma)
    warnings = [] if cancel else _interference_warnings(found, gamma, epsilon)
    if field.world.objects and not any(truth):
        warnings.append(f"no object ever comes within d0 = {field.sensing.d0:.3g} of a sensor")
    return FieldWorkload(
        interference=found,
        field=field,
        objects=_present(field.world.points) if cancel else None,
        d0=field.sensing.d0 if cancel else None,
        roster=roster,
        epochs=range(1, spec.epochs + 1),
        share=field.share,
        concave=_is_independent_and_concave(field),
        synthetic=True,
        truth=truth,
        positions=dict(zip(roster, zip(x, y, strict=True), strict=True)),
        notes=_notes(field),
        warnings=warnings,
    )


def _is_independent_and_concave(field: Field) -> bool:
    """The hypotheses of one sensor are neither, and nothing is known of a user's own statistic."""
    is_built_in = all(isinstance(models[0].statistic, str) for models in field.models)
    return is_built_in and field.spec.max_count == 1 and not field.spec.shared_variance


def _truth(field: Field) -> list[list[int]]:
    count = field.spec.max_count
    if count == 1:
        return [near.tolist() for near in field.world.truth()]
    by_count = [[(near * count + k).tolist() for near in field.world.truth(k + 1)] for k in range(count)]
    return [sorted(chain(*places)) for places in zip(*by_count, strict=True)]


def _present(points: Array) -> list[list[tuple[float, float]]]:
    return [[(x, y) for x, y in epoch if not math.isnan(x)] for epoch in points.tolist()]


def _interference_warnings(found: Interference, gamma: float, epsilon: float) -> list[str]:
    if found.correction is not None and found.correction <= epsilon:
        return []
    remedy = (
        "no --epsilon restores it"
        if found.correction is None
        else f"--epsilon {found.correction:g} restores it"
    )
    return [
        f"interference voids the guarantee FDR ≤ {gamma:g}: objects out of range make small p-values up to "
        f"{1 + found.epsilon:.4g} times as likely as they should be; {remedy}. "
        "--cancel finds those objects and subtracts them"
    ]


def _notes(field: Field) -> list[str]:
    spec, layout, objects = field.spec, field.layout, field.world.objects
    where = "at the given positions" if layout.columns is None else f"on a grid {layout.columns:,} wide"
    sensing = "ideal sensing" if spec.alpha is None else f"α = {spec.alpha:g}, gain {spec.gain:g}"
    notes = [
        f"synthetic field: {counted(len(layout.names), 'sensor')} {where}, {counted(objects, 'object')}, "
        f"{sensing}, statistic {field.statistic}, seed {field.seed}"
    ]
    if spec.shared_variance:
        notes.append(
            f"the noise of two sensors d apart has the correlation {spec.shared_variance:g} · "
            f"exp(−(d/{field.correlation_length:g})²)"
        )
    if spec.max_count > 1:
        notes.append(f"each sensor counts up to {spec.max_count} objects: NAME/k tests for k against fewer")
    return notes
