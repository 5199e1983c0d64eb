"""From a path to a table. The format is told by the content, whatever the file is called."""

import re
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import BinaryIO, TextIO

from deploy.inputs import headings, limits
from deploy.inputs.diagnostics import Diagnostics, error_at
from deploy.inputs.formats.decoding import as_text, open_bytes, peek
from deploy.inputs.formats.delimited import BlockParser, lines_of, read_delimited
from deploy.inputs.formats.jsonlines import read_json, with_json_cells_opened
from deploy.inputs.formats.lineprotocol import is_line_protocol, read_line_protocol
from deploy.inputs.formats.mqttlog import is_mqtt_log, read_mqtt_log
from deploy.inputs.formats.nondata import binary_problem, text_problem
from deploy.inputs.spec import DataSpec, Kind
from deploy.inputs.tables import Table
from nodes.errors import InputError

_PIECE_CHARACTERS = 2**20
# Below this size, importing Arrow takes longer than it saves.
_ARROW_FROM_BYTES = 2**18
_JSON = re.compile(r"\[\s*(\{|\]|\[|(-?[\d.eE+-]+|null)\s*,|[\d.eE+-]+\s*\]\s*$)|(?:(?:#|//|```).*\n\s*)*\{")


def read_table(path: Path, kind: Kind, spec: DataSpec, diagnostics: Diagnostics, *, arrow: bool) -> Table:
    """Without `arrow`, as in a sensor, that library is never imported."""
    origin, known = str(path), headings.known_keys(spec)
    with open_bytes(path) as stream:
        start = peek(stream, 512)
        if problem := binary_problem(start):
            raise InputError(f"{origin}: {problem}")
        if start.startswith(b"PAR1"):
            return _read_parquet(origin, stream, arrow)
        if start.startswith(b"PK\x03\x04"):
            from deploy.inputs.formats.workbook import read_workbook

            return read_workbook(origin, stream, spec.sheet, known)
        with as_text(stream, path, spec.encoding, diagnostics) as text:
            opening = text.read(4096).lstrip("\ufeff \t\n")
            if problem := text_problem(opening):
                raise InputError(f"{origin}: {problem}")
            if _JSON.match(opening):
                return read_json(origin, lambda: _lines(origin, text))
            if is_mqtt_log(opening):
                return read_mqtt_log(origin, _lines(origin, text))
            if is_line_protocol(opening):
                return read_line_protocol(origin, _lines(origin, text))
            is_large = len(peek(stream, _ARROW_FROM_BYTES)) == _ARROW_FROM_BYTES
            parser = _block_parser() if arrow and is_large else None
            return with_json_cells_opened(read_delimited(origin, _pieces(origin, text), known, kind, parser))


def release_memory() -> None:
    """glibc keeps the pieces of a table that was dropped, and NumPy's large arrays cannot use them."""
    if sys.platform == "linux":
        import ctypes

        getattr(ctypes.CDLL(None), "malloc_trim", int)(0)


def _block_parser() -> BlockParser | None:
    """Arrow has no build for some small machines, and text is read without it there."""
    if not find_spec("pyarrow"):
        return None
    from deploy.inputs.formats.arrow import parse_block

    return parse_block


def _read_parquet(origin: str, stream: BinaryIO, arrow: bool) -> Table:
    if not arrow:
        raise InputError(
            f"{origin}: this is Parquet, whose library is too large for a sensor; save it as CSV"
        )
    if not find_spec("pyarrow"):
        raise InputError(f"{origin}: this is Parquet; to read it, run pip install 'hushnet[parquet]'")
    from deploy.inputs.formats.arrow import read_parquet

    return read_parquet(origin, stream)


def _pieces(origin: str, text: TextIO) -> Iterator[str]:
    """The text from its start, in whole lines. A last line that has no end comes by itself."""
    text.seek(0)
    pieces, rest = 0, ""
    while block := text.read(_PIECE_CHARACTERS):
        # Joined files carry a byte-order mark in the middle, and DOS ends one with Ctrl-Z.
        block = rest + block.replace("\ufeff", "").replace("\x1a", "")
        end = block.rfind("\n") + 1
        if max(len(block) - end, block.find("\n")) > limits.MAX_LINE_CHARACTERS:
            text.seek(0)
            number = 1 + sum(text.read(_PIECE_CHARACTERS).count("\n") for _ in range(pieces))
            raise error_at(
                origin, number, f"the line is over the limit of {limits.MAX_LINE_CHARACTERS:,} characters"
            )
        pieces, rest = pieces + 1, block[end:]
        if end:
            yield block[:end]
    if rest:
        yield rest


def _lines(origin: str, text: TextIO) -> Iterator[str]:
    for piece in _pieces(origin, text):
        yield from lines_of(piece)
