"""Which files a folder holds, and whether each stands for a sensor, a quantity or a stretch of time."""

import os
import re
from pathlib import Path
from typing import NamedTuple

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.spec import STDIN, DataSpec
from nodes.errors import InputError
from nodes.inputs import vocabulary
from nodes.inputs.headings import key
from nodes.inputs.wording import listing
from nodes.text import natural_key

_SUFFIX = re.compile(
    r"(?i)\.(csv|tsv|tab|txt|dat|log|lp|lvm|jsonl|ndjson|json|xlsx|xlsm|parquet)(\.gz)?$|\.gz$"
)
_NOT_DATA = re.compile(r"(?i)(readme|licen[cs]e|notes?)(\.|$)")
_DAY = r"(?<!\d)(?P<y>(?:19|20)\d\d)(?P<gap>[-_.]?)(?P<m>0[1-9]|1[0-2])(?P=gap)(?P<d>0[1-9]|[12]\d|3[01])"
_PERIOD = re.compile(
    rf"(?i)(?<!\d)(?:{_DAY}(?:[T_ -]?\d\d(?:[-_.:]?\d\d){{0,2}}Z?)?|\d\d?[-_.]\d\d?[-_.](?:19|20)\d\d"
    r"|(?:19|20)\d\d[-_](?:W\d\d|0[1-9]|1[0-2]))(?!\d)"
    r"|(?<![a-z])(?:day|week|month|part|page|chunk)[-_ ]?\d+|\(\d+\)$"
)


class Source(NamedTuple):
    """What a file stands for, where its columns do not say."""

    path: Path
    sensor: str
    # Whether several columns of values are that sensor's modalities, and not a sensor each.
    is_one_sensor: bool = False
    modality: str | None = None
    # The date in the name of a folder's file.
    day: str | None = None


def list_sources(path: Path, spec: DataSpec, said: Diagnostics) -> list[Source]:
    """The files to read, in natural order. Each of a folder's is taken for a sensor or a quantity."""
    if str(path) == STDIN or not path.is_dir():
        return [Source(path, "stdin" if str(path) == STDIN else _stem(path))]
    files = _files_in(path, spec, said)
    names = _sensor_names(list(map(_stem, files)))
    are_quantities = len(files) > 1 and all(key(name) in vocabulary.MEASURANDS for name in names)
    return [
        Source(file, name, not are_quantities, name if are_quantities else None, _day_of(file))
        for file, name in zip(files, names, strict=True)
    ]


def _files_in(path: Path, spec: DataSpec, said: Diagnostics) -> list[Path]:
    try:
        names = sorted(
            (e.name for e in path.iterdir() if not e.name.startswith((".", "~$"))), key=natural_key
        )
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    others = {Path(other).resolve() for other in (spec.positions, spec.calibration, spec.examples) if other}
    tables = (path / name for name in names if _SUFFIX.search(name) and not _NOT_DATA.match(name))
    if not (files := [file for file in tables if not file.is_dir() and file.resolve() not in others]):
        raise InputError(f"{path}: the folder has no CSV, text, JSON lines, xlsx or Parquet files")
    if left := sorted(set(names) - {file.name for file in files}, key=natural_key):
        said.notes.append(f"{path}: did not read {listing(left)}")
    return files


def by_period(sources: list[Source]) -> list[Source] | None:
    """The same files, if their names show that several are periods of one series, as days are."""
    stems = [_stem(source.path) for source in sources]
    rests = [re.sub(r"^[\W_]+|[\W_]+$", "", _PERIOD.sub("", stem)) for stem in stems]
    if len(set(rests)) == len(set(stems)) or not sources[0].is_one_sensor:
        return None
    if len(set(rests)) == 1:
        return as_periods(sources, rests[0])
    names = _sensor_names(rests)
    return [own._replace(sensor=name or own.sensor) for own, name in zip(sources, names, strict=True)]


def as_periods(sources: list[Source], name: str = "") -> list[Source]:
    """The same files, as parts of one table."""
    return [Source(own.path, name or own.path.resolve().parent.name, day=own.day) for own in sources]


def _stem(path: Path) -> str:
    return _SUFFIX.sub("", path.name)


def _day_of(file: Path) -> str | None:
    found = re.search(_DAY, file.name)
    return found and found.expand(r"\g<y>-\g<m>-\g<d>")


def _sensor_names(stems: list[str]) -> list[str]:
    """The names less the ending that they all share, in whole words: `Node10` and `Node20` keep their 0."""
    shared = os.path.commonprefix([stem[::-1] for stem in stems])[::-1]  # noqa: RUF071
    follows_digits = shared.isalpha() and all(stem.removesuffix(shared)[-1:].isdigit() for stem in stems)
    ending = shared if follows_digits else re.sub(r"^[^\W_]+", "", shared)
    names = [stem.removesuffix(ending) for stem in stems]
    return names if all(names) and len(set(stems)) > 1 else stems
