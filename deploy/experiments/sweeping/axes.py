"""One `--vary`: its values as the user wrote them, as a run's options and as numbers."""

import difflib
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, get_args, get_origin

import msgspec

from coordinator.audit.tables import Cell
from coordinator.faults import KINDS, OF_FRAMES, Direction, EpochKind
from coordinator.field import FieldSpec
from coordinator.workload import EpochLabel
from deploy.run_options import PLAN_OPTIONS, SCENARIO_TABLES, takes_duration
from deploy.scenario import parse_setting, with_paths
from nodes.errors import InputError, OptionError
from nodes.text import parse_duration

OPTIONS = {each.key: each for each in PLAN_OPTIONS}
TIMED_FAULTS = ("delay", "jitter", "latency")
# These take an amount. The other faults take the sensors that they strike.
_BY_AMOUNT = (*OF_FRAMES, "drift")
_ONE_WAY = [f"{direction}:{kind}" for direction in get_args(Direction) for kind in OF_FRAMES]
_INSTEAD = {
    "seed": "each run has its own; choose them with {seed} and {runs}",
    **dict.fromkeys(("fault", "faults"), "name the fault itself, as in loss=0,0.1"),
    **dict.fromkeys(("set", *SCENARIO_TABLES), "name the key itself, as in field.alpha=2,3"),
}
_MAX_VALUES = 200
_AMOUNT = re.compile(r"(-?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([a-zA-Z%]*)")


@dataclass(frozen=True)
class Axis:
    name: str
    values: list[str]
    # The classes and the data in memory that some of the values stand for.
    objects: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        known = [*OPTIONS, *KINDS, *_ONE_WAY, *(f"field.{key}" for key in FieldSpec.__struct_fields__)]
        if self.key in _INSTEAD:
            raise OptionError("{vary} cannot take {}: " + _INSTEAD[self.key], self.name)
        # The keys within a table, which may lie deep, are checked with the rest of the plan.
        table, dot, _ = self.key.partition(".")
        if not (self.is_fault or self.key in known or (dot and table in SCENARIO_TABLES)):
            close = difflib.get_close_matches(self.name, known, n=1)
            hint = f"; did you mean {close[0]}?" if close else ""
            raise OptionError(
                "{vary} takes an option, a fault or field.KEY, and {!r} is none{}", self.name, hint
            )
        if not self.values or "" in self.values:
            raise OptionError("{vary} {} lacks a value; write NAME=A,B,C or NAME=FIRST:LAST:STEP", self.name)

    def __str__(self) -> str:
        return f"{self.name}={','.join(self.values)}"

    @property
    def is_fault(self) -> bool:
        return self.name in (*KINDS, *_ONE_WAY)

    @cached_property
    def key(self) -> str:
        """What a scenario calls it, as in `gamma` or `field.alpha`."""
        key = self.name.replace("-", "_")
        bare = key.removeprefix("field.")
        if self.is_fault or bare not in FieldSpec.__struct_fields__:
            return key
        return bare if bare in OPTIONS else f"field.{bare}"

    def with_paths(self, change: Callable[[str], str]) -> "Axis":
        """The same axis, with each value changed that names a file."""
        key = self.key.rpartition(".")[2]
        values = [each if each in self.objects else with_paths(each, change, key) for each in self.values]
        return Axis(self.name, values, self.objects)

    def fault(self, value: str, first_epoch: EpochLabel) -> str:
        """Unless the value says when, sensors are struck throughout."""
        if self.name == "restart-bus":
            return f"{self.name}@{value}"
        if (
            self.name.rpartition(":")[2] not in _BY_AMOUNT
            and (share := _AMOUNT.fullmatch(value))
            and not share[2]
        ):
            if not 0 <= float(value) <= 1:
                raise OptionError(
                    "{vary} {} takes shares of the sensors, such as 0.1 or 10%, not {}", self.name, value
                )
            value = f"{100 * float(value):g}%"
        needs_a_time = self.name in get_args(EpochKind) and "@" not in value
        return f"{self.name}={value}" + (f"@{first_epoch}" if needs_a_time else "")

    def flags(self, value: str) -> dict[str, Any]:
        """The value as `make_plan` takes it."""
        table, _, key = self.key.partition(".")
        if key:
            return {table: {key: self.objects[value] if value in self.objects else _as_toml(value)}}
        key, kind = self.key, OPTIONS[self.key].kind
        plain = _as_toml(value) if value.startswith("[") else value
        if get_origin(kind) is list and isinstance(plain, str):
            plain = [plain]
        try:
            return {key: msgspec.convert(plain, kind, strict=False)}
        except msgspec.ValidationError:
            raise OptionError("{vary} {} cannot be {!r}", self.name, value) from None

    @cached_property
    def columns(self) -> dict[str, list[Cell]]:
        """The values in numbers where they can be, under a name that has their unit."""
        name = self.name.replace("-", "_")
        # A tail that all share, such as @5, says who or when and not how much.
        parts = [re.split("[@:]", value, maxsplit=1) for value in self.values]
        is_shared = self.is_fault and all(part[1:] == parts[0][1:] for part in parts)
        amounts = [part[0] for part in parts] if is_shared else self.values
        with suppress(InputError, ValueError):
            if self.name.rpartition(":")[2] in TIMED_FAULTS or (
                self.key in OPTIONS and _is_time(self.key, amounts)
            ):
                return {f"{name}_s": [round(parse_duration(each, ""), 12) for each in amounts]}
            if self.name.endswith("burst"):
                shares, lengths = zip(*(each.split("x") for each in amounts), strict=True)
                return {name: list(map(_number, shares)), f"{name}_length": list(map(_number, lengths))}
            if self.name == "drift":
                return {"drift_ppm": [_number(each.removesuffix("ppm")) for each in amounts]}
            return {name: list(map(_number, amounts))}
        return {name: list(self.values)}


def parse_axis(text: str) -> Axis:
    """NAME=A,B,C or NAME=FIRST:LAST:STEP."""
    name, _, listing = (part.strip() for part in text.partition("="))
    ends = [_AMOUNT.fullmatch(part.strip()) for part in listing.split(":")]
    values = _range(listing, list(filter(None, ends))) if len(ends) > 1 and all(ends) else _items(listing)
    return Axis(name, list(dict.fromkeys(map(_tidy, values))))


def _range(listing: str, ends: list[re.Match[str]]) -> list[str]:
    units = {end[2] for end in ends if float(end[1])}
    if len(ends) == 3 and len(units) == 1:
        first, last, step = (float(end[1]) for end in ends)
        if step > 0 and 0 <= (steps := (last - first) / step + 1e-9) < _MAX_VALUES:
            return [f"{first + index * step:.12g}{ends[2][2]}" for index in range(math.floor(steps) + 1)]
    raise OptionError(
        "{vary}: {!r} must be FIRST:LAST:STEP, rising, in one unit, with at most {} values",
        listing,
        _MAX_VALUES,
    )


def _items(listing: str) -> list[str]:
    """A comma within brackets belongs to its value, as in [1,1],[2,2]."""
    items, depth = [""], 0
    for character in listing:
        depth += (character in "[{") - (character in "]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    return [item.strip() for item in items]


def _tidy(value: str) -> str:
    """0.10 and 0.1 are one value."""
    amount = _AMOUNT.fullmatch(value)
    return f"{float(amount[1]):.15g}{amount[2]}" if amount else value


def _as_toml(value: str) -> Any:
    """As --set reads it."""
    return parse_setting(f"field.key={value}")[1]


def _is_time(key: str, values: list[str]) -> bool:
    """Some options, such as --learn, take a time or else a number of epochs."""
    return takes_duration(OPTIONS[key]) and any(value[-1].isalpha() for value in values)


def _number(text: str) -> float:
    if text.lower() in ("false", "true"):
        return int(text.lower() == "true")
    if text.endswith("%"):
        return round(float(text[:-1]) / 100, 12)
    return int(text) if text.isdecimal() else float(text)
