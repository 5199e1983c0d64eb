"""From a path to tables: which files a folder holds, and which format each is in."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from deploy.inputs import headings, limits
from deploy.inputs.decoding import as_text, open_bytes, peek
from deploy.inputs.delimited import read_delimited
from deploy.inputs.diagnostics import Diagnostics, error_at, listing
from deploy.inputs.jsonlines import read_json
from deploy.inputs.spec import DataSpec
from deploy.inputs.tables import Table
from nodes.errors import InputError

_TABLE_SUFFIX = re.compile(
    r"\.(csv|tsv|tab|txt|dat|log|jsonl|ndjson|json|xlsx|xlsm)(\.gz)?$|\.gz$", re.IGNORECASE
)
_NOT_DATA = re.compile(r"(readme|licen[cs]e|notes?)(\.|$)", re.IGNORECASE)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"PAR1": "Parquet",
    b"\x89HDF": "HDF5",
    b"\x93NUMPY": "a NumPy array",
    b"%PDF": "a PDF",
    b"\xfd7zXZ": "compressed with xz",
    b"BZh9": "compressed with bzip2",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
}


def list_files(path: Path, spec: DataSpec, diagnostics: Diagnostics) -> dict[Path, str]:
    """Each file to read, in natural order, with the sensor that it stands for if no column says."""
    if not path.is_dir():
        return {path: _TABLE_SUFFIX.sub("", path.name)}
    try:
        entries = sorted(
            (entry for entry in path.iterdir() if not entry.name.startswith((".", "~$"))), key=_natural
        )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    others = {Path(other).resolve() for other in (spec.positions, spec.calibration, spec.events) if other}
    files = [
        entry
        for entry in entries
        if _TABLE_SUFFIX.search(entry.name)
        and not (_NOT_DATA.match(entry.name) or entry.is_dir() or entry.resolve() in others)
    ]
    if not files:
        raise InputError(f"{path}: the folder has no CSV, text, JSON lines or xlsx files")
    if left := sorted(set(entries) - set(files), key=_natural):
        diagnostics.notes.append(f"{path}: did not read {listing([entry.name for entry in left])}")
    return dict(zip(files, _sensor_names([_TABLE_SUFFIX.sub("", file.name) for file in files]), strict=True))


@contextmanager
def open_table(path: Path, spec: DataSpec, diagnostics: Diagnostics) -> Iterator[Table]:
    """The format is told by the content, whatever the file is called."""
    origin, known = str(path), headings.known_keys(spec)
    with open_bytes(path) as stream:
        start = peek(stream, 8)
        for magic, what in _OTHER_FORMATS.items():
            if start.startswith(magic):
                raise InputError(f"{origin}: this is {what}; save it as CSV, JSON lines or xlsx")
        if start.startswith(b"PK\x03\x04"):
            from deploy.inputs.workbook import open_workbook

            with open_workbook(origin, stream, spec.sheet, known) as table:
                yield table
            return
        with as_text(stream, path, spec.encoding, diagnostics) as text:
            opening = text.read(4096).lstrip("\ufeff \t\n")
            is_array = bool(re.match(r"\[\s*(\{|\]|(-?[\d.eE+-]+|null)\s*,|[\d.eE+-]+\s*\]\s*$)", opening))
            if is_array or re.match(r"(?:(?:#|//|```).*\n\s*)*\{", opening):
                yield read_json(origin, lambda: _lines(origin, text), is_array)
            else:
                yield read_delimited(origin, _lines(origin, text), known)


def _lines(origin: str, text: TextIO) -> Iterator[str]:
    text.seek(0)
    number, rest = 1, ""
    while block := text.read(2**20):
        # Joined files carry a byte-order mark in the middle, and DOS ends one with Ctrl-Z.
        *lines, rest = (rest + block.replace("\ufeff", "").replace("\x1a", "")).split("\n")
        if max(len(rest), len(lines[0]) if lines else 0) > limits.MAX_LINE_CHARACTERS:
            raise error_at(
                origin, number, f"the line is over the limit of {limits.MAX_LINE_CHARACTERS:,} characters"
            )
        number += len(lines)
        yield from [line + "\n" for line in lines]
    if rest:
        yield rest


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
