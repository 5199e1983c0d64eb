"""What was decided about a table's columns."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from deploy.inputs.diagnostics import listing
from deploy.inputs.headings import UNNAMED
from deploy.inputs.roles.clock import Clock
from deploy.inputs.roles.names import Series
from deploy.inputs.spec import Kind

UNUSED, LEFT_OUT = "not used", "left out"
TEXT, EMPTY = "text", "empty"


@dataclass(kw_only=True)
class Roles:
    header: list[str]
    sensor: list[int] = field(default_factory=list)
    clock: Clock = field(default_factory=dict)
    label: int | None = None
    # The columns of values, and the series that each one is.
    values: dict[int, Series] = field(default_factory=dict)
    # In a tidy table there is one of those, and these columns say which series each row is of.
    variable: list[int] = field(default_factory=list)
    # By the cells of those columns. A row whose cells are not here is left out.
    series: dict[str, Series] = field(default_factory=dict)
    # Columns and series that hold no measurement, each with what it holds.
    left_out: dict[str, str] = field(default_factory=dict)
    # Each column's role, and the reason for it.
    reasons: dict[int, tuple[str, str]] = field(default_factory=dict)
    # In a plain list of p-values each row is a sensor; elsewhere rows follow each other in time.
    is_list: bool = False
    # Whether there is a row only where a value changed.
    logs_changes: bool = False
    warnings: list[str] = field(default_factory=list)

    @property
    def is_wide(self) -> bool:
        return any(series.sensor is not None for series in self.values.values())

    @property
    def names_series(self) -> bool:
        """Whether the sensors are series with names of their own, any of which may be no measurement."""
        return self.is_wide or any(series.sensor is not None for series in self.series.values())

    def shown(self, columns: Sequence[int]) -> list[str]:
        return [self.header[column] or f"column {column + 1}" for column in columns]

    def describe(self, kind: Kind) -> str:
        def shown(columns: Sequence[int]) -> str:
            return listing(self.shown(columns))

        series = list((self.series or self.values).values())
        modalities = list(dict.fromkeys(each.modality for each in series))
        if self.is_wide:
            sensors = list(dict.fromkeys(each.sensor or "" for each in series))
            parts = [f"a column for each sensor: {listing(sensors)}"]
        else:
            unnamed = "the row's number" if self.is_list else "the file's name"
            sensor = self.variable if self.names_series else self.sensor
            parts = [f"sensor from {shown(sensor) if sensor else unnamed}"]
            what = "p" if kind == "p-values" else "values" if self.variable else "modalities"
            is_named = what == "modalities" and modalities != [UNNAMED]
            parts.append(f"{what} from {listing(modalities) if is_named else shown(list(self.values))}")
        if self.variable and not self.names_series:
            parts.append(f"modalities {listing(modalities)} from {shown(self.variable)}")
        elif self.names_series and len(modalities) > 1:
            parts.append(f"modalities {listing(modalities)}")
        if self.clock:
            parts.append(f"epoch from {shown(list(self.clock.values()))}")
        elif self.is_wide or kind == "readings":
            parts.append("epoch from the order of the rows")
        if self.label is not None:
            parts.append(f"{'epochs of events' if self.is_wide else 'truth'} from {shown([self.label])}")
        if unused := [
            c for c, (role, _) in sorted(self.reasons.items()) if role == UNUSED and self.header[c]
        ]:
            parts.append(f"not used: {shown(unused)}")
        return "; ".join(parts)
