"""What a file has beside the series to score: safety switches, limits, and what `--ignore` leaves out."""

from collections.abc import Callable
from dataclasses import replace
from itertools import compress, product

import numpy as np

from deploy.inputs.diagnostics import Diagnostics
from deploy.inputs.records import Records
from deploy.inputs.spec import DataSpec
from deploy.inputs.table import Integers, Mask
from nodes.errors import OptionError, as_field, remark
from nodes.inputs import vocabulary
from nodes.inputs.headings import fold, key
from nodes.inputs.wording import listing, quote
from nodes.replay import Watch, pack_floats, pack_integers
from nodes.scoring.limits import Limit, is_named, is_safety_switch

IGNORED = "ignored"
# Each is a sensor and a modality.
Series = set[tuple[str, str]]


def named_series(path: str, option: str, name: str, series: Series) -> Series:
    """Refuses a name that means none of them, since the option would then have no effect."""
    if named := {each for each in series if is_named(name, *each)}:
        return named
    sensors, quantities = (listing(sorted({each[part] for each in series})) for part in (0, 1))
    cause = " names {}, which has no readings. The quantities are {}, and the sensors are {}"
    raise OptionError("{}: " + as_field(option) + cause, path, quote(name), quantities, sensors)


def ignored_series(path: str, names: list[str], series: Series) -> Series:
    ignored = {each for name in names for each in named_series(path, "ignore", name, series)}
    if ignored and ignored == series:
        raise OptionError("{}: {ignore} leaves nothing to score", path)
    return ignored


def without_ignored(records: Records, spec: DataSpec, is_training: bool) -> Records:
    """A sensor or a modality goes altogether once all its series are ignored."""
    series = _series_with_values(records) if spec.ignore else set()
    # A name may rightly mean what is left out anyway, or what only a calibration lacks.
    names = [
        name
        for name in spec.ignore or ()
        if any(is_named(name, *each) for each in series)
        or not (
            is_training or any(is_named(name, each, each) for each in (*records.left_out, *records.names))
        )
    ]
    if not (ignored := ignored_series(records.path, names, series)):
        return records
    sensors, modalities = (
        {e[part] for e in ignored} - {e[part] for e in series - ignored} for part in (0, 1)
    )
    values = np.where(records.cells_of(ignored), np.nan, records.values)
    records = replace(records, values=values, left_out=records.left_out | dict.fromkeys(names, IGNORED))
    records = records.with_modalities(~np.isin(records.modalities, list(modalities)))
    return records.with_sensors(~np.isin(records.names, list(sensors)))


def with_switches(records: Records) -> Records:
    """A safety switch has the name of one, without a unit, and no values but 0 and 1."""
    found = set()
    for sensor, values in records.series().items():
        for modality, own in zip(records.modalities, values.T, strict=True):
            name = sensor if key(modality) in vocabulary.VALUE else modality
            if not is_safety_switch(name) or key(name) != fold(name):
                continue
            if len(own := own[~np.isnan(own)]) and np.isin(own, (0, 1)).all():
                found.add((sensor, modality))
    return replace(records, switches=frozenset(found), unlearnt=records.unlearnt | found)


def watched_in(records: Records, spec: DataSpec, said: Diagnostics) -> dict[str, list[str]]:
    """By sensor, the modalities that are switches or have a limit. Refuses a limit that names nothing."""
    watched, series = set(records.switches), _series_with_values(records) if spec.limit else set()
    if watched:
        shown = sorted({s if key(m) in vocabulary.VALUE else m for s, m in watched})
        said.notes.append(
            f"{records.path}: safety switches, which detect while they are on: {listing(shown)}"
        )
    for limit in map(Limit.parse, spec.limit or ()):
        named = named_series(records.path, "limit", limit.name, series)
        said.notes.append(remark("{limit} {} is set on {}", limit, listing(sorted({s for s, _ in named}))))
        watched.update(named)
    return {
        s: [m for m in records.modalities if (s, m) in watched] for s in {sensor for sensor, _ in watched}
    }


def since_first_detection(records: Records, spec: DataSpec) -> Mask:
    """Each sensor's rows from the first in which one of its switches or limits holds."""
    if not (records.switches or spec.limit):
        return np.zeros(len(records), bool)
    least, most = records.least_and_most()
    holds = records.cells_of(records.switches) & (most > 0)
    for limit in map(Limit.parse, spec.limit or ()):
        named = {each for each in product(records.names, records.modalities) if is_named(limit.name, *each)}
        holds |= records.cells_of(named) & limit.holds_at(least, most)
    return np.concatenate(
        [np.logical_or.accumulate(holds[span].any(axis=1)) for span in records.spans().values()]
    )


def watches_of(
    records: Records, watched: dict[str, list[str]], stamps: Integers, spec: DataSpec
) -> Callable[[str], Watch | None]:
    """Gives each sensor its own, if it has one. `stamps` are the run's epochs."""
    spans = records.spans()

    def watch(sensor: str) -> Watch | None:
        if not (names := watched.get(sensor)):
            return None
        epochs = stamps.searchsorted(records.stamps[spans[sensor]]) + 1
        # The last of the rows that only calibrate says how things stand when the run begins.
        is_last = np.diff(epochs, append=np.inf) > 0
        own = records.take(np.flatnonzero(is_last) + spans[sensor].start)
        table = np.stack([*own.least_and_most(), own.values], axis=1)
        return Watch(
            names=names,
            switches=[name for name in names if (sensor, name) in records.switches],
            limits=spec.limit or [],
            epochs=pack_integers(epochs[is_last]),
            rows=pack_floats(table[:, :, list(map(records.modalities.index, names))]),
            is_held=records.is_held,
        )

    return watch


def _series_with_values(records: Records) -> Series:
    return {
        (sensor, modality)
        for sensor, values in records.series().items()
        for modality in compress(records.modalities, np.asarray(~np.isnan(values).all(axis=0)))
    }
