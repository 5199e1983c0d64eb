"""From the flags about data to a live sensor's method."""

from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.spec import NORMAL_FIELDS, DataSpec
from nodes.errors import InputError, OptionError
from nodes.inputs.wording import listing, quote
from nodes.live.statistic import Method, Statistic
from nodes.own_code import OwnCode
from nodes.text import counted

if TYPE_CHECKING:
    from deploy.inputs.training import Training


def methods_of(
    spec: DataSpec, names: list[str], seed: int, said: Diagnostics, alone: bool = False
) -> list[Method]:
    """How each of these sensors scores its readings. Reads the files that `spec` names."""
    spec = spec.with_default_learning().with_score_loaded()
    spec.check_values()
    if not spec.given(*NORMAL_FIELDS):
        if options := spec.given("examples", "baseline", "score", "modalities", "repeats", "limit"):
            cause = "{} is for raw readings, which need {learn} 28d, {calibration} FILE or {calibrate} N"
            raise OptionError(cause, options[0])
        return [Method()] * len(names)
    if spec.repeats == "refuse":
        raise OptionError("a live sensor cannot refuse a second reading; give {repeats} first, last or mean")
    method = Method(
        seed=seed,
        modalities=spec.modalities,
        learn=spec.learn,
        calibrate=spec.calibrate,
        baseline=spec.baseline,
        score=spec.score,
        direction=spec.direction,
        repeats=spec.repeats,
        limits=spec.limit or [],
    )
    if spec.calibration or spec.examples:
        methods = _trained(method, spec, names, said, alone)
    else:
        methods = [method] * len(names)
    for modalities in (each.modalities for each in methods[:1] or [method]):
        if spec.direction and modalities and len(spec.direction) != len(modalities):
            raise OptionError("{direction} needs one number for each of {}", listing(modalities))
    if isinstance(spec.score, OwnCode) and spec.calibrate:
        from nodes.scoring.own import rehearse  # It brings NumPy.

        rehearse(spec.score, spec.calibrate, spec.modalities)
    elif isinstance(spec.score, OwnCode) and methods:
        # Fitting one sensor shows a mistake in the user's class before any sensor starts.
        Statistic(names[0], methods[0])
    return methods


def _trained(
    method: Method, spec: DataSpec, names: list[str], said: Diagnostics, alone: bool
) -> list[Method]:
    """`method` for each sensor, with its rows. For one that is `alone`, a file need name no sensor."""
    from deploy.inputs.training import read_training  # It brings pandas.

    methods, owner = [method] * len(names), names[0] if alone else None
    modalities = method.modalities
    if path := spec.calibration:
        training = read_training(path, spec, said, modalities, owner)
        modalities = training.records.modalities
        methods = [_calibrated(method, name, training, spec, said) for name in names]
    if path := spec.examples:
        training = read_training(path, spec, said, modalities, owner)
        modalities = training.records.modalities
        for place, name in enumerate(names):
            if (is_event := training.is_event(name)).any():
                events = training.values(name).tolist()
                methods[place] = replace(methods[place], events=events, is_event=is_event.tolist())
            elif alone:
                raise InputError(f"{path}: there are no examples of events for sensor {quote(name)}")
            else:
                methods[place] = replace(methods[place], score=None)
    return [replace(each, modalities=modalities) for each in methods]


def _calibrated(method: Method, name: str, training: "Training", spec: DataSpec, said: Diagnostics) -> Method:
    from nodes.scoring.calibration import least_calibration
    from nodes.scoring.scores import varies

    records, values = training.records, training.values(name)
    if spec.learn is not None and not len(values):
        said.warnings.append(f"{records.path} has no history of sensor {quote(name)}, so it starts afresh")
        return method
    if spec.learn is None and len(values) < (least := least_calibration(spec.score, spec.baseline)):
        raise InputError(
            f"{records.path}: sensor {quote(name)} has {counted(len(values), 'reading')} and needs {least} "
            f"or more; the sensors there are {listing(records.names)}"
        )
    if constant := [m for m, column in zip(records.modalities, values.T, strict=True) if not varies(column)]:
        said.warnings.append(
            f"{records.path}: constant or absent at sensor {quote(name)}, so only a change counts: "
            + listing(constant)
        )
    times_s, own = training.times_s(name) if spec.by_extremes else None, records.description
    return replace(
        method,
        calibration=values.tolist(),
        calibration_times=None if times_s is None else times_s.tolist(),
        description=msgspec.to_builtins({"no_reading": own.no_reading, "totals": own.totals}),
    )
