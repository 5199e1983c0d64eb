"""Be a sensor from Python. docs/python.md has a whole example."""

import time
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from decimal import Decimal
from pathlib import Path

from msgspec.structs import replace

from nodes import wire
from nodes.errors import InputError
from nodes.own_code import own_code
from nodes.pipeline import Decision
from nodes.scoring.memory import Memory
from nodes.scoring.why import Why
from nodes.source import Source, as_decimal
from nodes.speaking.own import Rule
from nodes.text import iso_time
from nodes.transport.addresses import addresses_of
from nodes.transport.impairment import NO_FAULTS, Impairment
from nodes.transport.keys import load_keys
from nodes.transport.loop import run_sensor

Reader = Callable[[int], float | Decimal | None]
_MOST_CONDITION = 32


def join(
    bus: str,
    name: str,
    read: Reader,
    *,
    keys: Path | str | None = None,
    observer: str | None = None,
    patience_s: float | None = None,
    memory: Memory | None = None,
    condition: Callable[[], str] = str,
    why: Callable[[], Why | None] | None = None,
    rule: str | type[Rule] | None = None,
) -> Generator[Decision, None, None]:
    """Take part in the run on `bus` (HOST:PORT), and yield this sensor's decision on each epoch.

    `read(epoch)` is called as each epoch opens and returns the p-value, or None without a reading.
    The sensor works only while you iterate, so `read` and the loop's body must be quick beside the
    bus's window. It leaves when the run ends or the generator is closed.

    An empty `name` takes the key's name, or else one that the bus picks. `keys` is this sensor's
    file from `hushnet keys`, or their folder. `observer` is where reports go, if not to the bus's host.
    In a run with --memory, the evidence is kept in `memory`, if you pass one to save and restore.
    `condition()` is called after each `read`. The observer is told any word that it returns, such as "blind".
    `why()` is called after a `read` that may lead to a detection; pass a `Calibrator`'s.
    If the bus runs a rule of your own, `rule` is that class, or its FILE.py:CLASS.

    Raises InputError for a bad argument or p-value, and RunError if the bus refuses the sensor or
    has been silent for `patience_s`.
    """
    source = _Checked(read, condition, why)
    return take_part(
        bus, name, source, keys=keys, observer=observer, patience_s=patience_s, memory=memory, rule=rule
    )


def take_part(
    bus: str,
    name: str,
    source: Source,
    *,
    keys: Path | str | None = None,
    observer: str | None = None,
    patience_s: float | None = None,
    memory: Memory | None = None,
    rule: str | type[Rule] | None = None,
) -> Generator[Decision, None, None]:
    """`join`, for a whole `Source`."""
    if name and (problem := wire.name_problem(name)):
        raise InputError(problem)
    addresses = addresses_of(bus, observer)
    own_keys = None if keys is None else load_keys(keys, "sensor", name)
    return _flatten(
        run_sensor(
            name,
            source,
            addresses,
            own_keys,
            Impairment(NO_FAULTS, 0, name),
            patience_s,
            memory=memory,
            own_rule=None if rule is None else own_code(rule, Rule, "rule"),
        )
    )


def _flatten(batches: Generator[list[Decision], None, None]) -> Generator[Decision, None, None]:
    with closing(batches):
        for decisions in batches:
            yield from stamped(decisions)


def stamped(decisions: Sequence[Decision]) -> list[Decision]:
    """The decisions, with the time of day."""
    now = iso_time(time.time())
    return [replace(decision, time=now) for decision in decisions]


class _Checked:
    def __init__(
        self, read: Reader, condition: Callable[[], str], why: Callable[[], Why | None] | None
    ) -> None:
        self._read, self._condition = read, condition
        self.why = why or (lambda: None)

    @property
    def condition(self) -> str:
        word = self._condition()
        if not isinstance(word, str) or len(word) > _MOST_CONDITION:
            raise InputError(f"a condition is text of at most {_MOST_CONDITION} characters, not {word!r}")
        return word

    def p_value(self, epoch: int) -> Decimal | None:
        given = self._read(epoch)
        try:
            p = given if given is None or isinstance(given, Decimal) else as_decimal(given)
            if p is not None and p.is_nan():
                return None
            wire.check_probability(p)
        except (TypeError, ValueError):
            raise InputError(f"epoch {epoch}: {given!r} is not a p-value from 0 to 1") from None
        return p
