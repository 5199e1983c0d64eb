"""A live sensor's readings, parsed as the bytes arrive. It reads no socket and no clock."""

import codecs
import csv
import re
from dataclasses import dataclass
from decimal import Decimal

import msgspec

from deploy.inputs import headings, limits, vocabulary
from deploy.inputs.cells import name_of
from deploy.inputs.diagnostics import error_at, quote
from deploy.inputs.formats.decoding import marked_encoding
from deploy.inputs.formats.dialect import DELIMITERS, fit_row, split_line
from deploy.inputs.formats.messages import parse_record
from deploy.inputs.headings import UNNAMED
from deploy.inputs.numbers import MISSING, CellError, find_mark, is_missing, is_number, p_value_of
from deploy.inputs.roles.chooser import Chooser
from deploy.inputs.roles.live import LiveRoles, assign_live
from deploy.inputs.screening import Screen
from deploy.inputs.spec import DataSpec, DecimalMark
from nodes.errors import InputError

_MARK_STARTS = (b"", b"\xef", b"\xef\xbb", b"\xff", b"\xfe")


@dataclass(frozen=True, kw_only=True)
class Row:
    """A p-value, or readings by modality with NaN for a missing one. A bare number may be both."""

    epoch: int | None = None
    p: Decimal | None = None
    values: dict[str, float] | None = None
    # Where it came from, for a message about it.
    origin: str = ""
    line: int = 0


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
    """CSV under a header, bare numbers or JSON lines. A bad line gives an error value, and no more.

    `spec` brings the flags that name columns. With `sensor`, rows that name another are skipped.
    Housekeeping and codes for no reading are left out; `take_notes` tells of them.
    """

    def __init__(
        self,
        origin: str,
        modalities: list[str] | None = None,
        *,
        spec: DataSpec | None = None,
        sensor: str | None = None,
    ) -> None:
        spec = spec or DataSpec()
        self._spec = spec = msgspec.structs.replace(
            spec, modalities=modalities or spec.modalities, layout="long"
        )
        self._origin, self._sensor = origin, sensor
        self._known = headings.known_keys(spec)
        self._only_readings = bool(spec.given("modalities", "calibration", "calibrate"))
        self._lines = _Lines(spec.encoding)
        self._line = 0
        self._header: list[str] | None = None
        self._delimiter = ","
        self._mark = spec.decimal
        # Until a row has been read, a line of words may be a banner, and the next one the header.
        self._started = False
        self._told_of_others = False
        self._screen = Screen(spec)
        self._assigned: tuple[list[str], LiveRoles, bool] | None = None

    def feed(self, chunk: bytes) -> list[Row | InputError]:
        """What the lines that this chunk completes hold."""
        return self._parse_all(self._lines.feed(chunk, final=False))

    def message(self, payload: bytes) -> list[Row | InputError]:
        """What one whole message holds, such as an MQTT payload. Its JSON may run over several lines."""
        if payload.lstrip()[:1] in (b"{", b"["):
            payload = payload.replace(b"\r", b" ").replace(b"\n", b" ")
        return self.feed(payload + b"\n")

    def take_notes(self) -> list[str]:
        """A line for each thing that was first left out since the last call."""
        return [f"{self._origin}: {note}" for note in self._screen.take_notes()]

    @property
    def left_out(self) -> dict[str, str]:
        """The fields that are not scored, each with the reason."""
        return self._screen.left_out

    def finish(self) -> list[Row | InputError]:
        """At the end of the stream: its last line, if that had no line end."""
        return self._parse_all(self._lines.feed(b"", final=True))

    def _parse_all(self, lines: list[str | None]) -> list[Row | InputError]:
        results: list[Row | InputError] = []
        for line in lines:
            self._line += 1
            try:
                if row := self._parse(line):
                    self._started = True
                    results.append(row)
            except (CellError, csv.Error) as error:
                results.append(error_at(self._origin, self._line, error))
        return results

    def _parse(self, line: str | None) -> Row | None:
        if line is None:
            raise CellError(f"the line is over the limit of {limits.MAX_LIVE_LINE_CHARACTERS:,} characters")
        text = line.strip()
        if not text or (text.startswith("#") and not is_missing(text)):
            return None
        if text.startswith("{"):
            return self._record(parse_record(text))
        if text.startswith("["):
            return self._bare(list(parse_record(text).values()), "point")
        if self._take_header(line):
            return None
        if self._header is not None and self._delimiter == " " and not self._started and is_number(text):
            self._header = None
        if self._header is None:
            several = len(self._spec.modalities or []) > 1
            cells = split_line(line, _delimiter_of(line)) if several else [text]
            return self._bare(cells, self._mark or ("comma" if cells[0].startswith("0,") else None))
        cells = split_line(line, self._delimiter) if len(self._header) > 1 else [text.strip('"')]
        if self._delimiter == "," and len(self._header) > 1 and not any(map(str.strip, cells)):
            cells = [""] * len(self._header)
        return self._row(self._header, fit_row(cells, len(self._header), self._header, self._delimiter))

    def _take_header(self, line: str) -> bool:
        delimiter = _delimiter_of(line)
        cells = [cell.strip() for cell in split_line(line, delimiter)]
        words = [cell for cell in cells if cell]
        if not words or not all(re.match(r"[^\W\d]", word) and not is_missing(word) for word in words):
            return False
        # Once rows have come, words are more likely a driver's complaint than a new header.
        if self._started and len(cells) != len(self._header or [UNNAMED]):
            return False
        if self._is_usual(cells) or not (self._started or self._is_usual(self._header or [])):
            self._header, self._delimiter = cells, delimiter
            return True
        return cells == self._header

    def _is_usual(self, header: list[str]) -> bool:
        return not self._known.isdisjoint(map(headings.key, header))

    def _bare(self, cells: list[str], mark: DecimalMark | None) -> Row:
        names = self._spec.modalities or [UNNAMED]
        if len(cells) != len(names):
            raise CellError("give a header first, or name each value of a line with --modalities")
        values = {
            name: self._screen.reading(name, cell, mark) for name, cell in zip(names, cells, strict=True)
        }
        p = None
        if not self._only_readings and 0 <= values[UNNAMED] <= 1:
            p = Decimal(p_value_of(cells[0], mark))
        return Row(p=p, values=values, origin=self._origin, line=self._line)

    def _record(self, record: dict[str, str]) -> Row | None:
        # A key that is left out is a missing value.
        chooser = Chooser(list(record))
        absent = [name for name in self._spec.modalities or [] if not chooser.matches(name)]
        if absent != self._spec.modalities:
            record |= dict.fromkeys(absent, "")
        return self._row(list(record), list(record.values()), is_message=True)

    def _row(self, header: list[str], cells: list[str], is_message: bool = False) -> Row | None:
        columns, holds_p = self._assign(header)
        if not self._is_own(columns, cells):
            return None
        fields = {header[column]: cells[column] for column in columns.values}
        if not holds_p and not (fields := self._screen.measurements(fields, header, is_message)):
            return None
        mark = self._mark or find_mark(fields.values())
        p = values = None
        if holds_p:
            (cell,) = fields.values()
            text = MISSING if self._screen.is_declared(cell, mark) else p_value_of(cell, mark)
            p = None if text == MISSING else Decimal(text)
        else:
            values = {name: self._reading(name, cell, mark) for name, cell in fields.items()}
        row = Row(epoch=self._epoch(columns, cells), p=p, values=values, origin=self._origin, line=self._line)
        # A garbled line can pass for a decimal comma, so only a point is remembered.
        self._mark = "point" if mark == "point" else self._mark
        return row

    def _assign(self, header: list[str]) -> tuple[LiveRoles, bool]:
        if self._assigned is None or self._assigned[0] != header:
            keys = [headings.key(name) for name in header]
            named_p = bool(self._spec.p_column) or any(
                not tier.isdisjoint(keys) for tier in vocabulary.P_VALUE
            )
            holds_p = named_p and not self._only_readings
            columns = assign_live(header, self._spec, holds_p)
            is_doubtful = columns.epoch is not None and keys[columns.epoch] not in headings.CLOCKS | {"seq"}
            if is_doubtful and not (holds_p or self._spec.given("modalities", "epoch_column")):
                name = quote(header[columns.epoch or 0])
                raise CellError(f"is {name} a count or a modality? Say with --modalities")
            self._assigned = header, columns, holds_p
        return self._assigned[1:]

    def _is_own(self, columns: LiveRoles, cells: list[str]) -> bool:
        if self._sensor is None or not columns.sensor:
            return True
        name = name_of("/".join(filter(None, (cells[column].strip() for column in columns.sensor))))
        if name != self._sensor and not self._told_of_others:
            self._told_of_others = True
            raise CellError(
                f"this row is for {quote(name)}, not {quote(self._sensor)}; all such rows are skipped, "
                "unless you say --sensor-column none"
            )
        return name == self._sensor

    def _epoch(self, columns: LiveRoles, cells: list[str]) -> int | None:
        """Only a column called epoch counts the bus's epochs. A timestamp means now."""
        if (column := columns.epoch) is None:
            return None
        if headings.key(columns.header[column]) not in vocabulary.EPOCH[0] and not self._spec.epoch_column:
            return None
        if match := re.fullmatch(r"([0-9]{1,18})(?:\.0+)?", cells[column].strip()):
            return int(match[1])
        if is_missing(cells[column]) or re.match(r"\s*\d+[-/:]\d", cells[column]):
            return None
        raise CellError(f"the epoch {quote(cells[column])} is not a whole number")

    def _reading(self, modality: str, cell: str, mark: DecimalMark | None) -> float:
        try:
            return self._screen.reading(modality, cell, mark)
        except CellError as error:
            raise CellError(f"in the modality {quote(modality)}, {error}") from None


def _delimiter_of(line: str) -> str:
    return next((delimiter for delimiter in DELIMITERS if delimiter in line.strip()), ",")
