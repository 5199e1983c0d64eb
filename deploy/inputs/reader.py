"""A file, a folder or data in memory, described where the user has not, and read into `Records`.

a table of text → its description → values → a row for each sensor and time → codes, repeats and totals
"""

from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from msgspec.structs import replace as with_flags

from deploy.inputs import vocabulary
from deploy.inputs.cells import Declared, ask_about
from deploy.inputs.corrections import apply_totals, blank_code, without_empty
from deploy.inputs.description import (
    COLUMN_FLAGS,
    EMPTY,
    ONLY_RISES,
    ROLE_FLAGS,
    TEXT,
    UNDESCRIBED,
    Code,
    Description,
    Roles,
    Source,
    common_description,
    match_roles,
)
from deploy.inputs.diagnostics import (
    CellError,
    ColumnRole,
    Diagnostics,
    NoRowsError,
    error_at,
    listing,
    quote,
)
from deploy.inputs.formats.frames import array_records, frame_table, has_columns
from deploy.inputs.guess.columns import Chooser
from deploy.inputs.guess.roles import guess_roles
from deploy.inputs.guess.series import guess_codes, guess_totals
from deploy.inputs.headings import UNNAMED, describe_left_out, key
from deploy.inputs.journals import journals_in, table_of
from deploy.inputs.records import Records, unpack_place
from deploy.inputs.repeats import hold_values, on_regular_epochs, settle_repeats
from deploy.inputs.reshape import Part, join_parts, reshape
from deploy.inputs.sources import as_periods, by_period, list_sources, read_table
from deploy.inputs.spec import DataSpec, DecimalMark, Kind
from deploy.inputs.tables import Table, check_size
from deploy.inputs.values import parse_values
from nodes.errors import InputError
from nodes.text import counted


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
    if data is None and (kept := journals_in(path)):
        if kind == "p-values":
            raise InputError(f"{path}: a live run keeps readings, so give its folder to --readings")
        # Its sensors have dealt with codes and totals already.
        data, spec = table_of(kept), with_flags(spec, description=Description(no_reading=[], totals=[]))
    reader = _Reader(path, kind, spec, training, owner, data, arrow)
    if data is not None and not has_columns(data):
        records = array_records(data, str(path), kind, spec.modalities)
        records = replace(records, description=spec.description or Description())
        return records if kind == "p-values" else _without_codes(records, spec, diagnostics)
    sources = [Source(path, owner or "1")] if data is not None else list_sources(path, spec, diagnostics)
    reader, records = _read(reader, sources, like.sensor_columns if like else [])
    diagnostics.absorb(reader.diagnostics)
    diagnostics.columns |= {
        c.name: ColumnRole(c.name, c.role, c.reason) for c in records.description.columns or ()
    }
    if reader.holds and spec.repeats is None and spec.epoch_length:
        spec = with_flags(spec, repeats="last")
    if kind == "p-values":
        return reader.settle(records, spec, diagnostics)
    return _corrected(_without_codes(records, spec, diagnostics), reader, spec, like, diagnostics)


def _corrected(
    records: Records, reader: "_Reader", spec: DataSpec, like: Records | None, said: Diagnostics
) -> Records:
    """Readings less what measures nothing, one to an epoch, and with totals as their increments."""
    left_out, are_series = reader.left_out, all(roles.names_series for roles in reader.roles)
    totals = records.description.totals
    if like is not None:
        totals = [total for total in like.description.totals or () if total.scored]
    elif not spec.modalities and reader.data is None:
        records, empty = without_empty(records, are_series)
        left_out |= dict.fromkeys(empty, EMPTY)
    if totals is None:
        totals = guess_totals(records, are_series, bool(spec.modalities))
    # Those that are left out go first, as they would tell apart two copies of a reading.
    if idle := [total for total in totals if not total.scored]:
        apply_totals(records, idle, None)
        records, names = without_empty(records, are_series)
        left_out |= dict.fromkeys(names, ONLY_RISES)
    _tell_of_left_out(records.path, left_out, said)
    records = reader.settle(records, spec, said)
    remarks = apply_totals(
        records, [each for each in totals if each.scored], None if reader.training else spec.calibrate
    )
    said.notes += [f"{records.path}: {remark}" for remark in remarks]
    return replace(records, description=with_flags(records.description, totals=totals))


def _without_codes(records: Records, spec: DataSpec, diagnostics: Diagnostics) -> Records:
    """Raises InputError for a code that may as well be a reading."""
    declared, codes = Declared(spec.missing), records.description.no_reading
    said = [Code(number) for number in sorted(declared.numbers)] + (codes or [])
    guessed, doubts = guess_codes(records, declared, spec.calibrate or 0) if codes is None else ([], [])
    for column, sensor, code, others in doubts:
        rows = (records.sensors == sensor) & (records.values[:, column] == code)
        series = f"{quote(records.modalities[column])} of sensor {quote(records.names[sensor])}"
        place = unpack_place(records.files, records.places[rows].min())
        raise error_at(*place, f"in {series}, {ask_about(code, others)}")
    diagnostics.notes += [
        f"{records.path}: {remark}" for each in said for remark in blank_code(records, each)
    ]
    diagnostics.warnings += [
        f"{records.path}: {remark}; if it is one, say --missing none"
        for each in guessed
        for remark in blank_code(records, each)
    ]
    return replace(records, description=records.description.filled_from(Description(no_reading=guessed)))


@dataclass
class _Reader:
    """One pass over the files. What it learns may call for another."""

    path: Path
    kind: Kind
    spec: DataSpec
    training: bool
    owner: str | None
    data: object
    arrow: bool
    # The columns that name the sensor, where another file has shown that it takes several.
    sensor_columns: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.diagnostics = Diagnostics()
        self.parts: list[Part] = []
        self.files: list[str] = []
        self.descriptions: list[Description] = []
        self.roles: list[Roles] = []
        self.left_out: dict[str, str] = {}
        self.holds = False
        self._words: Counter[str] = Counter()
        self._said: set[str] = set()
        self._mark: DecimalMark | None = None

    def read(self, sources: list[Source], sensor_columns: list[str]) -> "_Reader":
        """A new pass."""
        reader, empty = replace(self, sensor_columns=sensor_columns), []
        for source in sources:
            try:
                reader._add(source)
            except NoRowsError as error:
                empty.append(source.path.name)
                if len(empty) == len(sources):
                    cause = error if len(sources) == 1 else f"{self.path}: its files have no rows"
                    raise InputError(f"{cause}, so there are no {self.kind}") from None
                if source.is_one_sensor:
                    # It keeps its sensor's place in the roster.
                    reader.files.append(str(source.path))
                    reader.parts.append(Part(names=[source.sensor]))
        if empty:
            reader.diagnostics.warnings.append(f"{self.path}: there are no rows in {listing(empty)}")
        if words := [f"{quote(word)} ({count:,})" for word, count in reader._words.most_common()]:
            reader.diagnostics.notes.append(f"{self.path}: taken for no reading: {', '.join(words)}")
        return reader

    def join(self) -> Records:
        if any(roles.sensor or roles.names_series for roles in self.roles):
            for part in self.parts:
                part.names = part.names if len(part.lines) else []
        if not any(len(part.lines) for part in self.parts):
            raise InputError(f"{self.path}: all the {self.kind} are missing")
        description = common_description(self.descriptions)
        records = join_parts(
            str(self.path), self.parts, self.files, self.spec, description, self.diagnostics, self._mark
        )
        return replace(records, labels_epochs=all(roles.is_wide for roles in self.roles))

    def settle(self, records: Records, spec: DataSpec, diagnostics: Diagnostics) -> Records:
        records = settle_repeats(records, spec, diagnostics, any(roles.variable for roles in self.roles))
        if not self.holds:
            return records
        if spec.by_extremes or (spec.would_learn and self.kind == "readings"):
            records, spec = on_regular_epochs(replace(records, is_held=True), spec, diagnostics)
        return hold_values(records, spec, diagnostics)

    def _add(self, source: Source) -> None:
        if self.data is None:
            table = read_table(source.path, self.kind, self.spec, self.diagnostics, arrow=self.arrow)
        else:
            table = frame_table(self.data, str(self.path), self.kind)
            table.layout = self.spec.description or Description()
        if not len(table) and any(len(lines) > 1 for lines in table.odd_rows.values()):
            raise error_at(table.origin, table.header_line, f"no row has the header's {table.width} cells")
        if not len(table):
            raise NoRowsError(f"{table.origin}: there is a header and no rows")
        # The owner may instead be one column of a wide table.
        if (
            self.owner is not None
            and self.data is None
            and source.path == self.path
            and self.owner not in table.headings
        ):
            source = source._replace(sensor=self.owner, is_one_sensor=True)
        try:
            description, roles, warnings = self._describe(table, source)
        except CellError as error:
            raise error_at(table.origin, table.header_line, error) from None
        # Under `extremes` a sensor holds values for a limited time itself, as it does live.
        if self.spec.hold_s is None or not self.spec.by_extremes:
            self.holds |= description.rows == "changes" if self.spec.holds is None else self.spec.holds
        values = parse_values(table, list(roles.values), self.kind, self.spec, bool(description.switches))
        rows = sum(len(part.lines) for part in self.parts)
        holds = self.holds and bool(roles.clock)
        part = reshape(table, roles, values, source, description.time_zone, holds=holds, first_row=rows + 1)
        rows += len(part.lines)
        check_size(str(self.path), rows, rows * len(part.modalities))
        self.parts.append(part)
        self.files.append(table.origin)
        self.descriptions.append(description)
        self.roles.append(roles)
        self.left_out |= roles.left_out
        self._words += values.words
        self._mark = self._mark or values.mark
        self._tell(table, roles, description, warnings + values.warnings)

    def _describe(self, table: Table, source: Source) -> tuple[Description, Roles, list[str]]:
        description, warnings = table.layout, list[str]()
        if description.columns is None or self.spec.given(*ROLE_FLAGS):
            guessed, warnings = guess_roles(table, self.kind, self._flags_for(table), source)
            description = with_flags(description, columns=None, series=None).filled_from(guessed)
        roles = match_roles(description, table.headings)
        if not roles.values or (roles.variable and len(roles.values) > 1):
            raise CellError(f"the description must name the values among the columns {listing(roles.header)}")
        keys = [c.name for c in description.columns or () if c.role in ("sensor", "epoch", "variable")]
        if source.path == self.path and (
            lacking := [name for name in keys if name not in roles.shown(range(table.width))]
        ):
            raise CellError(
                f"the description has {listing(lacking)}, and the columns are {listing(roles.header)}"
            )
        if self.roles and bool(roles.clock) != bool(self.roles[0].clock):
            raise CellError("only some of the folder's files have an epoch column")
        return description, roles, warnings

    def _flags_for(self, table: Table) -> DataSpec:
        flags, header = self.spec, table.headings
        if self.training:
            chooser = Chooser(header)
            for name in COLUMN_FLAGS:
                text = getattr(flags, name)
                if text not in (None, "none") and not all(map(chooser.matches, chooser.split(text))):
                    flags = flags.without(name)
        if (
            len(self.sensor_columns) > 1
            and not flags.sensor_column
            and set(self.sensor_columns) <= set(header)
        ):
            flags = with_flags(flags, sensor_column=",".join(self.sensor_columns))
        if self.data is not None and self.kind == "p-values":
            is_long = any(
                key(name) in tier for name in header for tier in vocabulary.SENSOR + vocabulary.P_VALUE
            )
            if not (is_long or flags.given("layout", "sensor_column", "p_column")):
                return with_flags(flags, layout="wide")
        return flags

    def _tell(self, table: Table, roles: Roles, description: Description, warnings: list[str]) -> None:
        note = _summary(roles, description, self.kind)
        if table.skipped:
            note += f"; skipped {counted(table.skipped, 'line')} above the table"
        if not (roles.clock or roles.sensor or roles.variable) and len(np.unique(np.diff(table.lines))) > 1:
            warnings.append("blank lines were skipped in numbering the rows; write NA for a gap")
        origin = self.path if len(self.roles) == 1 and self.path.is_dir() else table.origin
        # Each once, however many of a folder's files give cause.
        for remarks, new in ((self.diagnostics.notes, [note]), (self.diagnostics.warnings, warnings)):
            remarks += [f"{origin}: {remark}" for remark in new if remark not in self._said]
            self._said.update(new)
        for fate, lines in table.odd_rows.items():
            shown = ", ".join(map(str, lines[:5])) + ", …" * (len(lines) > 5)
            which = f"line {shown} was" if len(lines) == 1 else f"each of {len(lines):,} lines ({shown}) was"
            self.diagnostics.warnings.append(f"{table.origin}: {which} {fate}")


def _read(job: _Reader, sources: list[Source], sensor_columns: list[str]) -> tuple[_Reader, Records]:
    periods = by_period(sources) if len(sources) > 1 and sources[0].is_one_sensor else None
    reader = job.read(periods or sources, sensor_columns)
    if periods and any(roles.is_list and not roles.sensor for roles in reader.roles):
        periods, reader = None, job.read(sources, sensor_columns)
    # If one day's file needs two columns to name its sensors, the others must name them alike.
    keys = [roles.shown(roles.sensor) for roles in reader.roles]
    longest = max(keys, key=len)
    if len(longest) > 1 and any(own != longest for own in keys):
        reader = job.read(periods or sources, longest)
    records = reader.join()
    if (
        periods
        or job.spec.layout == "long"
        or not sources[0].is_one_sensor
        or not _are_periods(records, reader.roles)
    ):
        return reader, records
    reader = job.read(as_periods(sources), sensor_columns)
    reader.diagnostics.notes.append(
        f"{job.path}: the files follow one another in time, so they were joined; "
        "if each is a sensor, say --layout long"
    )
    return reader, reader.join()


def _are_periods(records: Records, roles: list[Roles]) -> bool:
    """Whether files that were taken for sensors have much the same columns, and no time in common."""
    first = roles[0]
    if not records.has_epochs or len(roles) < 2 or first.sensor or first.names_series:
        return False
    if any(2 * len(set(each.header) & set(first.header)) <= len(first.header) for each in roles):
        return False
    spans = [span for span in records.spans().values() if span.stop > span.start]
    starts, ends = np.array(sorted((records.times[s.start], records.times[s.stop - 1]) for s in spans)).T
    return bool((ends > starts).all() and (starts[1:] >= ends[:-1]).all())


def _summary(roles: Roles, description: Description, kind: Kind) -> str:
    parts = _summary_of_values(roles, kind)
    if roles.clock:
        parts.append(f"epoch from {listing(roles.shown(list(roles.clock.values())))}")
    elif roles.is_wide or kind == "readings":
        parts.append("epoch from the order of the rows")
    if roles.label is not None:
        parts.append(
            f"{'epochs of events' if roles.is_wide else 'truth'} from {listing(roles.shown([roles.label]))}"
        )
    header = set(roles.header)
    if unused := [c.name for c in description.columns or () if c.role == "not used" and c.name in header]:
        parts.append(f"not used: {listing(unused)}")
    return "; ".join(parts)


def _summary_of_values(roles: Roles, kind: Kind) -> list[str]:
    series = list((roles.series or roles.values).values())
    modalities = list(dict.fromkeys(each.modality for each in series))
    several = [f"modalities {listing(modalities)}"] * (len(modalities) > 1)
    if roles.is_wide:
        sensors = list(dict.fromkeys(each.sensor or "" for each in series))
        return [f"a column for each sensor: {listing(sensors)}", *several]
    values, variable, sensor = (
        listing(roles.shown(list(each))) for each in (roles.values, roles.variable, roles.sensor)
    )
    if roles.names_series:
        return [f"sensor from {variable}", f"values from {values}", *several]
    whose = "sensor from " + (sensor or ("the row's number" if roles.is_list else "the file's name"))
    if variable:
        return [whose, f"values from {values}", f"modalities {listing(modalities)} from {variable}"]
    if kind == "p-values":
        return [whose, f"p from {values}"]
    return [whose, f"modalities from {values if modalities == [UNNAMED] else listing(modalities)}"]


def _tell_of_left_out(path: str, left_out: dict[str, str], diagnostics: Diagnostics) -> None:
    diagnostics.left_out |= left_out
    for name in left_out.keys() & diagnostics.columns.keys():
        diagnostics.columns[name] = ColumnRole(name, "left out", left_out[name])
    if new := [name for name, why in left_out.items() if why == UNDESCRIBED]:
        diagnostics.warnings.append(f"{path}: not scored, as the description lacks them: {listing(new)}")
    if rest := {name: why for name, why in left_out.items() if why != UNDESCRIBED}:
        can_return = set(rest.values()) - {EMPTY, TEXT}
        diagnostics.notes.append(
            f"{path}: {describe_left_out(rest) if can_return else describe_left_out(rest, '')}"
        )
