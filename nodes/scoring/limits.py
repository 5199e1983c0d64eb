"""Safety switches and a user's `--limit`, which are not learnt and never become normal. It needs no NumPy."""

import math
import operator
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from functools import lru_cache
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec.structs import replace

from nodes.errors import OptionError
from nodes.inputs import vocabulary
from nodes.inputs.headings import key, leaf, words
from nodes.scoring.learning import hold_epochs
from nodes.scoring.quantity import Quantity, Usual
from nodes.scoring.why import Why

LIMIT_VIEWS = ABOVE, BELOW, ON = "above", "below", "on"
# A detector on a battery may rightly report only once a day.
SWITCH_SILENCE_S = 25 * 3600.0
_COMPARISONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_LIMIT = re.compile(r"\s*([^<>]*[^<>\s])\s*([<>]=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*")
# A place may follow one of these words, as in `leak_kitchen`.
_DANGER = re.compile(r"\b((water)?leak(age|ing|s)?|flood(ed|ing)|smoke|(carbon)?monoxide)\b")
# These also name harmless things, as in `gas_boiler_running`, so they count only as a name's last word.
_LAST_WORD = re.compile(
    r"\b((flood|moisture|wet|fire|gas|co|safety)( (alarm|detected|detector|sensor|state|status))*"
    r"|(water|heat) (alarm|detected|detection|detector)|water sensor)( \d+)?( state)?$"
)
# A detector has other switches too, such as `smoke_detector_battery_low`.
_OTHER_SWITCH = re.compile(
    r"\b(battery|tamper(ed)?|test|selftest|fault|trouble|muted?|silenced?|enabled?|update|online|connectivity"
    r"|connected|preheat|valve|led|motion|occupancy|contact|problem)\b"
)
# In Home Assistant, what is on in one of these domains is a device or a rule, and no danger.
_NO_SENSOR = re.compile(r"(automation|fan|input_boolean|light|script|siren|switch|update|valve)\.")
_QUANTITIES = vocabulary.MEASURANDS | {"battery"}


@lru_cache(2**12)
def is_safety_switch(name: str) -> bool:
    """Whether a true or false value of this name tells of a leak, smoke, gas or carbon monoxide."""
    text = " ".join(words(name))
    ends = [danger.end() for danger in _DANGER.finditer(text)]
    is_danger = _LAST_WORD.search(text) or (ends and not _OTHER_SWITCH.search(text, ends[-1]))
    return bool(is_danger) and not _NO_SENSOR.match(name)


def is_named(name: str, sensor: str, quantity: str) -> bool:
    """Whether a user's NAME means this quantity of this sensor. It may name either, or `sensor/quantity`."""
    ends = key(quantity), leaf(quantity)
    if key(name) in (*ends, key(sensor), *(key(sensor) + end for end in ends)):
        return True
    # Where each series is a sensor, as `sensor.cellar_humidity` is, its name ends with its quantity.
    is_series = key(quantity) in vocabulary.VALUE and key(name) in _QUANTITIES
    return is_series and words(sensor.removesuffix("/state"))[-1:] == [key(name)]


class Limit(NamedTuple):
    name: str
    comparison: str
    bound: float

    @classmethod
    def parse(cls, text: str) -> "Limit":
        if not (match := _LIMIT.fullmatch(text)):
            raise OptionError(
                "{limit} needs a name, > or <, and a number, such as 'humidity>80', not {!r}; "
                "a shell needs the quotes",
                text,
            )
        return cls(match[1], match[2], float(match[3]))

    def __str__(self) -> str:
        return f"{self.name}{self.comparison}{self.bound:.12g}"

    def holds_at(self, least: Any, most: Any) -> Any:
        """For numbers, or for arrays of them."""
        return _COMPARISONS[self.comparison](most if ">" in self.comparison else least, self.bound)

    def broken_by(self, quantity: str, least: float, most: float) -> Why | None:
        view, value = (ABOVE, most) if ">" in self.comparison else (BELOW, least)
        return Why.of(quantity, view, 1, value, self.bound) if self.holds_at(least, most) else None


class Standing(msgspec.Struct, frozen=True):
    """A quantity's last value, and how many epochs ago it came."""

    value: float
    age: Annotated[int, msgspec.Meta(ge=0)] = 0


class Limits:
    """One sensor's switches and limits. It sees every reading, so one between two epochs counts too."""

    def __init__(self, sensor: str, limits: Iterable[str] = ()) -> None:
        self._sensor, self._limits = sensor, [Limit.parse(text) for text in limits]
        self.switches: set[str] = set()
        # The quantities that the score must leave out: the switches, and those read only for a limit.
        self.unlearnt: set[str] = set()
        self._limits_on: dict[str, list[Limit]] = {}
        self._standing: dict[str, Standing] = {}
        # The least and the most of each quantity since the last epoch.
        self._seen: dict[str, tuple[float, float]] = {}
        self._latest: dict[str, Quantity] = {}
        self.begin(None)

    def begin(self, epoch_s: float | None, hold: int = 0) -> None:
        """Say how long an epoch is, and for how many more of them the sensor's values stand."""
        self._hold, self._switch_hold = hold, max(hold, hold_epochs(None, SWITCH_SILENCE_S, epoch_s))

    def add_switch(self, name: str) -> None:
        """From now on, any value of this quantity but 0 is a detection."""
        self.switches.add(name)
        self.unlearnt.add(name)

    def names(self, quantity: str) -> bool:
        """Whether a limit is set on this quantity."""
        return any(is_named(limit.name, self._sensor, quantity) for limit in self._limits)

    @property
    def unmatched(self) -> list[Limit]:
        """The limits that no reading has been held against so far."""
        met = {limit for limits in self._limits_on.values() for limit in limits}
        return [limit for limit in self._limits if limit not in met]

    def to_learn(self, values: Mapping[str, float]) -> dict[str, float]:
        return {name: value for name, value in values.items() if name not in self.unlearnt}

    def see(self, values: Mapping[str, float]) -> None:
        """Take a reading, with NaN for a missing value."""
        for name, value in values.items():
            if not math.isnan(value) and (self._on(name) or name in self.switches):
                least, most = self._seen.get(name, (value, value))
                self._seen[name], self._standing[name] = (
                    (min(least, value), max(most, value)),
                    Standing(value),
                )

    def forget(self, names: Iterable[str] | None = None) -> None:
        """These values, or all, stand no longer. What came since the last epoch still counts once."""
        for name in list(self._standing) if names is None else names:
            self._standing.pop(name, None)

    def end_epoch(self, p: Decimal | None, step: int = 1) -> Decimal | None:
        """The sensor's p-value, given its score's. `step` is the number of epochs since the last."""
        seen, self._seen, self._latest = self._seen, {}, {}
        for name, (least, most) in seen.items():
            value = self._standing.get(name, Standing(most)).value
            self._latest[name] = replace(self._judged(name, least, most), value=value, least=least, most=most)
        for name in [name for name in self._standing if name not in seen]:
            value, age = self._standing[name].value, self._standing[name].age + step
            if age <= self._hold or (name in self.switches and (value or age <= self._switch_hold)):
                self._standing[name], self._latest[name] = (
                    Standing(value, age),
                    self._judged(name, value, value),
                )
            else:
                del self._standing[name]
        if self.why():
            return Decimal(0)
        return Decimal(1) if p is None and self._latest else p

    def why(self) -> Why | None:
        """The switch, or else the limit, that held in the latest epoch."""
        reasons = [quantity.why for quantity in self._latest.values() if quantity.why]
        return min(reasons, key=lambda why: (why.view != ON, why.modality), default=None)

    def added_to(self, scored: dict[str, Quantity]) -> dict[str, Quantity]:
        """The score's quantities of the latest epoch, with the switches and the broken limits."""
        broken = {
            name: replace(scored[name], why=quantity.why, p=0.0)
            for name, quantity in self._latest.items()
            if quantity.why and name in scored
        }
        return self._latest | scored | broken

    def saved(self) -> dict[str, Standing | None]:
        """Each switch, with its value if one stands."""
        return {name: self._standing.get(name) for name in sorted(self.switches)}

    def resume(self, saved: Mapping[str, Standing | None]) -> None:
        for name, standing in saved.items():
            self.add_switch(name)
            if standing:
                self._standing.setdefault(name, standing)

    def _on(self, quantity: str) -> list[Limit]:
        if self._limits and quantity not in self._limits_on:
            named = (limit for limit in self._limits if is_named(limit.name, self._sensor, quantity))
            self._limits_on[quantity] = list(named)
        return self._limits_on.get(quantity, [])

    def _judged(self, name: str, least: float, most: float) -> Quantity:
        is_switch = name in self.switches
        reasons = [Why.of(name, ON, 1, 1, 0)] if is_switch and (least or most) else []
        reasons += filter(None, (limit.broken_by(name, least, most) for limit in self._on(name)))
        usual = Usual(0.0, 0.0, 0.0) if is_switch else None
        return Quantity(usual=usual, why=reasons[0], p=0.0) if reasons else Quantity(usual=usual)
