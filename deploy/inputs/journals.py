"""The readings that a live run's sensors have kept: as a table, and as a replay of just what each scored."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np

from coordinator.workload import Workload
from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Integers, Mask
from deploy.inputs.watched import ignored_series, named_series
from nodes.errors import OptionError
from nodes.inputs.description import UNNAMED
from nodes.live.journal import HEADER_NAME, READINGS_FOLDER, Header, read_journal
from nodes.live.reading import Entry
from nodes.live.state import lock_of
from nodes.live.statistic import Method
from nodes.replay import ReadingsShare, Watch, pack_floats, pack_integers
from nodes.scoring.limits import Limit, Limits
from nodes.text import named

Journals = list[tuple[Header, list[Entry]]]


def journals_in(path: Path) -> Journals | None:
    """None unless `path` is the folder of a live run or of its state."""
    folders = sorted(header.parent for header in path.glob(f"{READINGS_FOLDER}/*/{HEADER_NAME}"))
    if not (folders or lock_of(path / "live-run").exists() or lock_of(path / "bus.json").exists()):
        return None
    journals = [read_journal(folder) for folder in folders]
    if not any(entry.readings for _, entries in journals for entry in entries):
        raise OptionError("{}: this live run has kept no readings; that takes run {keep_readings}", path)
    return journals


def table_of(journals: Journals) -> list[dict[str, object]]:
    """A row for each epoch and sensor, with the last value of each modality."""
    return [
        {**_last_values(entry), "epoch": entry.epoch, "sensor": header.sensor}
        for header, entries in journals
        for entry in entries
        if entry.readings and not entry.is_after
    ]


def workload_of(journals: Journals, methods: list[Method], spec: DataSpec, said: Diagnostics) -> Workload:
    """`methods` are the sensors', in the same order."""
    epochs = sorted({entry.epoch for _, entries in journals for entry in entries})
    numbers = {epoch: number for number, epoch in enumerate(epochs, 1)}
    if late := [header.sensor for header, entries in journals if not any(e.afresh for e in entries)]:
        said.warnings.append(f"the first readings of {named(late)} are not kept, so a replay may differ")
    shares = [_share(*journal, method, numbers) for journal, method in zip(journals, methods, strict=True)]
    return Workload(
        roster=[header.sensor for header, _ in journals],
        epochs=epochs,
        share=shares.__getitem__,
        epoch_length_s=journals[0][0].period_s,
        notes=said.notes,
        warnings=said.warnings,
    )


def _last_values(entry: Entry) -> dict[str, float]:
    return {name: v for _, values in entry.readings for name, v in values.items() if v is not None}


def _share(header: Header, entries: list[Entry], method: Method, numbers: dict[int, int]) -> ReadingsShare:
    entries = entries[max((place for place, entry in enumerate(entries) if entry.afresh), default=0) :]
    rows, epochs, keys = _by_epoch(entries, numbers) if method.by_epoch else _by_reading(entries, numbers)
    switches = sorted({name for entry in entries for name in entry.switches})
    first = method.calibrate or 0
    # A modality that first comes after a fixed calibration is not scored.
    names = _scored_names(method.modalities or chain(*rows[: first or None]), entries)
    steps, unseen = _steps_and_unseen(entries, numbers)
    return ReadingsShare(
        name=header.sensor,
        seed=method.seed,
        modalities=len(names),
        readings=pack_floats([[row.get(name, np.nan) for name in names] for row in rows]),
        epochs=pack_integers(epochs[first:]),
        stamps=pack_integers(keys[first:]),
        calibration=pack_floats(np.array(method.calibration or [], float)),
        events=pack_floats(np.array(method.events or [], float)),
        is_event=bytes(method.is_event or []),
        baseline=method.baseline,
        score=method.score,
        direction=method.direction,
        modality_names=names,
        watch=_watch(header.sensor, entries, switches, method.limits, numbers),
        learn=method.learn,
        epoch_s=header.period_s,
        hold_s=header.hold_s,
        calibration_times=pack_floats(method.calibration_times or []),
        extremes=pack_floats([_extremes(entry, names) for entry in _read(entries)] if method.learn else []),
        steps=pack_integers(steps[1:]),
        unseen=pack_integers(np.flatnonzero(unseen) if method.by_epoch else []),
        as_scored=True,
    )


def _scored_names(names: Iterable[str], entries: list[Entry]) -> list[str]:
    unlearnt = {name for entry in entries for name in (*entry.switches, *entry.for_limits)}
    return [name for name in dict.fromkeys(names) if name not in unlearnt] or [UNNAMED]


def _steps_and_unseen(entries: list[Entry], numbers: dict[int, int]) -> tuple[Integers, Mask]:
    """For each epoch from 0: the time since the one before, and whether the sensor was away."""
    steps, unseen = np.ones(len(numbers) + 1, np.int64), np.ones(len(numbers) + 1, bool)
    before = 0
    for entry in entries:
        number = numbers[entry.epoch]
        steps[number], unseen[number] = max(1, entry.step - (number - before - 1)), entry.offline
        before = number
    return steps, unseen


def _read(entries: list[Entry]) -> list[Entry]:
    return [entry for entry in entries if entry.readings and not entry.is_after]


def _extremes(entry: Entry, names: list[str]) -> list[list[float]]:
    """The least and the most of each, or NaN where that is the epoch's one value."""
    return [[ends.get(name, np.nan) for name in names] for ends in (entry.least, entry.most)]


def _watch(
    sensor: str, entries: list[Entry], switches: list[str], limits: list[str], numbers: dict[int, int]
) -> Watch | None:
    read, named = _read(entries), Limits(sensor, limits).names
    seen = dict.fromkeys(name for entry in read for _, values in entry.readings for name in values)
    if not (names := [name for name in seen if name in switches or named(name)]):
        return None
    rows = []
    for entry in read:
        table = np.array(
            [*_extremes(entry, names), *([each.get(n) for n in names] for _, each in entry.readings)], float
        )
        last = _last_values(entry)
        rows.append(
            [np.fmin.reduce(table), np.fmax.reduce(table), [last.get(name, np.nan) for name in names]]
        )
    epochs = pack_integers([numbers[entry.epoch] for entry in read])
    return Watch(names=names, switches=switches, limits=limits, epochs=epochs, rows=pack_floats(rows))


def without_ignored(journals: Journals, spec: DataSpec) -> Journals:
    """Also refuses a limit, or a name to ignore, that matches nothing."""
    path = spec.readings or ""
    series = {
        (h.sensor, name) for h, entries in journals for entry in entries for name in _last_values(entry)
    }
    for limit in map(Limit.parse, spec.limit or ()):
        named_series(path, "limit", limit.name, series)
    ignored = ignored_series(path, spec.ignore or [], series)
    for header, entries in journals if ignored else ():
        for entry in entries:
            entry.readings = [
                (key, {name: v for name, v in values.items() if (header.sensor, name) not in ignored})
                for key, values in entry.readings
            ]
    gone = {sensor for sensor, _ in ignored} - {sensor for sensor, _ in series - ignored}
    return [journal for journal in journals if journal[0].sensor not in gone]


# Readings, and for each the replay's epoch that it is for, or 0, and its dither's key.
_Rows = tuple[list[dict[str, float]], list[int], list[int]]


def _by_epoch(entries: list[Entry], numbers: dict[int, int]) -> _Rows:
    read = _read(entries)
    epochs = [numbers[entry.epoch] for entry in read]
    return list(map(_last_values, read)), epochs, epochs


def _by_reading(entries: list[Entry], numbers: dict[int, int]) -> _Rows:
    rows, epochs, keys, places = list[dict[str, float]](), list[int](), list[int](), dict[int | None, int]()
    for entry in entries:
        for key, values in entry.readings:
            places[key] = len(rows)
            rows.append({name: value for name, value in values.items() if value is not None})
            epochs.append(0)
            keys.append(key)
        if entry.used in places:
            epochs[places[entry.used]] = numbers[entry.epoch]
    return rows, epochs, keys
