"""Faults: what the user writes, resolved against a run's roster and epochs."""

import csv
import difflib
import math
import random
import re
from collections.abc import Iterable, Sequence
from typing import Literal, cast, get_args

import msgspec

from coordinator.bus.config import MAX_LOSS
from coordinator.workload import EpochLabel
from nodes.errors import InputError, OptionError
from nodes.text import listed, parse_duration
from nodes.transport.impairment import NO_FAULTS, LinkFaults

LinkKind = Literal["loss", "burst", "duplicate", "delay", "jitter", "drift", "step"]
EpochKind = Literal["crash", "restart", "pause", "partition", "restart-bus"]
KINDS: tuple[str, ...] = get_args(LinkKind) + get_args(EpochKind)
_MAX_DELAY_S = 60.0
_MAX_BURST = 1000
_MAX_DRIFT = 0.1


class Fault(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One parsed `--fault`."""

    kind: LinkKind | EpochKind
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


def parse_fault(spec: str, roster: Sequence[str], epochs: Sequence[EpochLabel], seed: int) -> Fault:
    try:
        return _parse(spec.strip(), roster, epochs, seed)
    except InputError as error:
        raise OptionError("{faults} {}", error) from None


def _parse(spec: str, roster: Sequence[str], epochs: Sequence[EpochLabel], seed: int) -> Fault:
    where = repr(spec)
    kind, equals, rest = (part.strip() for part in spec.partition("="))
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
    if kind == "step":
        return _clock_step(spec, rest, roster, epochs, seed)
    if kind in get_args(LinkKind):
        amount, colon, names = rest.partition(":")
        sensors = _sensors(names, roster, seed, where) if colon else None
        return _link_fault(cast(LinkKind, kind), spec, amount, sensors, where)
    names, at, when = rest.rpartition("@")
    if not at:
        raise InputError(f"{where}: say who and when, as in {kind}=A,B@3")
    duration_s = None
    if kind in ("pause", "partition") and "+" in when and when.strip() not in map(str, epochs):
        when, _, duration = when.rpartition("+")
        duration_s = parse_duration(duration, where)
    return Fault(
        kind=cast(EpochKind, kind),
        spec=spec,
        sensors=_sensors(names, roster, seed, where),
        epoch=_epoch(when, epochs, where),
        duration_s=duration_s,
    )


def link_faults(faults: Iterable[Fault], name: str | None) -> LinkFaults:
    """One sensor's link; with no name, that of a sensor which no fault names. Later faults win."""
    link = NO_FAULTS
    for fault in faults:
        if fault.epoch is None and (fault.sensors is None or name in fault.sensors):
            changes: dict[str, dict[str, object]] = {
                "loss": {"loss": fault.value},
                "burst": {"burst_loss": fault.value, "burst_length": fault.burst_length},
                "duplicate": {"duplicate": fault.value},
                "delay": {"delay_s": fault.value},
                "jitter": {"jitter_s": fault.value},
                "drift": {"drift": fault.value},
                "step": {"steps": (*link.steps, (fault.step_epoch, fault.value))},
            }
            link = msgspec.structs.replace(link, **changes[fault.kind])
    return link


def worst_loss(faults: Sequence[Fault]) -> float:
    """The share of frames that the worst link is expected to lose."""
    named = {name for fault in faults if fault.epoch is None for name in fault.sensors or ()}
    return min(MAX_LOSS, max(link_faults(faults, name).worst_loss for name in (None, *named)))


def crashed_from(faults: Iterable[Fault]) -> dict[int, frozenset[str]]:
    """For each epoch at which it changes, in order, the sensors that the faults have left dead."""
    dead: frozenset[str] = frozenset()
    changes = {}
    for fault in sorted(faults, key=lambda fault: fault.epoch or 0):
        if fault.epoch and fault.kind in ("crash", "restart"):
            struck = frozenset(fault.sensors or ())
            dead = changes[fault.epoch] = dead | struck if fault.kind == "crash" else dead - struck
    return changes


def faults_on(faults: Iterable[Fault], names: Iterable[str], epoch: int) -> list[str]:
    """The faults that had touched any of these sensors by this epoch."""
    wanted = set(names)
    return [
        fault.spec
        for fault in faults
        if (fault.epoch or fault.step_epoch or 0) <= epoch
        and (fault.sensors is None or not wanted.isdisjoint(fault.sensors))
    ]


def _link_fault(kind: LinkKind, spec: str, amount: str, sensors: list[str] | None, where: str) -> Fault:
    if kind in ("delay", "jitter"):
        seconds = parse_duration(amount, where)
        if seconds > _MAX_DELAY_S:
            raise InputError(f"{where}: at most {_MAX_DELAY_S:g}s")
        return Fault(kind=kind, spec=spec, sensors=sensors, value=seconds)
    if kind == "drift":
        number = amount.strip()
        drift = _number(number[:-3]) / 1e6 if number.endswith("ppm") else math.nan
        if not abs(drift) <= _MAX_DRIFT:
            raise InputError(f"{where}: write drift=100ppm or drift=-100ppm, up to {_MAX_DRIFT * 1e6:.0f}ppm")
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
        return [roster[place] for place in sorted(order[: round(_share(text, 1.0, where) * len(roster))])]
    try:
        names = [name.strip() for name in next(csv.reader([text], skipinitialspace=True))]
    except csv.Error:
        names = []
    if not names:
        raise InputError(f"{where}: name the sensors, as in A,B or 10%")
    for name in names:
        if name not in known:
            raise InputError(f"{where}: there is no sensor {name!r}; the roster is {listed(roster, 5)}")
    return list(dict.fromkeys(names))


def _epoch(text: str, epochs: Sequence[EpochLabel], where: str) -> int:
    text = text.strip()
    for number, label in enumerate(epochs, 1):
        if str(label) == text:
            return number
    raise InputError(f"{where}: there is no epoch {text!r}; they run from {epochs[0]} to {epochs[-1]}")
