"""Faults: what the user writes, resolved against a run's roster and epochs."""

import csv
import difflib
import math
import random
import re
from collections.abc import Sequence
from itertools import chain
from typing import Literal, cast, get_args

import msgspec

from coordinator.bus.config import MAX_LOSS
from coordinator.workload import EpochLabel
from nodes.errors import InputError, OptionError
from nodes.settings import Settings
from nodes.text import listed, natural_key, parse_duration
from nodes.transport.impairment import Conduct

LinkKind = Literal["loss", "burst", "duplicate", "delay", "jitter", "latency", "drift", "step"]
EpochKind = Literal["crash", "restart", "pause", "partition", "restart-bus"]
Direction = Literal["up", "down"]
KINDS: tuple[str, ...] = get_args(LinkKind) + get_args(EpochKind) + get_args(Conduct)
OF_FRAMES = ("loss", "burst", "duplicate", "delay", "jitter", "latency")
_MAX_DELAY_S = 60.0
_MAX_BURST = 1000
MAX_DRIFT = 0.1


class Fault(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One parsed `--fault`."""

    kind: LinkKind | EpochKind | Conduct
    spec: str
    # None is every sensor.
    sensors: list[str] | None = None
    # A probability, or seconds.
    value: float = 0.0
    burst_length: float = 1.0
    # The bus's number of the epoch before which it strikes. None for a fault of the links.
    epoch: int | None = None
    # None is for good.
    duration_s: float | None = None
    # The epoch before which a clock steps. It is no barrier, since lifting one sets the clocks.
    step_epoch: int | None = None
    # None is both ways. Up is from the sensor to the bus.
    direction: Direction | None = None

    def strikes(self, name: str | None) -> bool:
        return self.sensors is None or name in self.sensors


def parse_fault(spec: str, roster: Sequence[str], epochs: Sequence[EpochLabel], seed: int) -> Fault:
    try:
        return _parse(spec.strip(), roster, epochs, seed)
    except InputError as error:
        raise OptionError("{faults} {}", error) from None


def _parse(spec: str, roster: Sequence[str], epochs: Sequence[EpochLabel], seed: int) -> Fault:
    where = repr(spec)
    kind, equals, rest = (part.strip() for part in spec.partition("="))
    direction = None
    if (prefix := kind.partition(":"))[1] and prefix[0].strip() in get_args(Direction):
        direction, kind = prefix[0].strip(), prefix[2].strip()
        if kind not in OF_FRAMES:
            raise InputError(f"{where}: only {', '.join(OF_FRAMES)} can act in one direction")
    if spec.partition("@")[0].strip() == "restart-bus":
        return Fault(
            kind="restart-bus", spec=spec, sensors=[], epoch=_epoch(spec.partition("@")[2], epochs, where)
        )
    if kind not in KINDS or kind == "restart-bus" or not equals:
        close = difflib.get_close_matches(kind.lower(), [known for known in KINDS if known != kind], n=1)
        hint = (
            f"did you mean {close[0]}?"
            if close
            else "write loss=0.2, delay=50ms, crash=A,B@3 or restart-bus@3"
        )
        raise InputError(f"{where}: not a fault; {hint}")
    is_lasting = kind in (*OF_FRAMES, "drift", *get_args(Conduct))
    if is_lasting and "@" in rest and not any("@" in name and name in rest for name in roster):
        raise InputError(f"{where}: {kind} acts throughout the run, so it takes no @")
    if kind in get_args(Conduct):
        return Fault(kind=cast(Conduct, kind), spec=spec, sensors=_sensors(rest, roster, seed, where))
    if kind == "step":
        return _clock_step(spec, rest, roster, epochs, seed)
    if kind in get_args(LinkKind):
        fault = _link_fault(cast(LinkKind, kind), spec, rest, roster, seed)
        return msgspec.structs.replace(fault, direction=direction)
    return _strike(cast(EpochKind, kind), spec, rest, roster, epochs, seed)


def _strike(
    kind: EpochKind, spec: str, rest: str, roster: Sequence[str], epochs: Sequence[EpochLabel], seed: int
) -> Fault:
    where = repr(spec)
    names, at, when = rest.rpartition("@")
    if not at:
        raise InputError(f"{where}: say who and when, as in {kind}=A,B@3")
    duration_s = None
    if "+" in when and when.strip() not in map(str, epochs):
        if kind not in ("pause", "partition"):
            raise InputError(f"{where}: there is no epoch {when!r}, and only pause and partition take a +")
        when, _, duration = when.rpartition("+")
        duration_s = parse_duration(duration, where)
    return Fault(
        kind=kind,
        spec=spec,
        sensors=_sensors(names, roster, seed, where),
        epoch=_epoch(when, epochs, where),
        duration_s=duration_s,
    )


def in_order(faults: Sequence[Fault]) -> list[Fault]:
    """An order that does not depend on the user's. Before one epoch, a restart follows a crash."""
    return sorted(faults, key=lambda fault: (fault.epoch or 0, KINDS.index(fault.kind), fault.spec))


def struck_by(faults: Sequence[Fault], kind: Conduct) -> list[str]:
    return sorted(
        {name for each in faults if each.kind == kind for name in each.sensors or ()}, key=natural_key
    )


def blames_liars(causes: Sequence[str]) -> bool:
    """Whether lies added a detection. A run with liars may also be degraded by another fault alone."""
    return any(", where the run withstands " in cause for cause in causes)


def check_conduct(faults: Sequence[Fault], settings: Settings) -> None:
    """Raise InputError for liars that this run cannot have."""
    lying, mute = struck_by(faults, "lie"), struck_by(faults, "mute")
    if both := [name for name in lying if name in mute]:
        raise OptionError("{faults}: a sensor cannot both lie and be mute, as {} would", listed(both))
    if settings.cancel and (lying or mute):
        raise OptionError("{faults} lie and mute are about rungs, and cannot go with the survey of {cancel}")


def crashed_from(faults: Sequence[Fault]) -> dict[int, frozenset[str]]:
    """For each epoch at which it changes, in order, the sensors that the faults have left dead."""
    dead: frozenset[str] = frozenset()
    changes = {}
    for fault in in_order(faults):
        if fault.epoch and fault.kind in ("crash", "restart"):
            struck = frozenset(fault.sensors or ())
            dead = changes[fault.epoch] = dead | struck if fault.kind == "crash" else dead - struck
    return changes


def _link_fault(kind: LinkKind, spec: str, rest: str, roster: Sequence[str], seed: int) -> Fault:
    where, (amount, colon, names) = repr(spec), rest.partition(":")
    sensors = _sensors(names, roster, seed, where) if colon else None
    if kind in ("delay", "jitter", "latency"):
        seconds = parse_duration(amount, where)
        if seconds > _MAX_DELAY_S:
            raise InputError(f"{where}: at most {_MAX_DELAY_S:g}s")
        return Fault(kind=kind, spec=spec, sensors=sensors, value=seconds)
    if kind == "drift":
        number = amount.strip()
        drift = 0.0 if number == "0" else _number(number[:-3]) / 1e6 if number.endswith("ppm") else math.nan
        if not abs(drift) <= MAX_DRIFT:
            raise InputError(f"{where}: write drift=100ppm or drift=-100ppm, up to {MAX_DRIFT * 1e6:.0f}ppm")
        return Fault(kind=kind, spec=spec, sensors=sensors, value=drift)
    if kind != "burst":
        share = _share(amount, MAX_LOSS if kind == "loss" else 1.0, where)
        return Fault(kind=kind, spec=spec, sensors=sensors, value=share)
    amount, _, length_text = amount.partition("x")
    share, length = _share(amount, MAX_LOSS, where), _number(length_text)
    shortest = max(1.0, share / (1 - share))
    if not shortest <= length <= _MAX_BURST:
        raise InputError(
            f"{where}: write burst=SHARExLENGTH, with a length from {shortest:.3g} to {_MAX_BURST}"
        )
    return Fault(kind=kind, spec=spec, sensors=sensors, value=share, burst_length=length)


def _clock_step(
    spec: str, rest: str, roster: Sequence[str], epochs: Sequence[EpochLabel], seed: int
) -> Fault:
    where = repr(spec)
    if not (parts := re.fullmatch(r"(.*)@(.*)([+-])([^+-]*)", rest, re.DOTALL)):
        raise InputError(f"{where}: say who, when and how far, as in step=A,B@3+2s or step=A,B@3-50ms")
    names, when, sign, amount = parts.groups()
    seconds = parse_duration(amount, where) * (-1 if sign == "-" else 1)
    sensors, epoch = _sensors(names, roster, seed, where), _epoch(when, epochs, where)
    return Fault(kind="step", spec=spec, sensors=sensors, value=seconds, step_epoch=epoch)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _share(text: str, most: float, where: str) -> float:
    text = text.strip()
    share = _number(text[:-1]) / 100 if text.endswith("%") else _number(text)
    if not 0 <= share <= most:
        raise InputError(f"{where}: {text!r} is not a share from 0 to {most:g} (or 0% to {most:.0%})")
    return share


def _sensors(text: str, roster: Sequence[str], seed: int, where: str) -> list[str]:
    text, known = text.strip(), set(roster)
    if text in known:
        return [text]
    if text.endswith("%"):
        # One order for the whole run, so that crash=10% and restart=10% mean the same sensors.
        order = random.Random(f"{seed}/victims").sample(range(len(roster)), len(roster))
        share = _share(text, 1.0, where)
        return [roster[place] for place in sorted(order[: max(round(share * len(roster)), share > 0)])]
    try:
        names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]
    except csv.Error:
        names = []
    if not names:
        raise InputError(f"{where}: name the sensors, as in A,B or 1-5 or 10%")
    ranges = ([name] if name in known else _range(name, roster, where) for name in names)
    return list(dict.fromkeys(chain.from_iterable(ranges)))


def _range(text: str, roster: Sequence[str], where: str) -> list[str]:
    """The names that differ only in their numbers, from one to another, as in 1-5 or room-8-room-12."""
    for hyphen in re.finditer("-", text):
        ends = text[: hyphen.start()].strip(), text[hyphen.end() :].strip()
        if set(ends) <= set(roster) and _shape(ends[0]) == _shape(ends[1]):
            first, last = sorted(map(natural_key, ends))
            # Between 1 and 5 there is no 2/1 or 2b.
            alike = [name for name in roster if _shape(name) == _shape(ends[0])]
            return [name for name in alike if first <= natural_key(name) <= last]
    raise InputError(f"{where}: there is no sensor {text!r}; the roster is {listed(roster, 5)}")


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", name)


def _epoch(text: str, epochs: Sequence[EpochLabel], where: str) -> int:
    text = text.strip()
    for number, label in enumerate(epochs, 1):
        if str(label) == text:
            return number
    raise InputError(f"{where}: there is no epoch {text!r}; they run from {epochs[0]} to {epochs[-1]}")
