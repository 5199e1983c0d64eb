"""Which files a folder holds, and what each one stands for: a sensor, a period or a modality."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from deploy.inputs import vocabulary
from deploy.inputs.diagnostics import Diagnostics, listing
from deploy.inputs.headings import key
from deploy.inputs.spec import STDIN, DataSpec
from nodes.errors import InputError

_TABLE_SUFFIX = re.compile(
    r"\.(csv|tsv|tab|txt|dat|log|lp|jsonl|ndjson|json|xlsx|xlsm|parquet)(\.gz)?$|\.gz$", re.IGNORECASE
)
_NOT_DATA = re.compile(r"(readme|licen[cs]e|notes?)(\.|$)", re.IGNORECASE)
_DAY = r"(?P<y>(?:19|20)\d\d)(?P<gap>[-_.]?)(?P<m>0[1-9]|1[0-2])(?P=gap)(?P<d>0[1-9]|[12]\d|3[01])"
_PERIOD = re.compile(
    rf"(?<!\d)(?:{_DAY}(?:[T_ -]?\d\d(?:[-_.:]?\d\d){{0,2}}Z?)?|\d\d?[-_.]\d\d?[-_.](?:19|20)\d\d"
    r"|(?:19|20)\d\d[-_](?:W\d\d|0[1-9]|1[0-2]))(?!\d)"
    r"|(?<![a-z])(?:day|week|month|part|page|chunk)[-_ ]?\d+|\(\d+\)$",
    re.IGNORECASE,
)


@dataclass(frozen=True, kw_only=True)
class Source:
    """A file, and what it stands for where its columns do not say."""

    path: Path
    sensor: str
    # Whether several columns of values are that sensor's modalities, and not a sensor each.
    is_one_sensor: bool = False
    # Whether it is one of several periods, whose columns may be either.
    is_period: bool = False
    modality: str | None = None

    @property
    def day(self) -> str | None:
        """The date in the file's name."""
        found = re.search(rf"(?<!\d){_DAY}", self.path.name)
        return found and f"{found['y']}-{found['m']}-{found['d']}"


def list_sources(path: Path, spec: DataSpec, diagnostics: Diagnostics) -> list[Source]:
    """The files to read, in natural order. Each of a folder's is taken for a sensor."""
    if str(path) == STDIN or not path.is_dir():
        return [Source(path=path, sensor="stdin" if str(path) == STDIN else _stem(path))]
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
        raise InputError(f"{path}: the folder has no CSV, text, JSON lines, xlsx or Parquet files")
    if left := sorted(set(entries) - set(files), key=_natural):
        diagnostics.notes.append(f"{path}: did not read {listing([entry.name for entry in left])}")
    names = _sensor_names(list(map(_stem, files)))
    if len(files) > 1 and all(key(name) in vocabulary.MEASURANDS for name in names):
        return [
            Source(path=file, sensor=name, is_period=True, modality=name)
            for file, name in zip(files, names, strict=True)
        ]
    return [Source(path=f, sensor=name, is_one_sensor=True) for f, name in zip(files, names, strict=True)]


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
        replace(source, sensor=name or source.sensor) for source, name in zip(sources, names, strict=True)
    ]


def as_periods(sources: list[Source], name: str = "") -> list[Source]:
    """The same files, as parts of one table."""
    name = name or sources[0].path.resolve().parent.name
    return [Source(path=source.path, sensor=name, is_period=True) for source in sources]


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
