"""From a path to a table, in whichever format its content shows."""

import re
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from deploy.inputs import limits
from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.formats import documents, logs, others
from deploy.inputs.formats.delimited import read_delimited
from deploy.inputs.formats.header import guess_dialect, head_of
from deploy.inputs.formats.memory import read_parquet
from deploy.inputs.spec import COLUMN_FIELDS, DataSpec
from deploy.inputs.table import Table
from deploy.inputs.text import PARQUET, ZIP, as_utf8, read_bytes, start_of_long_text
from nodes.errors import InputError
from nodes.inputs import headings
from nodes.inputs.description import Description, Format, Kind
from nodes.inputs.wording import error_at

_BINARY: dict[bytes, Format] = {PARQUET: "parquet", ZIP: "xlsx"}
_KEYED = {
    "json": documents.read_json,
    "mqtt-log": logs.read_mqtt_log,
    "line-protocol": logs.read_line_protocol,
    "name-value": logs.read_named_values,
}
_JSON = re.compile(
    rb"\s*(\[\s*(\{|\]|\[|(-?[\d.eE+-]+|null)\s*,|[\d.eE+-]+\s*\]\s*$)|((#|//|```).*\n\s*)*\{)"
)


def read_table(path: Path, kind: Kind, spec: DataSpec, said: Diagnostics) -> Table:
    """As the description says, or else as the content suggests."""
    # A long table in which nothing is odd, as most are, goes straight to pandas and is never held as text.
    if kind == "readings" and not spec.encoding and (start := start_of_long_text(path)):
        with suppress(InputError, OSError, UnicodeError), path.open("rb") as file:
            return _table_of(str(path), start, kind, spec, said, file)
    return _table_of(str(path), read_bytes(path, limits.MAX_BYTES), kind, spec, said, None)


def _table_of(
    origin: str, content: bytes, kind: Kind, spec: DataSpec, said: Diagnostics, file: BinaryIO | None
) -> Table:
    """With a `file`, `content` is only its start."""
    layout = spec.description or Description()
    named = (getattr(spec, field) for field in (*COLUMN_FIELDS, "p_column"))
    usual = headings.usual_keys(*named, *spec.modalities or ())
    layout = layout.filled_from(Description(format=_BINARY.get(content[:4])))
    if layout.format == "xlsx":
        from deploy.inputs.formats.workbook import read_workbook  # It brings openpyxl.

        return read_workbook(origin, content, spec.sheet, usual, layout)
    if layout.format == "parquet":
        table = read_parquet(origin, content)
        table.layout = layout
        return table
    _refuse_others(origin, content, layout)
    content, torn = as_utf8(content, origin, "utf-8" if file else spec.encoding, said), list[int]()
    _refuse_others(origin, content, layout)
    if b"\0" in content:
        content, torn = others.without_tears(content)
        # A lost p-value would change the number of sensors.
        if torn and (kind == "p-values" or not content.strip()):
            raise error_at(origin, torn[0], others.BINARY)
    layout = layout.filled_from(Description(format=_guess_format(content, kind)))
    if file and layout.format != "delimited":
        raise InputError(f"{origin}: this format is read as a whole")
    if layout.format in _KEYED:
        table = _KEYED[layout.format](origin, content)
    else:
        head = head_of(origin, content, layout.first_row or max(layout.header_rows or [1]))
        layout = guess_dialect(origin, head, usual, layout)
        table = documents.with_json_cells_opened(
            read_delimited(origin, content, head, layout, kind, spec, file)
        )
    table.layout = layout
    table.odd_rows |= {"torn by zero bytes, as a power cut leaves them": torn} if torn else {}
    return table


def _refuse_others(origin: str, content: bytes, layout: Description) -> None:
    """A binary format shows before the content is decoded, and a web page may show only after."""
    if not layout.format and (problem := others.not_a_table(content)):
        raise InputError(f"{origin}: {problem}")


def _guess_format(content: bytes, kind: Kind) -> Format:
    lines = [line[:4096] for _, line in islice(documents.lines_of(content), 50)]
    if _JSON.match(content[:4096]) or 2 * sum(line.startswith('{"') for line in lines) > len(lines):
        return "json"
    logged = list(filter(None, map(logs.logged_message, lines)))
    # A topic and a number may as well be a name and its p-value, or a row under a header.
    may_be_bare = kind == "readings" and bool(logged) and logged[0].string == lines[0]
    count = sum(may_be_bare or found["payload"].startswith("{") for found in logged)
    if 2 * count > len(lines) or re.search(rb"MQTT publish: topic '|\] info: \s*z2m: ", content[:4096]):
        return "mqtt-log"
    if logs.POINT.fullmatch(next((line for line in lines if not line.startswith("CREATE DATABASE")), "")):
        return "line-protocol"
    are_named = 4 * sum(
        bool(logs.named_values(line)) for line in lines if "=" in line or ":" in line
    ) > 3 * len(lines)
    return "name-value" if are_named else "delimited"
