"""What every part of a run agrees on. The bus hands it to each sensor that joins."""

import math
from decimal import Decimal
from typing import Annotated, Literal

import msgspec

from nodes.errors import InputError

Rule = Literal["horizon", "exact", "first-crossing", "paper"]
Stop = Literal["silent", "crossing"]
Pace = Literal["quiet", "lockstep"]
Dependence = Literal["independent", "any"]

MAX_SENSORS = 10_000_000
DEFAULT_DELTA = 1e-6
# Keeps exact arithmetic on γ and ε cheap.
_MAX_EXPONENT = 100


class Settings(msgspec.Struct, frozen=True, kw_only=True):
    sensors: Annotated[int, msgspec.Meta(ge=1, le=MAX_SENSORS)]
    gamma: Decimal = Decimal("0.1")
    rule: Rule = "horizon"
    preset: int = 1
    stop: Stop = "silent"
    cap: int | None = None
    delta: float = DEFAULT_DELTA
    adaptive: bool = False
    epsilon: Decimal = Decimal(0)
    dependence: Dependence = "independent"
    pace: Pace = "quiet"
    repair: bool = True
    reports: bool = True

    def check(self) -> None:
        """Raise InputError for a value or a combination that has no meaning."""
        if not 1 <= self.sensors <= MAX_SENSORS:
            raise InputError(f"--sensors must be between 1 and {MAX_SENSORS:,}, not {self.sensors}")
        if not (_is_plain(self.gamma) and 0 < self.gamma < 1):
            raise InputError(f"--gamma must be above 0 and below 1, not {self.gamma}")
        if not (_is_plain(self.epsilon) and self.epsilon >= 0):
            raise InputError(f"--epsilon must be 0 or more, not {self.epsilon}")
        if not (math.isfinite(self.delta) and 1e-100 <= self.delta < 1):
            raise InputError(f"--delta must be at least 1e-100 and below 1, not {self.delta}")
        if not 1 <= self.preset <= MAX_SENSORS:
            raise InputError(f"--preset must be between 1 and {MAX_SENSORS:,}, not {self.preset}")
        if self.cap is not None and not 0 <= self.cap <= MAX_SENSORS:
            raise InputError(f"--cap must be between 0 and {MAX_SENSORS:,}, not {self.cap}")
        self._check_combination()

    def _check_combination(self) -> None:
        if self.rule != "paper" and (self.cap is not None or self.stop != "silent"):
            raise InputError(f"--stop and --cap go with --rule paper, not {self.rule}")
        if self.preset != 1 and self.rule not in ("paper", "first-crossing"):
            raise InputError(f"--preset goes with --rule paper or first-crossing, not {self.rule}")
        if self.delta != DEFAULT_DELTA and self.rule != "horizon":
            raise InputError(f"--delta goes with --rule horizon, not {self.rule}")
        if self.adaptive and (self.rule != "first-crossing" or self.preset != 1):
            raise InputError("--adaptive goes with --rule first-crossing and --preset 1 only")
        if self.adaptive and self.dependence == "any":
            raise InputError("--adaptive needs independent sensors, so it cannot go with --dependence any")


def _is_plain(number: Decimal) -> bool:
    return number.is_finite() and abs(number.adjusted()) <= _MAX_EXPONENT
