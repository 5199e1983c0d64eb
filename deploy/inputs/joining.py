"""From the readings of each file to one `Records`, in order of sensor and time."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.records import Records
from deploy.inputs.reshape import Part, check_readings
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Integers
from deploy.inputs.timeline import Clocked, Timeline, read_timeline
from deploy.inputs.timestamps import TimeError
from nodes.inputs import headings
from nodes.inputs.description import EMPTY, DecimalMark, Description
from nodes.inputs.vocabulary import NO_LABEL
from nodes.inputs.wording import error_at
from nodes.scoring.scores import Floats


def common_description(each: list[Description]) -> Description:
    """One for a folder's files. It has the columns of them all, and leaves open what they disagree on."""
    keys: dict[str, Any] = {}
    for key in Description.__struct_fields__:
        said = [getattr(description, key) for description in each]
        if key in ("columns", "series"):
            # A column that is empty in one file takes its role from the others.
            columns = dict.fromkeys(column for own in said for column in own or ())
            named = {column.name: column for column in columns if column.reason != EMPTY}
            keys[key] = [c for c in columns if c.number or named.get(c.name, c) == c] or None
        elif all(own == said[0] for own in said):
            keys[key] = said[0]
    return Description(**keys)


def join_parts(
    path: str,
    parts: dict[str, Part],
    description: Description,
    mark: DecimalMark | None,
    spec: DataSpec,
    said: Diagnostics,
) -> Records:
    """`parts` are by their files' names."""
    filled = {file: part for file, part in parts.items() if len(part.rows)}
    sensors, names = _recoded([(p.rows.get("sensor", []), np.array(p.names, object)) for p in parts.values()])
    values, modalities = _values(path, list(filled.values()))
    locate, labels = partial(_locate, {file: part.rows.index for file, part in filled.items()}), None
    if any("label" in part.rows for part in filled.values()):
        own = [p.rows.get("label", np.full(len(p.rows), NO_LABEL, np.int8)) for p in filled.values()]
        labels = np.concatenate(own)
    if has_epochs := all("when" in part.rows for part in filled.values()):
        codes, cells = _recoded([(part.rows["when"], part.times) for part in filled.values()])
        try:
            timeline = read_timeline(Clocked(cells, codes, sensors, values), mark, spec, description)
        except TimeError as error:
            raise error_at(*locate(int(np.argmax(codes == error.index))), error) from None
    elif description.rows == "sensors":
        timeline = Timeline(np.ones_like(sensors), tick_s=None)
    else:
        timeline = Timeline(pd.Series(sensors).groupby(sensors).cumcount().to_numpy() + 1, tick_s=None)
    said.notes += [f"{path}: {note}" for note in timeline.notes]
    times, order = timeline.times, _order(sensors, timeline.times, len(names))
    if order is not None:
        sizes = np.diff(sensors.searchsorted(np.arange(len(names) + 1, dtype=sensors.dtype), sorter=order))
        sensors = np.arange(len(names), dtype=sensors.dtype).repeat(sizes)
        times, values = times.take(order), values.take(order, axis=0)
        labels = None if labels is None else labels.take(order)
    return Records(
        path=path,
        names=list(names),
        modalities=modalities,
        sensors=sensors,
        times=times,
        stamps=times,
        origins=np.arange(len(times), dtype=np.int32) if order is None else order,
        locate=locate,
        labels=labels,
        values=values,
        description=description.filled_from(Description(repeated_hours=timeline.repeated_hours or None)),
        epoch_label=timeline.label,
        has_epochs=has_epochs,
        tick_s=timeline.tick_s,
    )


def _locate(lines: dict[str, pd.Index], row: int) -> tuple[str, int]:
    for file, own in lines.items():
        if row < len(own):
            return file, int(own[row])
        row -= len(own)
    raise IndexError(row)


def _recoded(parts: list[tuple[Any, NDArray[Any]]]) -> tuple[Integers, NDArray[Any]]:
    """From each part's codes for its own cells to codes for those of all."""
    are_alike = len({cells.dtype for _, cells in parts}) == 1
    every = np.concatenate([cells if are_alike else cells.astype(object) for _, cells in parts])
    places, found = pd.factorize(every, use_na_sentinel=False)
    if len(parts) == 1 and len(found) == len(every):
        return np.asarray(parts[0][0]), found
    starts = np.cumsum([0, *(len(cells) for _, cells in parts)])
    codes = [places[at:].take(np.asarray(own, int)) for (own, _), at in zip(parts, starts, strict=False)]
    return np.concatenate(codes), found


def _values(path: str, parts: list[Part]) -> tuple[Floats, list[str]]:
    """Files may order their modalities differently, or lack some."""
    spellings = headings.spellings([name for part in parts for name in part.modalities])
    check_readings(path, sum(len(part.rows) for part in parts), len(spellings))
    if len(parts) == 1:
        return parts[0].values, parts[0].modalities
    frames = [pd.DataFrame(part.values, columns=list(map(headings.fold, part.modalities))) for part in parts]
    return pd.concat(frames)[list(spellings)].to_numpy(copy=True), list(spellings.values())


def _order(sensors: Integers, times: Integers, count: int) -> Integers | None:
    """By sensor and time. None if the rows are so already."""
    # NumPy sorts 16-bit keys by radix, in linear time.
    keys, go_on = sensors.astype(np.uint16) if count <= 2**16 else sensors, times[1:] >= times[:-1]
    if (keys[1:] >= keys[:-1]).all() and (go_on | (keys[1:] > keys[:-1])).all():
        return None
    if go_on.all():
        return np.argsort(keys, kind="stable")
    order = np.argsort(times, kind="stable")
    return order[np.argsort(keys[order], kind="stable")]
