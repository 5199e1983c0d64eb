"""From the lines and messages that a device sends to a live sensor's readings."""

import logging
import math
import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime

import msgspec
from msgspec.structs import replace

from deploy.inputs.diagnostics import error_at, listing, quote
from deploy.inputs.headings import UNNAMED, key
from deploy.inputs.numbers import is_missing
from deploy.inputs.spec import DataSpec
from deploy.inputs.stream import Row, StreamParser
from nodes.errors import InputError
from nodes.live.reading import Parsed, Reading
from nodes.live.statistic import Statistic
from nodes.text import printable

_log = logging.getLogger("hushnet")
# The fields in which a message says when it was measured, the surest first.
_TIME_KEYS = ("lastseen", "measuredat", "timestamp", "time", "datetime", "ts", "receivedat", "epoch")
# From 2001 to 2286. An earlier time is an uptime, or comes from a clock that was never set.
_LEAST_UNIX_S, _MOST_UNIX_S = 1e9, 1e10
# Firmware in C often sends the zero that ends its string.
_PADDING = " \t\r\n\0\ufeff"


class ReadingParser:
    """A `StreamParser` whose rows are made to fit one sensor's statistic. It `tells` what it leaves out."""

    def __init__(
        self, spec: DataSpec, statistic: Statistic, name: str, origin: str, tells: bool = True
    ) -> None:
        self._statistic, self._origin, self._tells = statistic, origin, tells
        self._lines = StreamParser(origin, spec=spec, sensor=name)
        # A topic has settled whose a message is, whatever id the device gives itself.
        unnamed = None if statistic.method.calibrates else "none"
        self._messages = StreamParser(origin, spec=replace(spec, encoding=None, sensor_column=unnamed))
        self._encoding = spec.encoding or "utf-8"

    def feed(self, chunk: bytes) -> Parsed:
        return self._readings(self._lines, self._lines.feed(chunk))

    def finish(self) -> Parsed:
        return self._readings(self._lines, self._lines.finish())

    def message(self, payload: bytes) -> Parsed:
        text = payload.decode(self._encoding, "replace").strip(_PADDING)
        if len(text) > 2 and text[0] == text[-1] == '"':
            text = text[1:-1]
        # A message stands alone. In a stream, a word such as "online" would be taken for a header.
        if text[:1] not in "{[" and ("\n" in text or "\r" in text or not _is_bare(text)):
            return [InputError(f"{self._origin}: {quote(text)} is not a reading")]
        payload = text.encode()
        taken_at = time_of(payload)
        return [
            each
            if isinstance(each, InputError)
            else each._replace(taken_at=taken_at, epoch=None if _unix_s(each.epoch) else each.epoch)
            for each in self._readings(self._messages, self._messages.message(payload))
        ]

    def _readings(self, parser: StreamParser, rows: Iterable[Row | InputError]) -> list[Reading | InputError]:
        for note in parser.take_notes() if self._tells else ():
            _log.warning("%s", printable(note))
        readings: list[Reading | InputError] = []
        known = self._statistic.modalities
        for row in rows:
            try:
                readings.append(
                    row if isinstance(row, InputError) else reading_of(row, self._statistic, known)
                )
            except InputError as error:
                readings.append(error)
            # The statistic sees none of these until all are parsed.
            if not known and isinstance(first := readings[-1], Reading) and not first.is_empty:
                known = list(first.values or ())
        return readings


def reading_of(row: Row, statistic: Statistic, known: list[str]) -> Reading:
    """A row with its values named as the `known` modalities are. Raises InputError if it does not fit."""
    if not statistic.method.calibrates:
        if row.p is None and row.values and not all(map(math.isnan, row.values.values())):
            cause = "this is not a p-value from 0 to 1; for raw readings, give --learn or --calibrate"
            raise error_at(row.origin, row.line, cause)
        return Reading(row.p, epoch=row.epoch)
    if row.values is None:
        raise error_at(row.origin, row.line, "this is a p-value, and a calibrated sensor needs readings")
    given = list(row.values)
    if not known or set(given) <= set(known):
        return Reading(values=row.values, epoch=row.epoch)
    if len(given) == len(known) == 1 and UNNAMED in given + known:
        return Reading(values={known[0]: row.values[given[0]]}, epoch=row.epoch)
    spelling = {key(name): name for name in known}
    values = {name if name in known else spelling.get(key(name), name): v for name, v in row.values.items()}
    # A row may leave modalities out, or add some. One that does both is more likely misspelt.
    adds, lacks = not values.keys() <= set(known), not values.keys() >= set(known)
    is_settled = statistic.method.modalities or (statistic.is_ready and values.keys().isdisjoint(known))
    if len(values) < len(given) or (adds and lacks and is_settled):
        cause = f"the row has {listing(given)}, and the calibration {listing(known)}; give --modalities"
        raise error_at(row.origin, row.line, cause)
    return Reading(values=values, epoch=row.epoch)


def _is_bare(text: str) -> bool:
    return is_missing(text) or bool(re.match(r"[-+−.,]*\d", text))


def time_of(payload: bytes) -> float | None:
    """The Unix time that a JSON message gives for itself. A time of day with no zone is not used."""
    try:
        fields = {key(name): value for name, value in msgspec.json.decode(payload, type=dict).items()}
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        return None
    return next(filter(None, (_unix_s(fields[name]) for name in _TIME_KEYS if name in fields)), None)


def _unix_s(value: object) -> float | None:
    if not isinstance(value, str | int | float):
        return None
    with suppress(ValueError, OverflowError):
        # In seconds, milliseconds, microseconds or nanoseconds.
        scaled = (float(value) / 1000**power for power in range(4))
        return next((seconds for seconds in scaled if _LEAST_UNIX_S <= seconds < _MOST_UNIX_S), None)
    with suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(str(value))
        return moment.timestamp() if moment.tzinfo and moment.timestamp() >= _LEAST_UNIX_S else None
    return None
