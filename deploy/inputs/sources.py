"""From a path to tables: which files a folder holds, what each stands for, and what its format is."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from itertools import chain
from pathlib import Path
from typing import BinaryIO, TextIO

from deploy.inputs import headings, limits, vocabulary
from deploy.inputs.description import Description, Format, Source
from deploy.inputs.diagnostics import Diagnostics, error_at, listing
from deploy.inputs.formats.decoding import as_text, binary_problem, open_bytes, peek, text_problem
from deploy.inputs.formats.delimited import BlockParser, head_of, lines_of, read_delimited
from deploy.inputs.formats.keyed import KEYED_FORMATS, with_json_cells_opened
from deploy.inputs.guess.layout import guess_dialect, guess_format, guess_rows
from deploy.inputs.headings import key
from deploy.inputs.spec import STDIN, DataSpec, Kind
from deploy.inputs.tables import Table
from nodes.errors import InputError

_TABLE_SUFFIX = re.compile(
    r"\.(csv|tsv|tab|txt|dat|log|lp|lvm|jsonl|ndjson|json|xlsx|xlsm|parquet)(\.gz)?$|\.gz$", re.IGNORECASE
)
_NOT_DATA = re.compile(r"(readme|licen[cs]e|notes?)(\.|$)", re.IGNORECASE)
_DAY = r"(?P<y>(?:19|20)\d\d)(?P<gap>[-_.]?)(?P<m>0[1-9]|1[0-2])(?P=gap)(?P<d>0[1-9]|[12]\d|3[01])"
_PERIOD = re.compile(
    rf"(?<!\d)(?:{_DAY}(?:[T_ -]?\d\d(?:[-_.:]?\d\d){{0,2}}Z?)?|\d\d?[-_.]\d\d?[-_.](?:19|20)\d\d"
    r"|(?:19|20)\d\d[-_](?:W\d\d|0[1-9]|1[0-2]))(?!\d)"
    r"|(?<![a-z])(?:day|week|month|part|page|chunk)[-_ ]?\d+|\(\d+\)$",
    re.IGNORECASE,
)


def list_sources(path: Path, spec: DataSpec, diagnostics: Diagnostics) -> list[Source]:
    """The files to read, in natural order. Each of a folder's is taken for a sensor."""
    if str(path) == STDIN or not path.is_dir():
        return [Source(path=path, sensor="stdin" if str(path) == STDIN else _stem(path))]
    files = _files_in(path, spec, diagnostics)
    names = _sensor_names(list(map(_stem, files)))
    sources = [Source(file, name, day=_day_in(file)) for file, name in zip(files, names, strict=True)]
    if len(files) > 1 and all(key(name) in vocabulary.MEASURANDS for name in names):
        return [source._replace(modality=source.sensor) for source in sources]
    return [source._replace(is_one_sensor=True) for source in sources]


def _files_in(path: Path, spec: DataSpec, diagnostics: Diagnostics) -> list[Path]:
    try:
        entries = sorted(
            (entry for entry in path.iterdir() if not entry.name.startswith((".", "~$"))), key=_natural
        )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    others = {Path(other).resolve() for other in (spec.positions, spec.calibration, spec.examples) if other}
    files = [
        entry
        for entry in entries
        if _TABLE_SUFFIX.search(entry.name)
        and not (_NOT_DATA.match(entry.name) or entry.is_dir() or entry.resolve() in others)
    ]
    if not files:
        raise InputError(f"{path}: the folder has no CSV, text, JSON lines, xlsx or Parquet files")
    if left := sorted(set(entries) - set(files), key=_natural):
        diagnostics.notes.append(f"{path}: did not read {listing([entry.name for entry in left])}")
    return files


def _day_in(path: Path) -> str | None:
    found = re.search(rf"(?<!\d){_DAY}", path.name)
    return found and f"{found['y']}-{found['m']}-{found['d']}"


def by_period(sources: list[Source]) -> list[Source] | None:
    """The same files, if their names show that several are periods of one series, as days are."""
    stems = [_stem(source.path) for source in sources]
    rests = [re.sub(r"^[\W_]+|[\W_]+$", "", _PERIOD.sub("", stem)) for stem in stems]
    if len(set(rests)) == len(set(stems)):
        return None
    if len(set(rests)) == 1:
        return as_periods(sources, rests[0])
    names = _sensor_names(rests)
    return [
        source._replace(sensor=name or source.sensor) for source, name in zip(sources, names, strict=True)
    ]


def as_periods(sources: list[Source], name: str = "") -> list[Source]:
    """The same files, as parts of one table."""
    name = name or sources[0].path.resolve().parent.name
    return [Source(source.path, name, day=source.day) for source in sources]


def _stem(path: Path) -> str:
    return _TABLE_SUFFIX.sub("", path.name)


def _natural(path: Path) -> tuple[list[int | str], str]:
    parts = re.split(r"([0-9]+)", path.name.casefold())
    return [int(part) if index % 2 else part for index, part in enumerate(parts)], path.name


def _sensor_names(stems: list[str]) -> list[str]:
    """The names less the ending that they all share, in whole words: `Node10` and `Node20` keep their 0."""
    if len(set(stems)) == 1:
        return stems
    shared = os.path.commonprefix([stem[::-1] for stem in stems])[::-1]  # noqa: RUF071
    ending = re.search(r"[\W_].*", shared)
    if not ending and shared.isalpha() and all(stem.removesuffix(shared)[-1:].isdigit() for stem in stems):
        ending = re.search(r".+", shared)
    names = [stem.removesuffix(ending[0]) for stem in stems] if ending else stems
    return names if all(names) else stems


_BINARY_FORMATS: dict[bytes, Format] = {b"PAR1": "parquet", b"PK\x03\x04": "xlsx"}
_PIECE_CHARACTERS = 2**20
# Below this size, importing Arrow takes longer than it saves.
_ARROW_FROM_BYTES = 2**18


def read_table(path: Path, kind: Kind, spec: DataSpec, diagnostics: Diagnostics, *, arrow: bool) -> Table:
    """As the description says, or else as the content suggests. Without `arrow` that is never imported."""
    origin, known, given = str(path), headings.known_keys(spec), spec.description or Description()
    with open_bytes(path) as stream:
        start = peek(stream, 512)
        if not given.format and (problem := binary_problem(start)):
            raise InputError(f"{origin}: {problem}")
        layout = given.filled_from(Description(format=_BINARY_FORMATS.get(start[:4])))
        if layout.format == "xlsx":
            from deploy.inputs.formats.workbook import read_workbook

            return read_workbook(origin, stream, spec.sheet, lambda rows: guess_rows(rows, known, layout))
        if layout.format == "parquet":
            return replace(_read_parquet(origin, stream, arrow), layout=layout)
        is_large = len(peek(stream, _ARROW_FROM_BYTES)) == _ARROW_FROM_BYTES
        with as_text(stream, path, spec.encoding, diagnostics) as text:
            opening = text.read(4096).lstrip("\ufeff \t\n")
            if not layout.format and (problem := text_problem(opening)):
                raise InputError(f"{origin}: {problem}")
            layout = layout.filled_from(Description(format=guess_format(opening, kind)))
            pieces = partial(_pieces, origin, text)
            if layout.format in KEYED_FORMATS:
                table = KEYED_FORMATS[layout.format](
                    origin, lambda: chain.from_iterable(map(lines_of, pieces()))
                )
            else:
                head = head_of(pieces(), layout.first_row or max(layout.header_rows or [1]))
                layout = guess_dialect(origin, head, known, layout)
                parser = _block_parser() if arrow and is_large else None
                table = with_json_cells_opened(read_delimited(origin, pieces, layout, kind, parser))
    table.layout = layout
    return table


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
