"""What a sweep varies, and how each of its values becomes a plan."""

import math
import re
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import msgspec

from coordinator.bus.config import Timing
from coordinator.faults import parse_fault
from coordinator.plan import Plan
from deploy.commands.flags import declared
from deploy.inputs import DataSpec
from deploy.launch.planning import make_plan
from nodes.errors import InputError
from nodes.settings import Settings

FAULTS = ("loss", "burst", "duplicate", "delay", "jitter", "crash")
_OPTIONS = declared(Settings, Timing, DataSpec)
NUMBERS = ("sensors", "objects", *(each.flag[2:] for each in _OPTIONS if each.kind in (int, float, Decimal)))
DURATIONS = tuple(each.flag[2:] for each in _OPTIONS if each.is_duration)
_MAX_VALUES = 200
_AMOUNT = re.compile(r"(\d+\.?\d*(?:e-?\d+)?|\.\d+)(.*)")


@dataclass(frozen=True)
class Axis:
    name: str
    values: list[str]

    @property
    def positions(self) -> list[float] | None:
        """The values as numbers, if they share a unit."""
        amounts = [_split(value) for value in self.values]
        return (
            [number for number, _ in amounts]
            if len({unit for number, unit in amounts if number}) <= 1
            else None
        )

    @property
    def unit(self) -> str:
        return max(_split(value)[1] for value in self.values)

    def plan(self, value: str, scenario: str | None, flags: dict[str, Any]) -> Plan:
        if self.name in FAULTS:
            plan = make_plan(scenario, simulated=True, **flags)
            roster, epochs = plan.workload.roster, plan.workload.epochs
            spec = f"{self.name}={value}"
            if self.name == "crash":
                share, unit = _split(value)
                spec = f"crash={value if unit else f'{100 * share:g}%'}@{epochs[0]}"
            return replace(plan, faults=[*plan.faults, parse_fault(spec, roster, epochs, plan.seed)])
        try:
            setting = value if self.name in DURATIONS else msgspec.convert(value, int | float, strict=False)
        except msgspec.ValidationError:
            raise InputError(f"--vary {self.name}: {value!r} is not a plain number") from None
        changed: dict[str, Any] = {self.name.replace("-", "_"): setting}
        return make_plan(scenario, simulated=True, **flags | changed)


def parse_axis(text: str) -> Axis:
    """NAME=A,B,C or NAME=FIRST:LAST:STEP."""
    name, _, listing = (part.strip() for part in text.partition("="))
    if name not in FAULTS + NUMBERS + DURATIONS or not listing:
        names = ", ".join(FAULTS + NUMBERS + DURATIONS)
        raise InputError(f"--vary {text!r}: write NAME=A,B,C or NAME=FIRST:LAST:STEP, with one of {names}")
    values = _range(listing) if ":" in listing else [value.strip() for value in listing.split(",")]
    return Axis(name, [_join(*_split(value)) for value in dict.fromkeys(values)])


def _range(listing: str) -> list[str]:
    parts = [_split(part.strip()) for part in listing.split(":")]
    units = {unit for number, unit in parts if number}
    if len(parts) == 3 and len(units) == 1:
        (first, _), (last, _), (step, unit) = parts
        if step and 0 <= (steps := (last - first) / step + 1e-9) < _MAX_VALUES:
            return [_join(first + index * step, unit) for index in range(math.floor(steps) + 1)]
    raise InputError(
        f"--vary: {listing!r} must be FIRST:LAST:STEP, rising, in one unit, with at most {_MAX_VALUES} values"
    )


def _split(value: str) -> tuple[float, str]:
    if not (match := _AMOUNT.fullmatch(value)):
        raise InputError(f"--vary: {value!r} does not start with a number")
    return float(match[1]), match[2]


def _join(number: float, unit: str) -> str:
    return f"{number:.12g}{unit}"
