"""From a live sensor's rows to its p-values."""

import math
from decimal import Decimal

from deploy.inputs.diagnostics import Diagnostics, error_at, listing, quote
from deploy.inputs.headings import UNNAMED, key
from deploy.inputs.spec import DataSpec
from deploy.inputs.stream import Row, StreamParser
from deploy.inputs.training import check_calibrate, read_training
from nodes.calibration import MIN_CALIBRATION, Calibrator
from nodes.errors import InputError
from nodes.scores import Floats, varies
from nodes.text import counted


class LiveStatistic:
    """Reads its files when it is made. `notes` and `warnings` are about those."""

    def __init__(self, spec: DataSpec, name: str, seed: int) -> None:
        _check_flags(spec)
        self._spec, self._name = spec, name
        self._diagnostics = Diagnostics()
        self.notes, self.warnings = self._diagnostics.notes, self._diagnostics.warnings
        self._modalities = spec.modalities
        self._calibrator: Calibrator | None = None
        if spec.given("calibration", "calibrate"):
            calibration = None if spec.calibration is None else self._read_calibration(spec.calibration)
            events, examples = (None, None) if spec.events is None else self._read_events(spec.events)
            self._calibrator = Calibrator(
                name,
                calibration=calibration,
                calibrate=spec.calibrate,
                events=events,
                is_event=examples,
                baseline=spec.baseline,
                seed=seed,
                score=spec.score,
                direction=spec.direction,
            )

    def parser(self, origin: str) -> StreamParser:
        """A parser that follows the same flags, and skips other sensors' rows."""
        return StreamParser(origin, spec=self._spec, sensor=self._name)

    def p_value(self, row: Row, epoch: int) -> Decimal | None:
        """None for no reading, and while calibrating. A row that does not fit raises InputError."""
        if self._calibrator is None:
            if row.p is None and row.values and not all(map(math.isnan, row.values.values())):
                cause = (
                    "this is not a p-value from 0 to 1; for raw readings, give --calibration or --calibrate"
                )
                raise error_at(row.origin, row.line, cause)
            return row.p
        if row.values is None:
            raise error_at(row.origin, row.line, "this is a p-value, and a calibrated sensor needs readings")
        return self._calibrator.p_value(self._in_order(row, row.values), epoch)

    def _in_order(self, row: Row, values: dict[str, float]) -> list[float]:
        wanted = self._modalities = self._modalities or list(values)
        given = list(values)
        if given == wanted or (len(given) == len(wanted) == 1 and UNNAMED in given + wanted):
            return list(values.values())
        by_key = {key(name): value for name, value in values.items()}
        keys = [key(name) for name in wanted]
        # A row may leave modalities out. It may add some only if a file has settled which count.
        adds, lacks = not by_key.keys() <= set(keys), not by_key.keys() >= set(keys)
        if len(by_key) < len(given) or (adds and (lacks or not self._spec.given("calibration", "events"))):
            cause = f"the row has {listing(given)}, and the calibration {listing(wanted)}; give --modalities"
            raise error_at(row.origin, row.line, cause)
        return [by_key.get(name, math.nan) for name in keys]

    def _read_calibration(self, path: str) -> Floats:
        training = read_training(path, self._spec, self._diagnostics, self._modalities, self._name)
        self._modalities = training.records.modalities
        values = training.values(self._name)
        if len(values) < (least := MIN_CALIBRATION + (self._spec.baseline or 0)):
            raise InputError(
                f"{path}: sensor {quote(self._name)} has {counted(len(values), 'reading')} and needs {least} "
                f"or more; the sensors there are {listing(training.records.names)}"
            )
        constant = [
            name for name, column in zip(self._modalities, values.T, strict=True) if not varies(column)
        ]
        if constant:
            self.warnings.append(f"{path}: left out for being constant or absent: {listing(constant)}")
        return values

    def _read_events(self, path: str) -> tuple[Floats, list[bool]]:
        training = read_training(path, self._spec, self._diagnostics, self._modalities, self._name)
        self._modalities = training.records.modalities
        is_event = training.is_event(self._name)
        if not is_event.any():
            raise InputError(f"{path}: there are no examples of events for sensor {quote(self._name)}")
        return training.values(self._name), is_event.tolist()


def _check_flags(spec: DataSpec) -> None:
    spec.check_values()
    check_calibrate(spec)
    flags = spec.given("events", "baseline", "score", "modalities")
    if flags and not spec.given("calibration", "calibrate"):
        raise InputError(f"{flags[0]} is for raw readings, which need --calibration FILE or --calibrate N")
