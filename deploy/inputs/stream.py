"""Reading one row at a time, from a pipe, a followed file or messages. It reads no socket and no clock.

This part cuts the bytes into rows of named cells, and `Fields` reads those by their description.
"""

import codecs
import csv
import logging
import re
from collections import Counter
from collections.abc import Callable
from functools import partial

from msgspec.structs import replace as with_flags

from deploy.inputs import headings, limits, vocabulary
from deploy.inputs.cells import is_missing
from deploy.inputs.diagnostics import CellError, error_at, listing, quote
from deploy.inputs.fields import Fields
from deploy.inputs.formats.decoding import marked_encoding, payload_problem
from deploy.inputs.formats.dialect import DELIMITERS, fit_row, fits, split_line
from deploy.inputs.formats.messages import parse_record
from deploy.inputs.guess.columns import Chooser
from deploy.inputs.headings import UNNAMED, key
from deploy.inputs.spec import DataSpec
from nodes.errors import InputError
from nodes.live.reading import Parsed, Reading
from nodes.live.statistic import Statistic
from nodes.text import printable

_log = logging.getLogger("hushnet")
_MARK_STARTS = (b"", b"\xef", b"\xef\xbb", b"\xff", b"\xfe")
# Firmware in C often sends the zero that ends its string.
_PADDING = " \t\r\n\0\ufeff"
_MOST_BANNERS = 20

Row = Reading
_Header = tuple[list[str], str]


class _Lines:
    """Bytes in, whole lines out; None stands for a line that is too long."""

    def __init__(self, encoding: str | None) -> None:
        self._encoding = encoding or "utf-8"
        self._decoder: codecs.IncrementalDecoder | None = None
        self._start = b""
        self._partial = ""
        self._discarding = False
        self._after_return = False

    def feed(self, chunk: bytes, final: bool) -> list[str | None]:
        text = self._decode(chunk, final)
        if text:
            # A line ends at its CR, without waiting to see whether LF follows.
            text, self._after_return = text.removeprefix("\n" * self._after_return), text.endswith("\r")
        *ended, rest = re.split(r"\r\n?|\n", text + "\n" * final)
        lines: list[str | None] = []
        for piece in ended:
            if self._hold(piece, lines):
                lines.append(self._partial)
            self._partial, self._discarding = "", False
        self._hold(rest, lines)
        return lines

    def _hold(self, piece: str, lines: list[str | None]) -> bool:
        if not self._discarding and len(self._partial) + len(piece) > limits.MAX_LIVE_LINE_CHARACTERS:
            self._partial, self._discarding = "", True
            lines.append(None)
        if not self._discarding:
            self._partial += piece
        return not self._discarding

    def _decode(self, chunk: bytes, final: bool) -> str:
        if self._decoder is None:
            chunk = self._start = self._start + chunk
            if chunk in _MARK_STARTS and not final:
                return ""
            encoding = marked_encoding(chunk[:4096]) if chunk[:1] >= b"\xef" else None
            self._decoder = codecs.getincrementaldecoder(encoding or self._encoding)("replace")
            self._start = b""
        try:
            return self._decoder.decode(chunk, final).replace("\ufeff", "")
        except UnicodeError:
            return "\ufffd\n"


class StreamParser:
    """CSV under a header, bare numbers or JSON. A bad line or field gives an error value, and no more.

    With `sensor`, lines that name another are skipped. With a `statistic`, the description is that one's.
    """

    def __init__(
        self,
        origin: str,
        modalities: list[str] | None = None,
        *,
        spec: DataSpec | None = None,
        sensor: str | None = None,
        statistic: Statistic | None = None,
    ) -> None:
        spec = spec or DataSpec()
        self._spec = spec = with_flags(spec, modalities=modalities or spec.modalities)
        self._origin, self._sensor = origin, sensor
        self._known = headings.known_keys(spec)
        self._fields = Fields(spec, sensor or "", statistic)
        self._told_of_others = False
        self._start()

    def feed(self, chunk: bytes) -> Parsed:
        """What the lines that this chunk completes hold."""
        return [each for line in self._lines.feed(chunk, False) for each in self._results(self._parse, line)]

    def finish(self) -> Parsed:
        """At the end of a stream: its last line, if that had no end. Another may follow, as logs rotate."""
        last = [each for line in self._lines.feed(b"", True) for each in self._results(self._parse, line)]
        self._start()
        return last

    def message(self, payload: bytes, modality: str | None = None) -> Parsed:
        """What one whole message holds. `modality` names a bare value, as a level of its topic may."""
        encoding = self._spec.encoding or "utf-8"
        if problem := payload_problem(payload, encoding):
            return [InputError(f"{self._origin}: {problem}")]
        text = payload.decode(encoding, "replace").strip(_PADDING)
        text = text[1:-1] if len(text) > 2 and text[0] == text[-1] == '"' else text
        return self._results(partial(self._parse_message, modality), text)

    def take_notes(self) -> list[str]:
        """A line for each thing that was first left out since the last call."""
        return [f"{self._origin}: {note}" for note in self._fields.take_notes()]

    @property
    def left_out(self) -> dict[str, str]:
        """The fields that are not scored, each with the reason."""
        return self._fields.left_out

    def _start(self) -> None:
        self._lines, self._line = _Lines(self._spec.encoding), 0
        # Until a row has come, any line of words may be the header, or only a banner.
        self._banners: list[_Header] | None = []

    def _results(self, parse: Callable[[str], Reading | None], text: str | None) -> Parsed:
        self._line += 1
        row = None
        try:
            if text is None or len(text) > limits.MAX_LIVE_LINE_CHARACTERS:
                raise CellError(
                    f"the line is over the limit of {limits.MAX_LIVE_LINE_CHARACTERS:,} characters"
                )
            row = parse(text)
        except (CellError, csv.Error) as error:
            self._fields.errors.append(str(error))
        errors, self._fields.errors = self._fields.errors, []
        rows = [row._replace(origin=self._origin, line=self._line)] if row else []
        return [*(error_at(self._origin, self._line, error) for error in errors), *rows]

    def _parse_message(self, modality: str | None, text: str) -> Reading | None:
        """It stands alone, and its topic has settled whose it is, whatever id the device gives itself."""
        if text.startswith("{"):
            return self._fields.read(parse_record(text), is_keyed=True)
        if modality is not None:
            self._fields.come_apart = True
            return self._fields.read({modality: text}, is_keyed=True)
        if "\n" in text or "\r" in text or not (is_missing(text) or re.match(r"\[|[-+−.,]*\d", text)):
            raise CellError(f"{quote(text)} is not a reading")
        return self._bare(text)

    def _parse(self, line: str) -> Reading | None:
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
        names = [cell.strip() for cell in split_line(line, delimiter)]
        words = [name for name in names if name]
        if not words or not all(re.match(r"[^\W\d]", word) and not is_missing(word) for word in words):
            return False
        if self._banners is not None:
            self._banners = [*self._banners[-_MOST_BANNERS:], (names, delimiter)]
            return True
        # Once rows have come, words are a driver's complaint, unless they are much like the header.
        old, old_delimiter = self._fields.header or ([], delimiter)
        is_usual = self._known.issuperset(map(key, words)) and vocabulary.SENSOR_NAMES.isdisjoint(
            map(key, words[:1])
        )
        is_like = (bool(old) and set(old) <= set(names)) or (is_usual and len(names) == max(len(old), 1))
        if (
            is_like
            and (delimiter == old_delimiter or len(old) < 2)
            and (delimiter != " " or old_delimiter == " ")
        ):
            self._fields.header = names, delimiter
            return True
        return False

    def _delimited(self, line: str) -> Reading | None:
        if self._banners:
            self._fields.header = self._likeliest_header(line, self._banners)
        if self._fields.header is None:
            return self._bare(line.strip(_PADDING))
        names, delimiter = self._fields.header
        cells = fit_row(_cells_under(line, names, delimiter), len(names), names, delimiter)
        record = dict(zip(names, cells, strict=True))
        if twins := [name for name, count in Counter(names).items() if name and count > 1]:
            raise CellError(f"two columns are called {quote(twins[0])}; rename one")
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
            share = sum(key(name) in self._known or key(name) in old for name in names) / len(names)
            return fits(_cells_under(line, names, delimiter), len(names), names), is_revision, is_table, share

        best = max(reversed([*filter(None, [kept]), *banners]), key=merit)
        does_fit, *_, share = merit(best)
        is_banner = (best[1] == " " and not does_fit) or (
            len(best[0]) == 1 and not share and not self._fields.only_readings
        )
        return None if is_banner else best

    def _bare(self, text: str) -> Reading:
        names = self._spec.modalities or [UNNAMED]
        if text.startswith("["):
            cells = list(parse_record(text).values())
        else:
            cells = split_line(text, self._delimiter_of(text)) if len(names) > 1 else [text]
        if len(cells) != len(names):
            raise CellError("give a header first, or name each value of a line with --modalities")
        return self._fields.read_bare(dict(zip(names, cells, strict=True)))

    def _own(self, record: dict[str, str], is_keyed: bool, is_strict: bool = False) -> Reading | None:
        name = self._fields.sensor_of(record) if self._sensor is not None else None
        if name in (None, self._sensor):
            return self._fields.read(record, is_keyed, is_strict)
        if not self._told_of_others:
            self._told_of_others = True
            raise CellError(
                f"this row is for {quote(name or '')}, not {quote(self._sensor or '')}; "
                "all such rows are skipped, unless you say --sensor-column none"
            )
        return None

    def _delimiter_of(self, line: str) -> str:
        given = self._spec.description and self._spec.description.delimiter
        return given or next((delimiter for delimiter in DELIMITERS if delimiter in line.strip()), ",")


class ReadingParser(StreamParser):
    """A parser whose rows are made to fit one sensor's statistic. It `tells` what it leaves out."""

    def __init__(
        self, spec: DataSpec, statistic: Statistic, name: str, origin: str, tells: bool = True
    ) -> None:
        super().__init__(origin, spec=spec, sensor=name, statistic=statistic)
        self._statistic, self._tells = statistic, tells

    def _results(self, parse: Callable[[str], Reading | None], text: str | None) -> Parsed:
        results: list[Reading | InputError] = []
        for each in super()._results(parse, text):
            try:
                results.append(fitted(each, self._statistic) if isinstance(each, Reading) else each)
            except InputError as error:
                results.append(error)
        for note in self.take_notes() if self._tells else ():
            _log.warning("%s", printable(note))
        return results


def fitted(row: Reading, statistic: Statistic) -> Reading:
    """A row with its values named as the statistic's modalities are. Raises InputError if it does not fit."""
    if not statistic.method.calibrates:
        if row.p is None and not row.is_empty:
            cause = "this is not a p-value from 0 to 1; for raw readings, give --learn or --calibrate"
            raise error_at(row.origin, row.line, cause)
        return row._replace(values=None)
    if row.values is None:
        raise error_at(row.origin, row.line, "this is a p-value, and a calibrated sensor needs readings")
    values, known = _renamed(row.values, statistic.modalities), statistic.modalities
    # A row may leave modalities out, or add some. One that does both is more likely misspelt.
    adds, lacks = not values.keys() <= set(known), not values.keys() >= set(known)
    is_settled = statistic.method.modalities or (statistic.is_ready and values.keys().isdisjoint(known))
    if adds and lacks and is_settled and row.earlier is None:
        cause = f"the row has {listing(list(row.values))}, and the calibration {listing(known)}"
        raise error_at(row.origin, row.line, f"{cause}; give --modalities")
    return row._replace(
        values=values, earlier=row.earlier and [_renamed(each, known) for each in row.earlier]
    )


def _cells_under(line: str, names: list[str], delimiter: str) -> list[str]:
    cells = split_line(line, delimiter) if len(names) > 1 else [line.strip().strip('"')]
    return cells if any(map(str.strip, cells)) else [""] * len(names)


def _renamed(values: dict[str, float], known: list[str]) -> dict[str, float]:
    if values.keys() <= set(known):
        return values
    if len(values) == len(known) == 1 and UNNAMED in (*values, *known):
        return dict(zip(known, values.values(), strict=True))
    chooser = Chooser(list(values))
    names = {found[0]: name for name in known if len(found := chooser.matches(name)) == 1}
    return {names.get(place, name): value for place, (name, value) in enumerate(values.items())}
