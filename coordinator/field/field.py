"""A [field] table made concrete: its world, and the model of each of its sensors."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from msgspec.structs import replace

from coordinator.field.geometry import grid, surveyed
from coordinator.field.sensing import Sensing
from coordinator.field.spec import FieldSpec, GivenStatistic, Group
from coordinator.field.world import World
from nodes.errors import InputError, OptionError
from nodes.own_code import OwnCode, names_own_code, own_code
from nodes.settings import MAX_SENSORS
from nodes.statistics.distributions import ModelError
from nodes.statistics.instrument import build, instrument
from nodes.statistics.laws import SIGNAL, Gaussian, SensorModel, StatisticName
from nodes.statistics.own import Statistic
from nodes.statistics.transforms import STATISTICS
from nodes.synthetic import FieldShare, pack_exposure

Positions = Mapping[str, tuple[float, float]]

_MAX_SEED = 2**64 - 1


class Field:
    """Raises InputError for a table that has no meaning."""

    def __init__(
        self, spec: FieldSpec, seed: int, positions: Positions | None = None, names: list[str] | None = None
    ) -> None:
        """`names` are for the sensors of a grid, row by row."""
        spec.check()
        if not 0 <= seed <= _MAX_SEED:
            raise OptionError("{seed} must be between 0 and {}, not {}", _MAX_SEED, seed)
        self.spec, self.seed, self.positions = spec, seed, positions
        self.layout = (
            grid(spec.sensors, spec.spacing, names)
            if positions is None
            else surveyed(positions, spec.spacing)
        )
        # The m of BH.
        self.hypotheses = len(self.layout.names) * spec.max_count
        if self.hypotheses > MAX_SENSORS:
            raise OptionError("{sensors} times field.max_count must be at most {:,}", MAX_SENSORS)
        with _blaming("field.null"):
            modalities = None if spec.null is None else build(spec.null).dimension
        self.sensing = Sensing.of(spec, self.layout.spacing, modalities)
        self.correlation_length = spec.correlation_length or self.layout.spacing
        self.spots = self.layout.points / self.correlation_length
        self.statistic = _statistic(spec.statistic, "field")
        # By group, the first being all other sensors, and then by hypothesis.
        self.models = [self._models(Group(sensors=()), "field")]
        self.models += [self._models(group, f"field.groups[{n}]") for n, group in enumerate(spec.groups, 1)]
        self.group_of = self._assign_groups()
        self.world = World(spec, self.layout, self.sensing, seed)

    def share(self, place: int) -> FieldShare:
        sensor, hypothesis = divmod(place, self.spec.max_count)
        model = self.models[self.group_of[sensor]][hypothesis]
        rows = self.world.exposure(sensor)
        exposure = pack_exposure(rows if model.alternative is None else rows[:, :SIGNAL])
        spot = tuple(self.spots[sensor].tolist()) if model.correlation else (0.0, 0.0)
        return FieldShare(model, self.seed, sensor, self.spec.epochs, exposure, spot)

    def _models(self, group: Group, key: str) -> list[SensorModel]:
        spec, sensing = self.spec, self.sensing
        alternative = group.alternative or spec.alternative
        if group.alternative and spec.alpha is not None:
            raise InputError(f"{key}.alternative needs the ideal model, so it cannot go with field.alpha")
        with _blaming(f"{key}.alternative"):
            modalities = len(sensing.theta) if alternative is None else build(alternative).dimension
        model = SensorModel(
            null=group.null or spec.null or Gaussian((0.0,) * modalities),
            alternative=alternative,
            theta=tuple(sensing.theta.tolist()),
            theta_sd=tuple(sensing.theta_sd.tolist()),
            background=tuple(sensing.distant_signal().tolist()) if spec.nominal_null == "distant" else (),
            statistic=self.statistic if group.statistic is None else _statistic(group.statistic, key),
            correlation=spec.shared_variance,
        )
        models = [replace(model, objects=objects) for objects in range(1, spec.max_count + 1)]
        with _blaming(key):
            for each in models:
                instrument(each, self.seed)
        return models

    def _assign_groups(self) -> list[int]:
        group_of = [0] * len(self.layout.names)
        index_of = {name: index for index, name in enumerate(self.layout.names)} if self.spec.groups else {}
        for number, group in enumerate(self.spec.groups, 1):
            for name in map(str, group.sensors):
                if name not in index_of:
                    raise InputError(f"field.groups[{number}]: there is no sensor {name!r}")
                if earlier := group_of[index_of[name]]:
                    raise InputError(f"field.groups[{number}]: sensor {name!r} is already in group {earlier}")
                group_of[index_of[name]] = number
        return group_of


def _statistic(given: GivenStatistic, table: str) -> StatisticName | OwnCode:
    key = f"{table}.statistic"
    if isinstance(given, OwnCode):
        return given
    if isinstance(given, str) and names_own_code(given):
        return own_code(given, Statistic, key)
    for name in STATISTICS:
        if name == given:
            return name
    raise InputError(f"{key} cannot be {given!r}; choose from {', '.join(STATISTICS)}, or FILE.py:CLASS")


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        raise InputError(f"{key}: {error}") from None
