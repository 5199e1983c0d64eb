"""Which column of a table is what."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from deploy.inputs import headings, limits, vocabulary
from deploy.inputs.diagnostics import listing, quote
from deploy.inputs.headings import UNNAMED, fold, key
from deploy.inputs.numbers import CellError, is_missing, is_number
from deploy.inputs.spec import DataSpec, Kind
from nodes.text import counted

_NOT_P = {
    "z-scores": {"z", "zscore", "zscores", "zvalue", "zstat"},
    "correlations": {"r", "rho", "corr", "cor", "correlation"},
    "test statistics": {"tstat", "tvalue", "stat", "statistic", "chi2"},
    "adjusted p-values": {"q", "qvalue", "qval", "padj", "padjusted", "adjp", "adjpval", "fdr"},
}


@dataclass(kw_only=True)
class Columns:
    header: list[str]
    sensor: int | None = None
    # Two where the date and the time of day are apart.
    epoch: list[int] = field(default_factory=list)
    label: int | None = None
    modalities: list[str] = field(default_factory=list)
    # For each sensor of a wide table, its column for each modality. A long table has the one key None.
    values: dict[str | None, list[int]] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def is_wide(self) -> bool:
        return None not in self.values

    @property
    def numeric(self) -> list[int]:
        return [column for own in self.values.values() for column in own]

    def describe(self, kind: Kind, unnamed_sensor: str) -> str:
        def shown(columns: Sequence[int]) -> str:
            return listing([self.header[column] or f"column {column + 1}" for column in columns])

        if self.is_wide:
            parts = [f"a column for each sensor: {listing([name or '' for name in self.values])}"]
            parts += [f"modalities {listing(self.modalities)}"] * (len(self.modalities) > 1)
        else:
            parts = [f"sensor from {unnamed_sensor if self.sensor is None else shown([self.sensor])}"]
            parts.append(f"{'p' if kind == 'p-values' else 'modalities'} from {shown(self.values[None])}")
        if self.epoch:
            parts.append(f"epoch from {shown(self.epoch)}")
        elif self.is_wide or kind == "readings":
            parts.append("epoch from the order of the rows")
        if self.label is not None:
            parts.append(f"truth from {shown([self.label])}")
        used = {self.sensor, self.label, *self.epoch, *self.numeric}
        if unused := [column for column, name in enumerate(self.header) if column not in used and name]:
            parts.append(f"not used: {shown(unused)}")
        return "; ".join(parts)


class Chooser:
    """Hands out a header's columns, each to one role."""

    def __init__(self, header: Sequence[str]) -> None:
        self.header = list(header)
        self.keys = [key(name) for name in header]
        self.free = list(range(len(header)))

    def matches(self, name: str) -> list[int]:
        """The free columns with this name, spelt as exactly as any is."""
        for same in (str.strip, fold, key):
            wanted = same(name)
            if found := [column for column in self.free if same(self.header[column]) == wanted]:
                return found
        return [column for column in self.free if self.header[column].lower().endswith(f".{name.lower()}")]

    def named(self, name: str, flag: str) -> int:
        found = self.matches(name)
        if not found:
            close = difflib.get_close_matches(name, self.names(self.free), 1)
            hint = f"did you mean {quote(close[0])}?" if close else f"the columns are {listing(self.header)}"
            raise CellError(f"there is no column {quote(name)} for {flag}; {hint}")
        return self._take(found, flag)

    def usual(self, tiers: Sequence[frozenset[str]], flag: str) -> int | None:
        for tier in tiers:
            if found := [column for column in self.free if self.keys[column] in tier]:
                return self._take(found, flag)
        return None

    def names(self, columns: Sequence[int]) -> list[str]:
        return [self.header[column] for column in columns]

    def _take(self, found: list[int], flag: str) -> int:
        if len(found) > 1:
            raise CellError(
                f"the columns {listing(self.names(found))} could each be {flag}; name or rename one"
            )
        self.free.remove(found[0])
        return found[0]


def assign_columns(
    header: list[str] | None, sample: Sequence[Sequence[str]], kind: Kind, spec: DataSpec, *, one_sensor: bool
) -> Columns:
    """`sample` holds each column's first cells. With `one_sensor`, a file may stand for a sensor.

    Raises CellError where a guess would be unsafe.
    """
    if header is None:
        return _without_header(sample, kind)
    chooser = Chooser(header)
    flags = {"sensor": spec.sensor_column, "epoch": spec.epoch_column, "label": spec.label_column}
    taken = {
        role: chooser.named(name, f"--{role}-column")
        for role, name in flags.items()
        if name and name != "none"
    }
    values = []
    if kind == "p-values" and spec.p_column:
        values = [chooser.named(spec.p_column, "--p-column")]
    elif spec.modalities and spec.layout != "wide" and any(map(chooser.matches, spec.modalities)):
        values = [chooser.named(name, "--modalities") for name in spec.modalities]
    columns = Columns(header=header, sensor=taken.get("sensor"), label=taken.get("label"))
    if not flags["sensor"] and spec.layout != "wide":
        columns.sensor = chooser.usual(vocabulary.SENSOR, "--sensor-column")
    if not flags["label"]:
        columns.label = chooser.usual(vocabulary.LABEL, "--label-column")
    if kind == "p-values" and not values and spec.layout != "wide":
        values = [
            column for column in [chooser.usual(vocabulary.P_VALUE, "--p-column")] if column is not None
        ]
    if "epoch" in taken:
        columns.epoch = [taken["epoch"]]
    elif not flags["epoch"]:
        # In `sample,p`, the numbers may as well name the sensors.
        may_count = kind == "readings" or not values or one_sensor or columns.sensor is not None
        columns.epoch = _find_clock(chooser, sample) or (
            _find_counter(chooser, sample, bool(values)) if may_count else []
        )
    index = chooser.free[0] if chooser.free and headings.is_index(header[chooser.free[0]]) else None
    rest = _value_candidates(chooser, sample, columns, wanted=not values)
    if (
        not values
        and columns.sensor is None
        and _is_wide(chooser.names(rest), columns, kind, spec, one_sensor)
    ):
        if index is not None and not columns.epoch:
            columns.epoch = [index]
        return _wide(columns, _numeric(chooser, rest, sample, columns), kind, spec)
    if kind == "p-values":
        values = values or [_only_p_column(chooser, rest, columns)]
        if columns.sensor is None and not flags["sensor"] and not (one_sensor and columns.epoch):
            columns.sensor = _column_of_names(chooser, sample, values[0], index)
    elif not values:
        for name in spec.modalities or []:
            chooser.named(name, "--modalities")
        values = _numeric(chooser, rest, sample, columns)
        if not columns.epoch and index is not None and columns.sensor is None:
            columns.epoch = [index]
    if kind == "readings" and columns.sensor is None and not (one_sensor or spec.layout or flags["sensor"]):
        columns.warnings.append(
            "all the rows were taken for one sensor's; if a column names it, give --sensor-column"
        )
    columns.values = {None: values}
    columns.modalities = chooser.names(values)
    _refuse_twins(columns.modalities, [fold(name) for name in columns.modalities])
    if len(values) > limits.MAX_MODALITIES:
        raise CellError(
            f"{len(values):,} modalities are over the limit of {limits.MAX_MODALITIES}; use --modalities"
        )
    return columns


def _without_header(sample: Sequence[Sequence[str]], kind: Kind) -> Columns:
    width = len(sample)
    columns = Columns(header=[""] * width, modalities=[UNNAMED], values={None: [width - 1]})
    holds_fractions = any(re.fullmatch(r"0[.,]\d+", cell.strip()) for cell in sample[0])
    if width == 1:
        if list(sample[0][:1]) == ["0"] and kind == "p-values":
            columns.warnings.append(
                "the first line, 0, was taken for a p-value; if pandas wrote it as a heading, make it p"
            )
    elif kind == "p-values" and width == 2 and not holds_fractions:
        columns.sensor = 0
    elif kind == "p-values" and len(sample[0]) == 1:
        columns.values = {str(column + 1): [column] for column in range(width)}
    else:
        example = "sensor,p" if kind == "p-values" else "epoch,sensor,temp,humid"
        raise CellError(f"there are {width:,} columns and no header; add a first line such as {example}")
    return columns


def _find_clock(chooser: Chooser, sample: Sequence[Sequence[str]]) -> list[int]:
    column = chooser.usual(vocabulary.EPOCH[:-1], "--epoch-column")
    if column is None:
        return []
    dates = [other for other in chooser.free if chooser.keys[other] == "date"]
    is_time_of_day = all(re.match(r"\s*\d\d?:", cell) for cell in sample[column] if cell)
    return [dates[0], column] if dates and is_time_of_day else [column]


def _find_counter(chooser: Chooser, sample: Sequence[Sequence[str]], has_values: bool) -> list[int]:
    """`reading` or `t` may as well hold what was measured, so they must count in whole numbers."""
    counters = [
        chooser.keys[column]
        for column in chooser.free
        if chooser.keys[column] in vocabulary.EPOCH[-1]
        and all(re.fullmatch(r"\d+([.,]0+)?|\d+[-/:].*|", cell.strip()) for cell in sample[column])
    ]
    if not counters or (len(chooser.free) == 1 and not has_values):
        return []
    column = chooser.usual([frozenset(counters)], "--epoch-column")
    return [] if column is None else [column]


def _value_candidates(
    chooser: Chooser, sample: Sequence[Sequence[str]], columns: Columns, wanted: bool
) -> list[int]:
    """The free columns, less row numbers and second clocks."""
    rest = []
    for column in chooser.free:
        name = chooser.header[column]
        if wanted and not name and column > 1 and not all(map(is_missing, sample[column])):
            raise CellError(f"column {column + 1} has values and no heading; give it one")
        if not headings.is_index(name) and chooser.keys[column] not in headings.CLOCKS:
            rest.append(column)
    return rest


def _is_wide(names: list[str], columns: Columns, kind: Kind, spec: DataSpec, one_sensor: bool) -> bool:
    if spec.layout or one_sensor or len(names) < 2:
        return spec.layout == "wide"
    numbered = len({re.sub(r"\d+", "0", name) for name in names}) == 1
    if kind == "p-values":
        return numbered or bool(columns.epoch)
    if not spec.modalities and any(key(name) in vocabulary.QUANTITIES for name in names):
        raise CellError(
            "no column names the sensor; name it with --sensor-column, or say --layout long if "
            f"{listing(names)} are one sensor's modalities, or --layout wide if each is a sensor"
        )
    return True


def _wide(columns: Columns, rest: list[int], kind: Kind, spec: DataSpec) -> Columns:
    names = [columns.header[column] for column in rest]
    _refuse_twins(names, names)
    if columns.label is not None:
        columns.warnings.append(
            f"{quote(columns.header[columns.label])} does not say which sensors it marks, so it is not used"
        )
        columns.label = None
    words = [re.split(r"[\W_]+", name) for name in names]
    spotted = list(
        dict.fromkeys(word for parts in words for word in parts if fold(word) in vocabulary.QUANTITIES)
    )
    modalities = spec.modalities or (spotted if len(spotted) > 1 else [])
    if kind == "p-values" or not modalities:
        columns.modalities = [UNNAMED]
        columns.values = {name: [column] for name, column in zip(names, rest, strict=True)}
        return columns
    columns.modalities = modalities
    for modality in modalities:
        pattern = re.compile(rf"(.+)[\W_]{re.escape(modality)}|{re.escape(modality)}[\W_](.+)", re.IGNORECASE)
        found = [(match, column) for column in rest if (match := pattern.fullmatch(columns.header[column]))]
        if not found:
            raise CellError(f"no column of {listing(columns.header)} is {quote(modality)}, for --modalities")
        for match, column in found:
            columns.values.setdefault(match[1] or match[2], []).append(column)
    for sensor, own in columns.values.items():
        if len(own) != len(modalities):
            raise CellError(
                f"sensor {quote(sensor or '')} has {counted(len(own), 'column')} for {listing(modalities)}"
            )
    return columns


def _only_p_column(chooser: Chooser, rest: list[int], columns: Columns) -> int:
    for what, keys in _NOT_P.items():
        if wrong := [column for column in rest if chooser.keys[column] in keys]:
            raise CellError(
                f"there is no column of p-values, and {quote(chooser.header[wrong[0]])} looks like {what}; "
                "give plain p-values, and name their column with --p-column"
            )
    if len(rest) == 1 and (columns.sensor is None or chooser.keys[rest[0]] == UNNAMED):
        return rest[0]
    raise CellError(
        f"none of the columns {listing(chooser.header)} is called p; name it with --p-column, "
        "or give raw values to --readings"
    )


def _column_of_names(
    chooser: Chooser, sample: Sequence[Sequence[str]], p: int, index: int | None
) -> int | None:
    """Where no heading says `sensor`: the one column of words, or R's row names."""
    others = [column for column in chooser.free if column != p and any(map(str.strip, sample[column]))]
    wordy = [column for column in others if not any(map(is_number, sample[column]))]
    if len(wordy) == 1:
        return wordy[0]
    if others and others != [index]:
        raise CellError(
            f"which of {listing(chooser.names(others))} names the sensor? Say with --sensor-column, "
            "or --sensor-column none to number the rows"
        )
    return index if others else None


def _numeric(
    chooser: Chooser, rest: list[int], sample: Sequence[Sequence[str]], columns: Columns
) -> list[int]:
    """The columns of values: all that is left, less second names for the sensor and columns of words."""
    values = []
    for column in rest:
        cells = [cell for cell in sample[column] if not is_missing(cell)]
        if any(chooser.keys[column] in tier for tier in vocabulary.SENSOR):
            continue
        if cells and not any(re.match(r"\W*(\d|inf\b)", cell, re.IGNORECASE) for cell in cells):
            columns.warnings.append(
                f"the column {quote(chooser.header[column])} holds text, so it is not used"
            )
        else:
            values.append(column)
    if not values:
        raise CellError(f"none of the columns {listing(chooser.header)} holds values")
    return values


def _refuse_twins(names: list[str], keys: list[str]) -> None:
    seen = set()
    for name, name_key in zip(names, keys, strict=True):
        if name_key in seen:
            raise CellError(f"two columns are called {quote(name)}; rename one")
        seen.add(name_key)
