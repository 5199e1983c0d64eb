"""A file, a folder or data in memory, taken through the stages to `Records`.

formats (a table of text) → roles → values → reshape → joining → series (codes, counters, repeats, holding)
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from msgspec.structs import replace as with_flags

from deploy.inputs import vocabulary
from deploy.inputs.diagnostics import ColumnRole, Diagnostics, NoRowsError, error_at, listing, quote
from deploy.inputs.folders import Source, as_periods, by_period, list_sources
from deploy.inputs.formats.files import read_table, release_memory
from deploy.inputs.formats.memory import array_records, frame_table, has_columns
from deploy.inputs.headings import key
from deploy.inputs.housekeeping import describe_left_out
from deploy.inputs.joining import join_parts
from deploy.inputs.numbers import CellError
from deploy.inputs.records import Records
from deploy.inputs.reshape import Part, reshape
from deploy.inputs.roles.assign import assign_roles
from deploy.inputs.roles.chooser import Chooser
from deploy.inputs.roles.roles import EMPTY, LEFT_OUT, Roles
from deploy.inputs.series.codes import blank_codes
from deploy.inputs.series.holding import hold_values
from deploy.inputs.series.idle import leave_out_idle
from deploy.inputs.series.repeats import settle_repeats
from deploy.inputs.spec import STDIN, DataSpec, DecimalMark, Kind
from deploy.inputs.tables import Table, check_size
from deploy.inputs.values import parse_values
from nodes.errors import InputError
from nodes.text import counted

_MANY_BLOCKS = 8
_COLUMN_FLAGS = ("sensor_column", "epoch_column", "label_column", "variable_column")


def read_records(
    path: Path,
    kind: Kind,
    spec: DataSpec,
    diagnostics: Diagnostics,
    *,
    training: bool = False,
    owner: str | None = None,
    like: Records | None = None,
    data: object = None,
    arrow: bool = False,
) -> Records:
    """Sorted by sensor, then epoch, without repeats.

    A `training` file need not have the columns that the flags name, and is read `like` the readings that
    it is for. `owner` is the sensor of a lone file that names none. A sensor reads without `arrow`.
    """
    if data is not None and not has_columns(data):
        records = array_records(data, str(path), kind, spec.modalities)
        return records if kind == "p-values" else blank_codes(records, spec, diagnostics)
    job = _Job(path, kind, spec, training, owner, data, arrow)
    sources = (
        [Source(path=path, sensor=owner or "1")]
        if data is not None
        else list_sources(path, spec, diagnostics)
    )
    reading = _read(job, sources, like.sensor_columns if like else [])
    assert reading.records is not None
    records = reading.records
    diagnostics.absorb(reading.diagnostics)
    left_out = reading.left_out
    if kind == "readings":
        records = blank_codes(records, spec, diagnostics)
        if like is None and not spec.modalities:
            records, idle = leave_out_idle(records, reading.names_series, keep_empty=data is not None)
            left_out |= idle
    _tell_of_left_out(str(path), left_out, diagnostics)
    if reading.holds and spec.repeats is None and spec.epoch_length:
        spec = with_flags(spec, repeats="last")
    records = settle_repeats(records, spec, diagnostics, by_modality=reading.is_pivoted)
    return hold_values(records, spec, diagnostics) if reading.holds else records


@dataclass(frozen=True)
class _Job:
    path: Path
    kind: Kind
    spec: DataSpec
    training: bool
    owner: str | None
    data: object
    arrow: bool


@dataclass
class _Reading:
    """One pass over the files. What it learns may call for another."""

    job: _Job
    sensor_columns: list[str]
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    parts: list[Part] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    roles: list[Roles] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    words: Counter[str] = field(default_factory=Counter)
    said: set[str] = field(default_factory=set)
    mark: DecimalMark | None = None
    holds: bool = False
    records: Records | None = None

    @property
    def names_series(self) -> bool:
        return all(roles.names_series for roles in self.roles)

    @property
    def is_pivoted(self) -> bool:
        return any(roles.variable for roles in self.roles)


def _read(job: _Job, sources: list[Source], sensor_columns: list[str]) -> _Reading:
    periods = by_period(sources) if len(sources) > 1 and sources[0].is_one_sensor else None
    reading = _read_once(job, periods or sources, sensor_columns)
    if periods and any(roles.is_list and not roles.sensor for roles in reading.roles):
        periods, reading = None, _read_once(job, sources, sensor_columns)
    # If one day's file needs two columns to name its sensors, the others must name them alike.
    keys = [roles.shown(roles.sensor) for roles in reading.roles]
    longest = max(keys, key=len)
    if len(longest) > 1 and any(own != longest for own in keys):
        reading = _read_once(job, periods or sources, longest)
    _join(reading)
    if not periods and job.spec.layout != "long" and _are_periods(reading, sources):
        reading = _read_once(job, as_periods(sources), sensor_columns)
        reading.diagnostics.notes.append(
            f"{job.path}: the files follow one another in time, so they were joined; "
            "if each is a sensor, say --layout long"
        )
        _join(reading)
    return reading


def _read_once(job: _Job, sources: list[Source], sensor_columns: list[str]) -> _Reading:
    reading, empty = _Reading(job, sensor_columns), []
    for source in sources:
        try:
            if job.data is None:
                table = read_table(source.path, job.kind, job.spec, reading.diagnostics, arrow=job.arrow)
            else:
                table = frame_table(job.data, str(job.path), job.kind)
            if not len(table):
                raise NoRowsError(f"{table.origin}: there is a header and no rows")
        except NoRowsError as error:
            empty.append(source)
            if len(empty) == len(sources):
                cause = error if len(sources) == 1 else f"{job.path}: its files have no rows"
                raise InputError(f"{cause}, so there are no {job.kind}") from None
            continue
        _add_empty(reading, empty)
        _add(reading, table, source)
        is_large = len(table.blocks) > _MANY_BLOCKS
        del table
        if is_large:
            release_memory()
        rows = sum(len(part.lines) for part in reading.parts)
        check_size(str(job.path), rows, rows * len(reading.parts[-1].modalities))
    _add_empty(reading, empty)
    if empty:
        names = listing([source.path.name for source in empty])
        reading.diagnostics.warnings.append(f"{job.path}: there are no rows in {names}")
    if words := [f"{quote(word)} ({count:,})" for word, count in reading.words.most_common()]:
        reading.diagnostics.notes.append(f"{job.path}: taken for no reading: {', '.join(words)}")
    return reading


def _add_empty(reading: _Reading, empty: list[Source]) -> None:
    """A file with no rows keeps its sensor's place in the roster, where files are sensors."""
    for source in empty:
        if source.is_one_sensor and str(source.path) not in reading.files:
            nothing = np.empty(0, np.int32)
            reading.files.append(str(source.path))
            reading.parts.append(
                Part(
                    names=[source.sensor],
                    sensors=nothing,
                    modalities=[],
                    values=np.empty((0, 0)),
                    epochs=None,
                    labels=None,
                    lines=nothing,
                )
            )


def _add(reading: _Reading, table: Table, source: Source) -> None:
    job = reading.job
    in_folder = source.path != job.path
    # The owner may instead be one column of a wide table.
    if job.owner is not None and job.data is None and not in_folder and job.owner not in (table.header or []):
        source = replace(source, sensor=job.owner, is_one_sensor=True)
    flags = _flags_for(reading, table)
    try:
        roles = assign_roles(table, job.kind, flags, source)
        if reading.roles and bool(roles.clock) != bool(reading.roles[0].clock):
            raise CellError("only some of the folder's files have an epoch column")
    except CellError as error:
        raise error_at(table.origin, table.header_line, error) from None
    reading.holds |= roles.logs_changes if flags.fill is None else flags.fill
    values = parse_values(table, list(roles.values), job.kind, flags)
    first_row = 1 + sum(len(part.lines) for part in reading.parts)
    part = reshape(
        table,
        roles,
        values,
        source if in_folder else replace(source, path=Path(STDIN)),
        holds=reading.holds and bool(roles.clock),
        first_row=first_row,
    )
    reading.parts.append(part)
    reading.files.append(table.origin)
    reading.roles.append(roles)
    reading.words += values.words
    reading.left_out |= roles.left_out
    reading.mark = reading.mark or values.mark
    _tell_of_table(reading, table, roles, values.warnings)


def _flags_for(reading: _Reading, table: Table) -> DataSpec:
    job, header = reading.job, table.header or [f"column {column + 1}" for column in range(table.width)]
    flags = job.spec
    if job.training:
        chooser = Chooser(header)
        named = {
            name: getattr(flags, name) for name in _COLUMN_FLAGS if getattr(flags, name) not in (None, "none")
        }
        flags = flags.without(
            *(n for n, text in named.items() if not all(map(chooser.matches, chooser.split(text))))
        )
    if (
        len(reading.sensor_columns) > 1
        and not flags.sensor_column
        and set(reading.sensor_columns) <= set(header)
    ):
        flags = with_flags(flags, sensor_column=",".join(reading.sensor_columns))
    if job.data is not None and job.kind == "p-values":
        is_long = any(key(name) in tier for name in header for tier in vocabulary.SENSOR + vocabulary.P_VALUE)
        if not (is_long or flags.given("layout", "sensor_column", "p_column")):
            return with_flags(flags, layout="wide")
    return flags


def _join(reading: _Reading) -> None:
    job, first = reading.job, reading.roles[0]
    if any(roles.sensor or roles.names_series for roles in reading.roles):
        for part in reading.parts:
            part.names = part.names if len(part.lines) else []
    if not any(len(part.lines) for part in reading.parts):
        raise InputError(f"{job.path}: all the {job.kind} are missing")
    records = join_parts(
        str(job.path),
        reading.parts,
        reading.files,
        job.spec,
        reading.diagnostics,
        heading=" ".join(first.shown(list(first.clock.values()))),
        mark=reading.mark,
        is_list=first.is_list,
    )
    reading.records = replace(
        records,
        sensor_columns=first.shown(first.sensor),
        labels_epochs=all(roles.is_wide for roles in reading.roles),
    )


def _are_periods(reading: _Reading, sources: list[Source]) -> bool:
    """Whether files that were taken for sensors have much the same columns, and no time in common."""
    records, first = reading.records, reading.roles[0]
    if records is None or not records.has_epochs or len(reading.roles) < 2 or not sources[0].is_one_sensor:
        return False
    if (
        first.sensor
        or first.names_series
        or any(2 * len(set(roles.header) & set(first.header)) <= len(first.header) for roles in reading.roles)
    ):
        return False
    spans = sorted(
        (records.times[s.start], records.times[s.stop - 1])
        for s in records.spans().values()
        if s.stop > s.start
    )
    starts, ends = np.array(spans).T
    return bool((ends > starts).all() and (starts[1:] >= ends[:-1]).all())


def _tell_of_table(reading: _Reading, table: Table, roles: Roles, warnings: list[str]) -> None:
    diagnostics, job = reading.diagnostics, reading.job

    def say(remarks: list[str], remark: str) -> None:
        """Once, however many of a folder's files give cause."""
        if remark not in reading.said:
            reading.said.add(remark)
            remarks.append(
                f"{job.path if len(reading.roles) == 1 and job.path.is_dir() else table.origin}: {remark}"
            )

    description = roles.describe(job.kind)
    if table.skipped:
        description += f"; skipped {counted(table.skipped, 'line')} above the table"
    if table.unit_rows:
        description += f"; skipped {counted(table.unit_rows, 'row')} of units"
    say(diagnostics.notes, description)
    for warning in roles.warnings + warnings:
        say(diagnostics.warnings, warning)
    if not (roles.clock or roles.sensor or roles.variable) and len(np.unique(np.diff(table.lines))) > 1:
        say(diagnostics.warnings, "blank lines were skipped in numbering the rows; write NA for a gap")
    for fate, lines in table.odd_rows.items():
        shown = ", ".join(map(str, lines[:5])) + ", …" * (len(lines) > 5)
        which = f"line {shown} was" if len(lines) == 1 else f"each of {len(lines):,} lines ({shown}) was"
        diagnostics.warnings.append(f"{table.origin}: {which} {fate}")
    for column, (role, reason) in sorted(roles.reasons.items()):
        (name,) = roles.shown([column])
        diagnostics.columns.setdefault(name, ColumnRole(name, role, reason))


def _tell_of_left_out(path: str, left_out: dict[str, str], diagnostics: Diagnostics) -> None:
    if not left_out:
        return
    diagnostics.left_out |= left_out
    for name in left_out.keys() & diagnostics.columns.keys():
        diagnostics.columns[name] = ColumnRole(name, LEFT_OUT, left_out[name])
    can_return = set(left_out.values()) - {EMPTY, "text"}
    note = describe_left_out(left_out) if can_return else describe_left_out(left_out, remedy="")
    diagnostics.notes.append(f"{path}: {note}")
