"""A file, a folder or data in memory, described where the user has not, and read into `Records`.

a table of cells → its description → values → a row for each sensor and time → codes, repeats and totals
"""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from msgspec.structs import replace as with_options

from deploy.inputs.corrections import apply_total, without_codes, without_empty
from deploy.inputs.diagnostics import Diagnostics, NoRowsError
from deploy.inputs.epochs import hold_values, on_regular_epochs, with_stamps
from deploy.inputs.folders import Source, as_periods, by_period, list_sources
from deploy.inputs.formats.memory import memory_table
from deploy.inputs.guess.roles import guess_roles
from deploy.inputs.joining import common_description, join_parts
from deploy.inputs.journals import journals_in, table_of
from deploy.inputs.limits import check_size
from deploy.inputs.records import Records
from deploy.inputs.repeats import settle_repeats
from deploy.inputs.reshape import Part, Roles, reshape
from deploy.inputs.sources import read_table
from deploy.inputs.spec import COLUMN_FIELDS, ROLE_FIELDS, DataSpec
from deploy.inputs.table import Table
from deploy.inputs.values import read_values
from deploy.inputs.watched import IGNORED, with_switches, without_ignored
from nodes.errors import InputError, OptionError, remark
from nodes.inputs import headings, vocabulary
from nodes.inputs.description import (
    EMPTY,
    ONLY_RISES,
    TEXT,
    UNDESCRIBED,
    UNNAMED,
    DecimalMark,
    Description,
    Kind,
)
from nodes.inputs.totals import describe_total, guess_totals
from nodes.inputs.wording import CellError, at_line, listing, quote
from nodes.text import counted


@dataclass(frozen=True)
class Request:
    path: Path
    kind: Kind
    spec: DataSpec
    # What takes the place of the file, if it is in memory.
    data: object = None
    # A calibration, or a file of examples, need not have the columns that the options name.
    is_training: bool = False
    # The sensor of a lone file that names none.
    owner: str | None = None
    # The readings that a training file is for, and is read like.
    like: Records | None = None


def read_records(request: Request, said: Diagnostics) -> Records:
    """Sorted by sensor, then epoch, without repeats."""
    if request.data is None and (kept := journals_in(request.path)):
        if request.kind == "p-values":
            raise OptionError("{}: a live run keeps readings, so give its folder to {readings}", request.path)
        # Its sensors have dealt with codes and totals already.
        settled = with_options(request.spec, description=Description(no_reading=[], totals=[]))
        request = replace(request, data=table_of(kept), spec=settled)
    try:
        files, records = _read_files(request, said)
        said.absorb(files.said)
        spec = request.spec
        if files.holds and spec.epoch_length:
            spec = with_options(spec, repeats=spec.repeats or "last")
        if request.kind == "readings":
            records = without_ignored(records, spec, request.is_training)
        records = with_stamps(records, spec, said)
        if request.kind == "p-values":
            return files.settle(records, spec, said)
        return _corrected(with_switches(without_codes(records, spec, said)), files, spec, said)
    except MemoryError:
        raise InputError(f"{request.path}: there is not enough memory to read it; split it by time") from None


def _corrected(records: Records, files: "_Files", spec: DataSpec, said: Diagnostics) -> Records:
    """Readings less what measures nothing, one to an epoch, and with totals as their increments."""
    request, totals = files.request, records.description.totals
    are_series = all(roles.names_series for roles in files.roles)
    if request.like is not None:
        totals = [total for total in request.like.description.totals or () if total.scored]
    elif not spec.modalities and request.data is None:
        records = without_empty(records, are_series, EMPTY)
    if totals is None:
        totals = guess_totals(records.series(), records.modalities, are_series, bool(spec.modalities))
    # The totals that are left out go first, as they would tell apart two copies of a reading.
    for total in (idle := [total for total in totals if not total.scored]):
        apply_total(records, total, 0)
    records = without_empty(records, are_series, ONLY_RISES) if idle else records
    _tell_of_left_out(records, said)
    records = files.settle(records, spec, said)
    for total in (total for total in totals if total.scored and total.modality in records.modalities):
        apply_total(records, total, 0 if request.is_training else spec.calibrate or 0)
        said.notes.append(f"{records.path}: {describe_total(total)}")
    return replace(records, description=with_options(records.description, totals=totals))


def _tell_of_left_out(records: Records, said: Diagnostics) -> None:
    if new := [name for name, why in records.left_out.items() if why == UNDESCRIBED]:
        said.warnings.append(f"{records.path}: not scored, as the description lacks them: {listing(new)}")
    if rest := {name: why for name, why in records.left_out.items() if why != UNDESCRIBED}:
        can_return = not {EMPTY, TEXT, IGNORED} >= {*rest.values()}
        said.notes.append(f"{records.path}: {headings.describe_left_out(rest, can_return)}")


def _read_files(request: Request, said: Diagnostics) -> tuple["_Files", Records]:
    """What one pass over a folder learns may call for another."""
    path, keys = request.path, request.like.description.having("sensor") if request.like is not None else []
    sources = [Source(path, request.owner or "1")]
    sources = list_sources(path, request.spec, said) if request.data is None else sources
    periods = by_period(sources)
    files = _Files(request, periods or sources, keys)
    if periods and any(roles.is_list and not roles.sensor for roles in files.roles):
        periods, files = None, _Files(request, sources, keys)
    # If one day's file needs two columns to name its sensors, the others must name them alike.
    found = [roles.description.having("sensor") for roles in files.roles]
    if len(longest := max(found, key=len)) > 1 and any(own != longest for own in found):
        files = _Files(request, periods or sources, longest)
    records = files.joined()
    are_sensors = not periods and sources[0].is_one_sensor
    if not are_sensors or request.spec.layout == "long" or not _follow(records, files.roles):
        return files, records
    files = _Files(request, as_periods(sources), keys)
    advice = remark("if each is a sensor, say {layout} long")
    files.said.notes.append(f"{path}: the files follow one another in time, so they were joined; {advice}")
    return files, files.joined()


def _follow(records: Records, roles: list[Roles]) -> bool:
    """Whether files that were taken for sensors have much the same columns, and no time in common."""
    first, *others = roles
    if not (records.has_epochs and others) or first.sensor or first.names_series:
        return False
    spans = np.array(
        sorted(
            records.times[[own.start, own.stop - 1]].tolist()
            for own in records.spans().values()
            if own.stop > own.start
        )
    )
    are_alike = all(2 * len(set(each.header) & set(first.header)) > len(first.header) for each in others)
    return bool(are_alike and (spans[:, 1] > spans[:, 0]).all() and (spans[1:, 0] >= spans[:-1, 1]).all())


class _Files:
    """One pass over the files. `keys` name the sensor, where another file has shown that it takes several."""

    def __init__(self, request: Request, sources: list[Source], keys: list[str]) -> None:
        self.request, self._keys = request, keys
        self.said, self.roles, self.holds = Diagnostics(), list[Roles](), False
        self._parts, self._decimals, self._rows = dict[str, Part](), list[str](), 0
        self._words, self._told = Counter[str](), set[str]()
        self._mark: DecimalMark | None = None
        empty = []
        for source in sources:
            try:
                self._add(source)
            except NoRowsError as error:
                empty.append(source.path.name)
                if len(empty) == len(sources):
                    cause = error if len(sources) == 1 else f"{request.path}: its files have no rows"
                    raise InputError(f"{cause}, so there are no {request.kind}") from None
                # An empty file keeps its sensor's place in the roster.
                self._parts[str(source.path)] = Part([source.sensor] if source.is_one_sensor else [])
        if empty:
            self.said.warnings.append(f"{request.path}: there are no rows in {listing(empty)}")
        if words := [f"{quote(word)} ({count:,})" for word, count in self._words.most_common()]:
            self.said.notes.append(f"{request.path}: taken for no reading: {', '.join(words)}")

    def joined(self) -> Records:
        path, parts = str(self.request.path), self._parts
        if not self._rows:
            raise InputError(f"{path}: all the {self.request.kind} are missing")
        if any(roles.sensor or roles.names_series for roles in self.roles):
            parts = {file: part for file, part in parts.items() if len(part.rows)}
        description = common_description([roles.description for roles in self.roles])
        records = join_parts(path, parts, description, self._mark, self.request.spec, self.said)
        only_watched = {series for roles in self.roles for series in roles.only_watched}
        return replace(
            records,
            unlearnt=frozenset((s, m) for own, m in only_watched for s in ([own] if own else records.names)),
            decimals=self._decimals,
            labels_epochs=all(roles.is_wide for roles in self.roles),
            left_out={name: why for roles in self.roles for name, why in roles.left_out.items()},
        )

    def settle(self, records: Records, spec: DataSpec, said: Diagnostics) -> Records:
        records = settle_repeats(records, spec, said, any(roles.variable for roles in self.roles))
        if self.holds and (spec.by_extremes or (spec.would_learn and self.request.kind == "readings")):
            records, spec = on_regular_epochs(replace(records, is_held=True), spec, said)
        return hold_values(records, spec, said) if self.holds else records

    def _add(self, source: Source) -> None:
        request, spec = self.request, self.request.spec
        if request.data is None:
            table = read_table(source.path, request.kind, spec, self.said)
        else:
            table = memory_table(request.data, str(request.path), request.kind, spec.modalities)
            table.layout = table.layout.filled_from(spec.description or Description())
        if not len(table):
            raise NoRowsError(f"{table.origin}: there is a header and no rows")
        # The owner may instead be one column of a wide table.
        is_lone_file = request.data is None and source.path == request.path
        if is_lone_file and request.owner not in (None, *table.headings):
            source = source._replace(sensor=request.owner or "", is_one_sensor=True)
        with at_line(table.origin, table.header_line):
            roles, warnings = self._describe(table, source)
        # Under `extremes` a sensor holds values for a limited time itself, as it does live.
        if spec.hold_s is None or not spec.by_extremes:
            self.holds |= roles.description.rows == "changes" if spec.holds is None else spec.holds
        decimals = self._decimals if request.kind == "p-values" else None
        values = read_values(table, list(roles.values), spec, decimals)
        part = reshape(table, roles, values, source, self.holds and bool(roles.clock), self._rows + 1)
        self._rows += len(part.rows)
        check_size(str(request.path), self._rows, self._rows * len(part.modalities))
        self._parts[table.origin], self._mark = part, self._mark or values.mark
        self._words += values.words
        self.roles.append(roles)
        if table.header or request.data is None:
            self._tell(table, roles, warnings + values.warnings)

    def _describe(self, table: Table, source: Source) -> tuple[Roles, list[str]]:
        description, warnings = table.layout, list[str]()
        is_array = self.request.data is not None and table.header is None
        if description.columns is None or (self.request.spec.given(*ROLE_FIELDS) and not is_array):
            guessed, warnings = guess_roles(table, self.request.kind, self._spec_for(table.headings), source)
            description = with_options(description, columns=None, series=None).filled_from(guessed)
        roles = Roles(description, table, self.request.spec.has_limit_on)
        lacking = [n for n in description.having("sensor", "epoch", "variable") if n not in roles.header]
        if lacking and source.path == self.request.path:
            cause = "the description has {}, and the columns are {}"
            raise CellError(cause, listing(lacking), listing(roles.header))
        if self.roles and bool(roles.clock) != bool(self.roles[0].clock):
            raise CellError("only some of the folder's files have an epoch column")
        return roles, warnings

    def _spec_for(self, header: list[str]) -> DataSpec:
        spec = self.request.spec
        for field in COLUMN_FIELDS if self.request.is_training else ():
            if (names := getattr(spec, field)) not in (None, "none") and not headings.has_all(names, header):
                spec = spec.without(field)
        if len(self._keys) > 1 and not spec.sensor_column and set(self._keys) <= set(header):
            spec = with_options(spec, sensor_column=",".join(self._keys))
        if self.request.data is not None and self.request.kind == "p-values":
            names = frozenset[str]().union(*vocabulary.SENSOR, *vocabulary.P_VALUE)
            is_long = names.intersection(map(headings.key, header))
            if not (is_long or spec.given("layout", "sensor_column", "p_column")):
                return with_options(spec, layout="wide")
        return spec

    def _tell(self, table: Table, roles: Roles, warnings: list[str]) -> None:
        note = "; ".join(_summary(roles, self.request.kind))
        note += f"; skipped {counted(table.skipped, 'line')} above the table" if table.skipped else ""
        if not (roles.clock or roles.sensor or roles.variable) and len(np.unique(np.diff(table.lines))) > 1:
            warnings.append("blank lines were skipped in numbering the rows; write NA for a gap")
        origin = self.request.path if len(self.roles) == 1 and self.request.path.is_dir() else table.origin
        # Each is said once, however many of a folder's files give cause.
        for told, new in ((self.said.notes, [note]), (self.said.warnings, warnings)):
            told += [f"{origin}: {each}" for each in new if each not in self._told]
            self._told.update(new)
        for fate, lines in table.odd_rows.items():
            shown = ", ".join(map(str, lines[:5])) + (", …" if lines[5:] else "")
            which = f"each of {len(lines):,} lines ({shown})" if lines[1:] else f"line {shown}"
            self.said.warnings.append(f"{table.origin}: {which} was {fate}")


def _summary(roles: Roles, kind: Kind) -> list[str]:
    """What was taken for what."""
    series = (roles.series or roles.values).values()
    modalities = list(dict.fromkeys(modality for _, modality in series))
    values = roles.shown(list(roles.values))
    whose = roles.shown(roles.sensor) or ("the row's number" if roles.is_list else "the file's name")
    several = [f"modalities {listing(modalities)}"] if len(modalities) > 1 else []
    if roles.is_wide:
        parts = [f"a column for each sensor: {listing(list({n or '': 0 for n, _ in series}))}", *several]
    elif roles.variable:
        owner = "sensor" if roles.names_series else f"sensor from {whose}; modality"
        parts = [f"{owner} from {roles.shown(roles.variable)}", f"values from {values}", *several]
    else:
        what = values if kind == "p-values" or modalities == [UNNAMED] else listing(modalities)
        parts = [f"sensor from {whose}", f"{'p' if kind == 'p-values' else 'modalities'} from {what}"]
    others = {
        "epoch from": roles.shown(roles.clock) or ("" if roles.is_list else "the order of the rows"),
        "epochs of events from" if roles.is_wide else "truth from": roles.shown(roles.having("truth")),
        "not used:": roles.shown(roles.having("not used")),
    }
    return parts + [f"{role} {columns}" for role, columns in others.items() if columns]
