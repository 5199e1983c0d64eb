"""The sensors' public model, from a synthetic field or from the user's positions."""

import math
from collections.abc import Sequence

import numpy as np

from coordinator.field.field import Field
from coordinator.field.geometry import Layout, surveyed
from coordinator.objects.spec import SurveySpec
from nodes.errors import InputError, OptionError
from nodes.statistics.distributions import Array, Normal
from nodes.statistics.instrument import instrument
from nodes.statistics.laws import SensorModel
from nodes.statistics.transforms import MeanShift
from nodes.survey.model import ALPHA_RANGE, Sites, SurveyModel, pack, pack_alike, unpack

# Sensors this many ranges apart have about 3% of the ground in range.
_SPARSEST = 10


def model_for_field(field: Field, spec: SurveySpec) -> SurveyModel:
    """The world's own model, but for what `spec` says. Raises InputError if cancelling cannot serve it."""
    spec.check()
    sensing = field.sensing
    if field.spec.max_count > 1:
        raise OptionError("{cancel} counts objects by locating them, so it cannot go with field.max_count")
    filters = {group: _matched_filter(field.models[group][0], field.seed) for group in set(field.group_of)}
    if spec.d_min is None and len(set(sensing.d_min.tolist())) > 1:
        raise OptionError("{cancel} needs one d_min for all modalities: give model.d_min as an approximation")
    alpha = _finite(spec.alpha or sensing.alpha)
    if alpha is not None and not ALPHA_RANGE[0] <= alpha <= ALPHA_RANGE[1]:
        raise OptionError(
            "{cancel} needs an α from {:g} to {:g}: give model.alpha, which may be inf for ideal sensing",
            *ALPHA_RANGE,
        )
    signal = _assumed_theta(spec, sensing.theta) * (spec.gain or sensing.gain)
    amplitudes = {group: float(weights @ signal) for group, weights in filters.items()}
    if min(amplitudes.values()) <= 0:
        raise InputError("model.theta points away from field.theta, so an object would lower a sensor's z")
    offsets = {
        group: float((weights * np.array(field.models[group][0].background or 0.0)).sum())
        for group, weights in filters.items()
    }
    sites = spec.sites or ("anywhere" if field.spec.placed else field.world.scatter.placement)
    return _model(
        field.layout,
        spec,
        amplitudes=pack_alike(amplitudes[group] for group in field.group_of),
        offsets=pack_alike(offsets[group] for group in field.group_of) if any(offsets.values()) else b"",
        d0=spec.d0 or sensing.d0,
        d_min=spec.d_min or float(sensing.d_min[0]),
        alpha=alpha,
        sites=sites,
    )


def model_for_positions(points: Sequence[tuple[float, float]] | Array, spec: SurveySpec) -> SurveyModel:
    """For users' readings and p-values, with a point for each place in the roster.

    θ is in standard deviations of a sensor's own calibration. Raises InputError naming what is missing.
    """
    spec.check()
    if spec.theta is None or spec.alpha is None or spec.d0 is None:
        meanings = {
            "theta": "an object's signal, in standard deviations",
            "alpha": "how fast it falls with distance",
            "d0": "the range within which a sensor should detect",
        }
        missing = [f"model.{key} ({text})" for key, text in meanings.items() if getattr(spec, key) is None]
        raise OptionError("{cancel} needs the scenario to give {}", " and ".join(missing))
    theta = spec.theta if isinstance(spec.theta, tuple) else (spec.theta,)
    return _model(
        _layout(points),
        spec,
        amplitudes=pack([math.hypot(*theta) * (spec.gain or 1.0)]),
        offsets=b"",
        d0=spec.d0,
        d_min=spec.d_min or spec.d0,
        alpha=_finite(spec.alpha),
        sites=spec.sites or "anywhere",
    )


def doubt_about_scale(model: SurveyModel) -> str | None:
    """A warning if d0 and the positions look to be in different units. No residual would show that."""
    points = np.array(unpack(model.positions)).reshape(-1, 2)
    if len(points) == 1:
        return None
    advice = "check that the positions and d0 are in the same unit"
    if (across := math.hypot(*np.ptp(points, axis=0))) < model.d0:
        return (
            f"all the sensors lie within {across:.3g} of each other and d0 is {model.d0:.3g}, "
            f"so the survey cannot tell where an object is: {advice}"
        )
    spacing = _layout(points).spacing
    if model.sites == "anywhere" and spacing > _SPARSEST * max(model.d0, model.d_min):
        return (
            f"neighbouring sensors are {spacing:.3g} apart and d0 is {model.d0:.3g}, "
            f"so hardly any object would be in range of one: {advice}"
        )
    return None


def _layout(points: Sequence[tuple[float, float]] | Array) -> Layout:
    return surveyed({str(place): (x, y) for place, (x, y) in enumerate(points)})


def _model(
    layout: Layout,
    spec: SurveySpec,
    *,
    amplitudes: bytes,
    offsets: bytes,
    d0: float,
    d_min: float,
    alpha: float | None,
    sites: Sites,
) -> SurveyModel:
    if sites == "cells" and not _on_grid(layout):
        raise InputError(
            'model.sites "cells" needs sensors on a square grid, in at least two rows and columns'
        )
    model = SurveyModel(
        positions=pack(layout.points.ravel().tolist()),
        amplitudes=amplitudes,
        offsets=offsets,
        d0=float(d0),
        d_min=float(d_min),
        alpha=alpha,
        sites=sites,
        spacing=float(layout.spacing) if sites == "cells" else None,
        fit_amplitude=spec.fit_amplitude,
        fit_alpha=spec.fit_alpha and alpha is not None,
    )
    model.check()
    return model


def _on_grid(layout: Layout) -> bool:
    steps = (layout.points - layout.points.min(axis=0)) / layout.spacing
    return bool(np.abs(steps - steps.round()).max() < 1e-6 and steps.max(axis=0).min() > 0.5)


def _finite(alpha: float | None) -> float | None:
    return None if alpha is None or math.isinf(alpha) else float(alpha)


def _assumed_theta(spec: SurveySpec, true: Array) -> Array:
    if spec.theta is None:
        return true
    if isinstance(spec.theta, tuple) and len(spec.theta) != len(true):
        raise InputError(f"model.theta must be one number, or one for each of the {len(true)} modalities")
    return np.full(len(true), spec.theta, dtype=float)


def _matched_filter(model: SensorModel, seed: int) -> Array:
    """The weights that turn such a sensor's reading into its z."""
    if model.alternative is not None:
        raise OptionError(
            "{cancel} needs signals that add up, so it cannot go with an alternative in [field]"
        )
    ready = instrument(model, seed)
    if not isinstance(ready.noise, Normal):
        raise OptionError("{cancel} needs Gaussian noise, and a null in [field] is not Gaussian")
    if any(model.theta_sd):
        raise OptionError("{cancel} needs objects of one strength, so it cannot go with field.theta_sd")
    if not isinstance(ready.statistic, MeanShift):
        raise OptionError(
            '{cancel} needs the projection on θ, which is statistic "chi", not "{}"', model.statistic
        )
    return ready.statistic.weights
