"""The files beside the readings: a calibration, and examples of events."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from msgspec.structs import replace as with_options

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.reader import Request, read_records
from deploy.inputs.records import Records
from deploy.inputs.spec import STDIN, DataSpec
from deploy.inputs.table import Mask
from nodes.errors import InputError, OptionError
from nodes.inputs import headings
from nodes.inputs.description import EMPTY, UNNAMED
from nodes.inputs.wording import listing, quote
from nodes.scoring.scores import Floats


class Training:
    def __init__(self, records: Records) -> None:
        self.records, self.spans = records, records.spans()

    def values(self, name: str) -> Floats:
        return self.records.values[self.spans.get(name, slice(0))]

    def times_s(self, name: str) -> Floats | None:
        """When a sensor's rows were taken, if the file says."""
        tick_s, times = self.records.tick_s, self.records.times[self.spans.get(name, slice(0))]
        return times.astype(np.float64) * tick_s if tick_s else None

    def is_event(self, name: str) -> Mask:
        """Which of a sensor's rows are events: those labelled so, or all if there are no labels."""
        if (labels := self.records.labels) is None:
            return np.ones(len(self.values(name)), bool)
        return np.equal(labels[self.spans.get(name, slice(0))], 1)


def read_training(
    path: str,
    spec: DataSpec,
    said: Diagnostics,
    modalities: list[str] | None,
    sensor: str | None = None,
    data: object = None,
    like: Records | None = None,
) -> Training:
    """With `modalities`, the values come in that order, whatever the file's."""
    wants_extremes = spec.learn is not None and spec.repeats is None
    spec = with_options(spec, repeats=spec.repeats or "last") if spec.by_extremes else spec
    request, own = Request(Path(path), "readings", spec, data, True, sensor, like), Diagnostics()
    try:
        records = read_records(request, own)
    except InputError:
        if spec.description is None or path == STDIN:
            raise
        own = Diagnostics(notes=[f"{path} does not fit the description, so its own was guessed"])
        records = read_records(replace(request, spec=spec.without("description")), own)
    records = records.to_learn().without_gaps()
    if wants_extremes and records.extremes is not None and records.tick_s:
        # A sensor takes an epoch's extremes from all the rows of its history that fall in it.
        values = np.hstack([records.extremes, records.values[:, np.newaxis]]).reshape(3 * len(records), -1)
        records = replace(records.take(np.arange(len(records)).repeat(3)), values=values)
    records = replace(records, extremes=None)
    said.absorb(own)
    if modalities is None:
        return Training(records)
    empty = [name for name, why in records.left_out.items() if why == EMPTY and name in modalities]
    offered = records.modalities + empty
    values = np.pad(records.values, [(0, 0), (0, len(empty))], constant_values=np.nan)
    is_lone = len(modalities) == len(offered) == 1 and UNNAMED in modalities + offered
    found = [[0] if is_lone else headings.matching(name, offered) for name in modalities]
    if lacking := [quote(name) for name, places in zip(modalities, found, strict=True) if len(places) != 1]:
        cause = "{}: there is no column {}, only {}; name the columns that the files share with {modalities}"
        raise OptionError(cause, path, lacking[0], listing(offered))
    return Training(replace(records, modalities=modalities, values=values[:, np.ravel(found)]))
