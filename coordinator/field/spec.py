"""A scenario's [field] table. docs/scenarios.md describes every key."""

import math
from typing import Any, Literal

import msgspec

from nodes.errors import InputError, OptionError, as_field
from nodes.settings import MAX_SENSORS
from nodes.statistics.instrument import LARGEST
from nodes.statistics.laws import Law, Vector

Placement = Literal["cells", "sensors", "anywhere"]
Motion = Literal["jump", "walk", "still"]
NominalNull = Literal["zero", "distant"]
# A built-in statistic's name, FILE.py:CLASS, or the OwnCode of a program's class. `Field` checks it.
GivenStatistic = Any

DEFAULT_THETA = (2.0, 2.0, 2.0)
MAX_EPOCHS = 1_000_000
MAX_COUNT = 100
# The keys of the table that are also flags.
FIELD_OPTIONS = ("sensors", "objects", "epochs")


class PlacedObject(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    # Where it is in its first epoch, and how far it goes in each one after.
    at: tuple[float, float]
    velocity: tuple[float, float] = (0.0, 0.0)
    first_epoch: int = 1
    last_epoch: int | None = None


class Group(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Sensors that differ from the rest."""

    sensors: tuple[str | int, ...]
    null: Law | None = None
    alternative: Law | None = None
    statistic: GivenStatistic = None


class FieldSpec(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    sensors: int = 100
    epochs: int = 10
    spacing: float | None = None

    objects: int | None = None
    placement: Placement | None = None
    motion: Motion = "jump"
    overlap: bool = False
    placed: tuple[PlacedObject, ...] = ()

    theta: Vector | None = None
    theta_sd: float | Vector = 0.0
    # None is the ideal model, α = ∞.
    alpha: float | None = None
    gain: float = 1.0
    d0: float | None = None
    d_min: float | Vector | None = None

    null: Law | None = None
    # The noise of two sensors d apart has the correlation `correlation` · exp(−(d / `correlation_length`)²).
    correlation: float | None = None
    correlation_length: float | None = None
    alternative: Law | None = None
    nominal_null: NominalNull = "zero"
    statistic: GivenStatistic = "chi"
    max_count: int = 1
    groups: tuple[Group, ...] = ()

    @property
    def shared_variance(self) -> float:
        """The correlation at a distance of 0. Either key turns it on."""
        return float(self.correlation_length is not None) if self.correlation is None else self.correlation

    def check(self) -> None:
        """Raise InputError for a value or a combination that has no meaning."""
        _within("sensors", self.sensors, 1, MAX_SENSORS)
        _within("epochs", self.epochs, 1, MAX_EPOCHS)
        _within("objects", self.objects, 0, MAX_SENSORS)
        _within("max_count", self.max_count, 1, MAX_COUNT)
        for name in ("spacing", "alpha", "gain", "d0", "d_min"):
            _within(name, getattr(self, name), 1 / LARGEST, LARGEST, "above 0 and finite")
        _within("theta", self.theta, -LARGEST, LARGEST, "finite")
        _within("theta_sd", self.theta_sd, 0, LARGEST, "0 or more, and finite")
        _within("correlation", self.correlation, 0, 1)
        _within("correlation_length", self.correlation_length, 1 / LARGEST, math.inf, "above 0")
        for number, placed in enumerate(self.placed, 1):
            _within(f"placed[{number}]", (*placed.at, *placed.velocity), -LARGEST, LARGEST, "finite")
            _within(f"placed[{number}].first_epoch", placed.first_epoch, 1, MAX_EPOCHS)
            _within(f"placed[{number}].last_epoch", placed.last_epoch, placed.first_epoch, MAX_EPOCHS)
        self._check_combination()

    def _check_combination(self) -> None:
        if self.alpha is None and (self.gain != 1 or self.nominal_null != "zero"):
            raise InputError(
                "field.gain and field.nominal_null need field.alpha: the ideal model has neither"
            )
        if self.alternative is not None:
            for name in ("theta", "theta_sd", "alpha", "d_min"):
                if getattr(self, name):
                    raise InputError(f"field.{name} describes a signal, which field.alternative replaces")
        if self.max_count > 1 and (self.alternative or any(group.alternative for group in self.groups)):
            raise InputError("field.max_count needs signals that add up, so it cannot go with an alternative")


def _within(name: str, value: float | Vector | None, low: float, high: float, wanted: str = "") -> None:
    key = OptionError(as_field(name)) if name in FIELD_OPTIONS else f"field.{name}"
    if value == ():
        raise InputError(f"{key} must not be empty")
    for number in value if isinstance(value, tuple) else (value,):
        if number is not None and not low <= number <= high:
            raise OptionError("{} must be {}, not {}", key, wanted or f"between {low:,} and {high:,}", number)
