"""From the flags about data to a live sensor's statistic."""

from decimal import Decimal
from typing import TYPE_CHECKING

import msgspec
from msgspec.structs import replace

from deploy.inputs.diagnostics import Diagnostics, listing, quote
from deploy.inputs.spec import DataSpec
from deploy.inputs.stream import Row, StreamParser, fitted
from nodes.errors import InputError
from nodes.live.statistic import Method, Statistic
from nodes.text import counted

if TYPE_CHECKING:
    from deploy.inputs.training import Training

FOR_REPLAYS = (
    "epoch_length",
    "repeats",
    "label_column",
    "layout",
    "sheet",
    "date_order",
    "variable_column",
)


def refuse_replay_flags(spec: DataSpec, *more: str) -> None:
    """Raise InputError for a flag that only a replay can use. `more` names further fields."""
    if unused := spec.given(*more, *FOR_REPLAYS):
        raise InputError(f"{unused[0]} is for replays with `hushnet run`, not for a live sensor")


def methods_of(
    spec: DataSpec, names: list[str], seed: int, diagnostics: Diagnostics, alone: bool = False
) -> list[Method]:
    """How each of these sensors scores its readings. Reads the files that `spec` names."""
    spec = spec.with_default_learning()
    spec.check_values()
    if not spec.given("learn", "calibration", "calibrate"):
        if flags := spec.given("examples", "baseline", "score", "modalities"):
            raise InputError(
                f"{flags[0]} is for raw readings, which need --learn 28d, --calibration FILE or --calibrate N"
            )
        return [Method()] * len(names)
    method = Method(
        seed=seed,
        modalities=spec.modalities,
        learn=spec.learn,
        calibrate=spec.calibrate,
        baseline=spec.baseline,
        score=spec.score,
        direction=spec.direction,
    )
    return _trained(method, spec, names, diagnostics, alone)


def _trained(
    method: Method, spec: DataSpec, names: list[str], diagnostics: Diagnostics, alone: bool
) -> list[Method]:
    """`method` for each sensor, with its rows. For one that is `alone`, a file need name no sensor."""
    from deploy.inputs.training import check_calibrate, read_training  # it brings NumPy

    check_calibrate(spec)
    methods, owner = [method] * len(names), names[0] if alone else None
    modalities = method.modalities
    if path := spec.calibration:
        training = read_training(path, spec, diagnostics, modalities, owner)
        modalities = training.records.modalities
        methods = [_calibrated(method, name, training, spec, diagnostics) for name in names]
    if path := spec.examples:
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


class LiveStatistic:
    """One sensor's statistic, for a `StreamParser`'s rows. `notes` and `warnings` are about its files."""

    def __init__(self, spec: DataSpec, name: str, seed: int) -> None:
        diagnostics = Diagnostics()
        self._spec, self._name = spec, name
        self.statistic = Statistic(name, *methods_of(spec, [name], seed, diagnostics, alone=True))
        self.notes, self.warnings = diagnostics.notes, diagnostics.warnings

    def parser(self, origin: str) -> StreamParser:
        """A parser that follows the same flags, and skips other sensors' rows."""
        return StreamParser(origin, spec=self._spec, sensor=self._name, statistic=self.statistic)

    def p_value(self, row: Row, epoch: int) -> Decimal | None:
        """None for no reading, and while calibrating. A row that does not fit raises InputError."""
        row = fitted(row, self.statistic)
        if row.earlier is not None:
            self.statistic.start_again(row.earlier)
        return self.statistic.p_value(row, epoch)
