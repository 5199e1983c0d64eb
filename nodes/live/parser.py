"""Reading one row at a time, from a pipe, a followed file or messages. It reads no socket and no clock.

This part cuts the bytes into rows of named cells, and `Fields` reads those by their description.
"""

import codecs
import json
import logging
import re
from collections import Counter
from collections.abc import Callable
from functools import partial

from nodes.inputs import vocabulary
from nodes.inputs.cells import is_missing
from nodes.inputs.description import UNNAMED, Hints
from nodes.inputs.headings import key, usual_keys
from nodes.inputs.lines import DELIMITERS, fits, misfit, parse_record, split_line
from nodes.inputs.wording import CellError, error_at, quote
from nodes.live.fields import Fields
from nodes.live.reading import Parsed, Reading
from nodes.live.statistic import Statistic
from nodes.scoring.limits import is_safety_switch
from nodes.text import printable

MAX_LINE_CHARACTERS = 64 * 2**10

_log = logging.getLogger("hushnet")
# Firmware in C often sends the zero that ends its string.
_PADDING = " \t\r\n\0\ufeff"
_MOST_BANNERS = 20
# The names of the cells, and their delimiter.
_Header = tuple[list[str], str]


class _Lines:
    """Bytes in, whole lines out. A line that is too long comes out early, and the rest of it is dropped."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding, self._start = encoding, b""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._partial, self._is_dropping, self._after_return = "", False, False

    def feed(self, chunk: bytes, final: bool) -> list[str]:
        if text := self._decode(chunk, final):
            # A line ends at its CR, without waiting to see whether LF follows.
            text, self._after_return = text.removeprefix("\n" * self._after_return), text.endswith("\r")
        *lines, self._partial = re.split(r"\r\n?|\n", self._partial + text + "\n" * final)
        if self._is_dropping and lines:
            lines, self._is_dropping = lines[1:], False
        if len(self._partial) > MAX_LINE_CHARACTERS:
            lines += [] if self._is_dropping else [self._partial]
            self._partial, self._is_dropping = "", True
        return lines

    def _decode(self, chunk: bytes, final: bool) -> str:
        if self._decoder is None:
            chunk = self._start = self._start + chunk
            # A stream is too short for a detector, but it may declare itself in its first four bytes.
            may_declare = chunk[:1] >= b"\xef"
            if not final and (not chunk or (may_declare and len(chunk) < 4)):
                return ""
            encoding = self._encoding or (json.detect_encoding(chunk) if may_declare else "utf-8")
            self._decoder = codecs.getincrementaldecoder(encoding)("replace")
        try:
            return self._decoder.decode(chunk, final).replace("\ufeff", "")
        except UnicodeError:
            return "\ufffd\n"


class ReadingParser:
    """CSV under a header, bare numbers or JSON, as rows that fit the statistic of the sensor `name`.

    A bad line or field gives an error value, and no more. The parser logs what it leaves out, if it `tells`.
    """

    def __init__(
        self, hints: Hints, statistic: Statistic, name: str, origin: str, tells: bool = True
    ) -> None:
        self._hints, self._name, self._origin, self._tells = hints, name, origin, tells
        self._usual = usual_keys(
            hints.sensor_column, hints.epoch_column, hints.p_column, *hints.modalities or ()
        )
        self._fields = Fields(hints, name, statistic)
        self._told_of_others = False
        self._start()

    def feed(self, chunk: bytes) -> Parsed:
        """What the lines that this chunk completes hold."""
        return [each for line in self._lines.feed(chunk, False) for each in self._results(self._line, line)]

    def finish(self) -> Parsed:
        """At the end of a stream: its last line, if that had no end. Another may follow, as logs rotate."""
        last = [each for line in self._lines.feed(b"", True) for each in self._results(self._line, line)]
        self._start()
        return last

    def message(self, payload: bytes, modality: str | None = None) -> Parsed:
        """What one whole message holds. `modality` is the level of its topic that says what it is of."""
        text = payload.decode(self._hints.encoding or "utf-8", "replace")
        if re.search(r"[\0-\x08\x0e-\x1f]|^\ufffd", text.rstrip("\0")):
            kinds = (kind for start, kind in vocabulary.BINARY_PAYLOADS.items() if re.match(start, payload))
            cause = f"the payload is binary: {next(kinds, 'not text')}"
            return [error_at(self._origin, 0, f"{cause}; have a gateway decode such messages to JSON")]
        text = text.strip(_PADDING)
        text = text[1:-1] if len(text) > 2 and text[0] == text[-1] == '"' else text
        return self._results(partial(self._message, modality), text)

    def _start(self) -> None:
        self._lines, self._number = _Lines(self._hints.encoding), 0
        # Until a row has come, any line of words may be the header, or only a banner.
        self._banners: list[_Header] | None = []

    def _results(self, parse: Callable[[str], Reading | None], text: str) -> Parsed:
        self._number += 1
        rows, errors = [], self._fields.errors
        try:
            if len(text) > MAX_LINE_CHARACTERS:
                raise CellError("the line is over the limit of {:,} characters", MAX_LINE_CHARACTERS)
            if row := parse(text):
                rows.append(row._replace(origin=self._origin, line=self._number))
        except CellError as error:
            errors.append(error)
        self._fields.errors = []
        for note in self._fields.take_notes() if self._tells else ():
            _log.warning("%s", printable(f"{self._origin}: {note}"))
        return [*(error_at(self._origin, self._number, error) for error in errors), *rows]

    def _message(self, modality: str | None, text: str) -> Reading | None:
        """A message's topic has settled whose it is, whatever id the device gives itself."""
        self._fields.come_apart |= modality is not None
        if text.startswith("{"):
            record = parse_record(text)
            # Two channels may send the same fields, so each field gets its topic's name too.
            if modality is not None and self._fields.are_readings:
                record = {_within(modality, name): cell for name, cell in record.items()}
            return self._fields.read(record, is_keyed=True, is_message=True)
        # A p-value stays one, though its sensor is called `leak`.
        if modality is not None and (self._fields.are_readings or not is_safety_switch(modality)):
            return self._fields.read({modality: text}, is_keyed=True, is_message=True)
        if "\n" in text or "\r" in text or not (is_missing(text) or re.match(r"\[|[-+−.,]*\d", text)):
            raise CellError("{} is not a reading", quote(text))
        return self._bare(text)

    def _line(self, line: str) -> Reading | None:
        text = line.strip(_PADDING)
        if not text or (text.startswith("#") and not is_missing(text)):
            return None
        if text.startswith("{"):
            row = self._own(parse_record(text), is_keyed=True)
        elif text.startswith("["):
            row = self._bare(text)
        elif self._takes_header(line):
            return None
        else:
            row = self._delimited(line)
        self._banners = None
        return row

    def _takes_header(self, line: str) -> bool:
        delimiter = self._delimiter_of(line)
        names = split_line(line, delimiter)
        words = list(filter(None, names))
        if not words or not all(re.match(r"[^\W\d]", word) and not is_missing(word) for word in words):
            return False
        if self._banners is not None:
            self._banners = [*self._banners[-_MOST_BANNERS:], (names, delimiter)]
            return True
        # Once rows have come, words are a driver's complaint, unless they are much like the header.
        old, old_delimiter = self._fields.header or ([], delimiter)
        is_usual = self._usual.issuperset(map(key, words)) and key(words[0]) not in vocabulary.SENSOR_NAMES
        is_like = (old and set(old) <= set(names)) or (is_usual and len(names) == max(len(old), 1))
        if is_like and (delimiter == old_delimiter or (len(old) < 2 and delimiter != " ")):
            self._fields.revise(header=names, delimiter=delimiter)
            return True
        return False

    def _delimited(self, line: str) -> Reading | None:
        if self._banners:
            header = self._likeliest_header(line, self._banners)
            self._fields.revise(header=header and header[0], delimiter=header and header[1])
        if self._fields.header is None:
            return self._bare(line.strip(_PADDING))
        names, delimiter = self._fields.header
        if not fits(cells := _cells_under(line, names, delimiter), names):
            raise misfit(cells, names)
        if twins := [name for name, count in Counter(names).items() if name and count > 1]:
            raise CellError("two columns are called {}; rename one", quote(twins[0]))
        record = dict(zip(names, cells + [""] * len(names), strict=False))
        # Between spaces, a word among numbers more likely belongs to a remark.
        return self._own(record, is_keyed=False, is_strict=delimiter == " ")

    def _likeliest_header(self, line: str, banners: list[_Header]) -> _Header | None:
        """Of those that fit the first row, the one most like the header from before, or the most usual."""
        kept = self._fields.header
        old = set(map(key, kept[0] if kept else ()))

        def merit(header: _Header) -> tuple[bool, bool, bool, float]:
            names, delimiter = header
            is_table = len(names) > 1 and delimiter != " "
            is_revision = is_table and header != kept and not old.isdisjoint(map(key, names))
            share = sum(key(name) in self._usual or key(name) in old for name in names) / len(names)
            return fits(_cells_under(line, names, delimiter), names), is_revision, is_table, share

        best = max(reversed([*filter(None, [kept]), *banners]), key=merit)
        does_fit, *_, share = merit(best)
        is_lone_word = len(best[0]) == 1 and not share and not self._fields.are_readings
        return None if is_lone_word or (best[1] == " " and not does_fit) else best

    def _bare(self, text: str) -> Reading:
        names = self._hints.modalities or [UNNAMED]
        if text.startswith("["):
            cells = list(parse_record(text).values())
        else:
            cells = split_line(text, self._delimiter_of(text)) if len(names) > 1 else [text]
        if len(cells) != len(names):
            raise CellError("give a header first, or name each value of a line with {modalities}")
        return self._fields.read_bare(dict(zip(names, cells, strict=True)))

    def _own(self, record: dict[str, str], is_keyed: bool, is_strict: bool = False) -> Reading | None:
        if (name := self._fields.sensor_of(record)) is None or name == self._name:
            return self._fields.read(record, is_keyed, is_strict)
        if self._told_of_others:
            return None
        self._told_of_others = True
        cause = "this row is for {}, not {}; all such rows are skipped, unless you say {sensor_column} none"
        raise CellError(cause, quote(name), quote(self._name))

    def _delimiter_of(self, line: str) -> str:
        given = self._hints.description and self._hints.description.delimiter
        return given or next((delimiter for delimiter in DELIMITERS if delimiter in line.strip()), ",")


def _within(topic: str, field: str) -> str:
    if key(field) in vocabulary.MESSAGE_TIMES:
        return field
    return topic if field in ("value", "state", topic) else f"{topic}.{field}"


def _cells_under(line: str, names: list[str], delimiter: str) -> list[str]:
    cells = split_line(line, delimiter) if len(names) > 1 else [line.strip().strip('"')]
    return cells if any(cells) else [""] * len(names)
