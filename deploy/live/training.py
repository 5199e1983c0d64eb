"""From the files of --calibration and --events to each live sensor's own part of them."""

from msgspec.structs import replace

from deploy.inputs.diagnostics import Diagnostics, listing, quote
from deploy.inputs.spec import DataSpec
from deploy.inputs.training import check_calibrate, read_training
from nodes.calibration import least_calibration
from nodes.errors import InputError
from nodes.live.statistic import Method
from nodes.scores import varies
from nodes.text import counted


def trained(
    method: Method, spec: DataSpec, names: list[str], diagnostics: Diagnostics, alone: bool
) -> list[Method]:
    """`method` for each sensor, with its rows. For one that is `alone`, a file need name no sensor."""
    check_calibrate(spec)
    methods, owner = [method] * len(names), names[0] if alone else None
    modalities = method.modalities
    if path := spec.calibration:
        training = read_training(path, spec, diagnostics, modalities, owner)
        modalities = training.records.modalities
        for place, name in enumerate(names):
            values = training.values(name)
            if spec.learn is not None and not len(values):
                diagnostics.warnings.append(
                    f"{path} has no history of sensor {quote(name)}, so it starts afresh"
                )
                continue
            if spec.learn is None and len(values) < (least := least_calibration(spec.score, spec.baseline)):
                raise InputError(
                    f"{path}: sensor {quote(name)} has {counted(len(values), 'reading')} and needs {least} "
                    f"or more; the sensors there are {listing(training.records.names)}"
                )
            if constant := [m for m, column in zip(modalities, values.T, strict=True) if not varies(column)]:
                whose = "" if alone else f" at sensor {quote(name)}"
                diagnostics.warnings.append(
                    f"{path}: constant or absent{whose}, so only a change counts: {listing(constant)}"
                )
            times_s = training.times_s(name) if spec.by_extremes else None
            methods[place] = replace(
                method,
                calibration=values.tolist(),
                calibration_times=None if times_s is None else times_s.tolist(),
            )
    if path := spec.events:
        training = read_training(path, spec, diagnostics, modalities, owner)
        modalities = training.records.modalities
        for place, name in enumerate(names):
            if (is_event := training.is_event(name)).any():
                events = training.values(name).tolist()
                methods[place] = replace(methods[place], events=events, is_event=is_event.tolist())
            elif alone:
                raise InputError(f"{path}: there are no examples of events for sensor {quote(name)}")
            else:
                methods[place] = replace(methods[place], score=None)
    if spec.direction and modalities and len(spec.direction) != len(modalities):
        raise InputError(f"--direction needs one number for each of {listing(modalities)}")
    return [replace(each, modalities=modalities) for each in methods]
