"""From the flags about data to a live sensor's statistic."""

from decimal import Decimal

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.spec import DataSpec
from deploy.inputs.stream import Row, StreamParser
from deploy.live.parser import reading_of
from nodes.errors import InputError
from nodes.live.statistic import Method, Statistic

FOR_REPLAYS = (
    "epoch_length",
    "repeats",
    "label_column",
    "layout",
    "sheet",
    "date_order",
    "fill",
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
        if flags := spec.given("events", "baseline", "score", "modalities"):
            raise InputError(
                f"{flags[0]} is for raw readings, which need --learn 28d, --calibration FILE or --calibrate N"
            )
        return [Method()] * len(names)
    from deploy.live.training import trained  # it brings NumPy

    method = Method(
        seed=seed,
        modalities=spec.modalities,
        learn=spec.learn,
        calibrate=spec.calibrate,
        baseline=spec.baseline,
        score=spec.score,
        direction=spec.direction,
    )
    return trained(method, spec, names, diagnostics, alone)


class LiveStatistic:
    """One sensor's statistic, for a `StreamParser`'s rows. `notes` and `warnings` are about its files."""

    def __init__(self, spec: DataSpec, name: str, seed: int) -> None:
        diagnostics = Diagnostics()
        self._spec, self._name = spec, name
        self.statistic = Statistic(name, *methods_of(spec, [name], seed, diagnostics, alone=True))
        self.notes, self.warnings = diagnostics.notes, diagnostics.warnings

    def parser(self, origin: str) -> StreamParser:
        """A parser that follows the same flags, and skips other sensors' rows."""
        return StreamParser(origin, spec=self._spec, sensor=self._name)

    def p_value(self, row: Row, epoch: int) -> Decimal | None:
        """None for no reading, and while calibrating. A row that does not fit raises InputError."""
        return self.statistic.p_value(reading_of(row, self.statistic, self.statistic.modalities), epoch)
