"""The fifth stage: the parts of a file or a folder become `Records`, with their times parsed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deploy.inputs.cells import NO_LABEL
from deploy.inputs.diagnostics import Diagnostics, error_at
from deploy.inputs.epochs import across_midnight, read_timeline
from deploy.inputs.headings import fold
from deploy.inputs.numbers import CellError
from deploy.inputs.records import Integers, Records, pack_places, unpack_place
from deploy.inputs.reshape import Part
from deploy.inputs.spec import DataSpec, DecimalMark
from deploy.inputs.tables import Codes, check_size, count_within, encode
from nodes.scores import Floats


def join_parts(
    path: str,
    parts: list[Part],
    files: list[str],
    spec: DataSpec,
    diagnostics: Diagnostics,
    *,
    heading: str,
    mark: DecimalMark | None,
    is_list: bool,
) -> Records:
    """Sorted by sensor, then time, then place. `heading` is the clock's. The parts are used up."""
    sensors, names = _recoded([(part.sensors, part.names) for part in parts])
    places = _joined([pack_places(file, part.lines.astype(np.int64)) for file, part in enumerate(parts)])
    values, modalities = _values(path, parts)
    decimals = [part.decimals[:, 0] for part in parts if part.decimals is not None]
    labels = None
    if any(part.labels is not None for part in parts):
        labels = _joined(
            [np.full(len(p.lines), NO_LABEL, np.int8) if p.labels is None else p.labels for p in parts]
        )
    epochs = [(part.epochs, part.times) for part in parts if part.epochs is not None and len(part.epochs)]
    parts.clear()
    timeline = None
    if epochs:
        codes, cells = _recoded(epochs)
        epochs.clear()
        try:
            timeline = read_timeline(cells, heading, mark, spec)
        except CellError as error:
            raise error_at(*unpack_place(files, places[np.argmax(codes == error.index)]), error) from None
        diagnostics.notes += [f"{path}: {note}" for note in timeline.diagnostics.notes]
        diagnostics.warnings += [f"{path}: {warning}" for warning in timeline.diagnostics.warnings]
        times = timeline.times[codes]
        del codes, cells
        if timeline.is_undated:
            times = across_midnight(times, sensors.astype(np.int64))
    else:
        times = np.ones(len(sensors), np.int64) if is_list else count_within(sensors).astype(np.int64) + 1
    # One array at a time, so that no more than one is held twice.
    order = _order(sensors, times, len(names))
    sensors = sensors[order]
    times = times[order]
    places = places[order]
    values = values.take(order, axis=0)
    length = timeline and spec.epoch_microseconds()
    return Records(
        path=path,
        names=names,
        modalities=modalities,
        files=files,
        epoch_label=timeline.label if timeline else int,
        has_epochs=timeline is not None,
        tick_s=timeline.tick_s if timeline else None,
        sensors=sensors,
        times=times,
        stamps=times - times % length if length else times,
        values=values,
        decimals=_joined(decimals)[order] if decimals else None,
        labels=None if labels is None else labels[order],
        places=places,
    )


def _joined(arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _recoded(parts: Sequence[tuple[Codes, list[str]]]) -> tuple[Codes, list[str]]:
    if len(parts) == 1 and len(set(parts[0][1])) == len(parts[0][1]):
        return parts[0]
    seen: dict[str, int] = {}
    return _joined([encode(cells, seen)[codes] for codes, cells in parts]), list(seen)


def _values(path: str, parts: list[Part]) -> tuple[Floats, list[str]]:
    """Files may order their modalities differently, or lack some."""
    if len(parts) == 1:
        return parts[0].values, parts[0].modalities
    spelling: dict[str, str] = {}
    for name in (name for part in parts for name in part.modalities):
        spelling.setdefault(fold(name), name)
    order, rows = list(spelling), sum(len(part.lines) for part in parts)
    check_size(path, rows, rows * len(order))
    values, start = np.full((rows, len(order)), np.nan), 0
    for part in parts:
        values[start : start + len(part.lines), [order.index(fold(name)) for name in part.modalities]] = (
            part.values
        )
        start += len(part.lines)
    return values, list(spelling.values())


def _order(sensors: Codes, times: Integers, count: int) -> NDArray[np.intp]:
    # NumPy sorts 16-bit keys by radix, in linear time.
    keys = sensors.astype(np.uint16) if count <= 2**16 else sensors
    if (times[1:] >= times[:-1]).all():
        return np.argsort(keys, kind="stable")
    order = np.argsort(times, kind="stable")
    return order[np.argsort(keys[order], kind="stable")]
