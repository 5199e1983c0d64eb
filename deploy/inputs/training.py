"""The files that sensors learn from: a calibration, and examples of events."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from msgspec.structs import replace as with_flags
from numpy.typing import NDArray

from deploy.inputs.diagnostics import Diagnostics, listing, quote
from deploy.inputs.headings import UNNAMED
from deploy.inputs.reader import read_records
from deploy.inputs.records import Records
from deploy.inputs.roles.chooser import Chooser
from deploy.inputs.roles.roles import EMPTY
from deploy.inputs.spec import DataSpec
from nodes.calibration import least_calibration
from nodes.errors import InputError
from nodes.scores import Floats


@dataclass(frozen=True)
class Training:
    records: Records
    spans: dict[str, slice]

    def values(self, name: str) -> Floats:
        return self.records.values[self.spans.get(name, slice(0))]

    def times_s(self, name: str) -> Floats | None:
        """When a sensor's rows were taken, if the file says."""
        tick_s, times = self.records.tick_s, self.records.times[self.spans.get(name, slice(0))]
        return times.astype(np.float64) * tick_s if tick_s else None

    def is_event(self, name: str) -> NDArray[np.bool_]:
        """Which of a sensor's rows are events: those labelled so, or all if there are no labels."""
        if self.records.labels is None:
            return np.ones(len(self.values(name)), bool)
        return np.equal(self.records.labels[self.spans.get(name, slice(0))], 1)


def read_training(
    path: str,
    spec: DataSpec,
    diagnostics: Diagnostics,
    modalities: list[str] | None,
    sensor: str | None = None,
    data: object = None,
    like: Records | None = None,
) -> Training:
    """With `modalities`, the values come in that order, whatever the file's.

    It is read `like` the readings of a replay. Without those, as in a live sensor, Arrow is not imported.
    """
    own = Diagnostics()
    if spec.by_extremes:
        spec = with_flags(spec, fill=bool(spec.fill), repeats=spec.repeats or "last")
    records = read_records(
        Path(path),
        "readings",
        spec,
        own,
        training=True,
        owner=sensor,
        like=like,
        data=data,
        arrow=like is not None,
    ).without_gaps()
    diagnostics.notes += own.notes
    diagnostics.warnings += own.warnings
    if modalities is not None:
        empty = [name for name, kind in own.left_out.items() if kind == EMPTY and name in modalities]
        values = (
            np.pad(records.values, [(0, 0), (0, len(empty))], constant_values=np.nan)
            if empty
            else records.values
        )
        columns = match_modalities(modalities, records.modalities + empty, path)
        records = replace(records, modalities=modalities, values=values[:, columns])
    return Training(records, records.spans())


def match_modalities(wanted: list[str], offered: list[str], origin: str) -> list[int]:
    if len(wanted) == len(offered) == 1 and UNNAMED in wanted + offered:
        return [0]
    chooser = Chooser(offered)
    for name in wanted:
        if len(chooser.matches(name)) != 1:
            raise InputError(
                f"{origin}: there is no column {quote(name)}, only {listing(offered)}; "
                "name the columns that the files share with --modalities"
            )
    return [chooser.matches(name)[0] for name in wanted]


def check_calibrate(spec: DataSpec) -> None:
    least = least_calibration(spec.score, spec.baseline)
    if spec.calibrate is not None and spec.calibrate < least:
        reason = f", since the first {spec.baseline} only start the baseline" if spec.baseline else ""
        raise InputError(f"--calibrate must be at least {least}{reason}, not {spec.calibrate}")
