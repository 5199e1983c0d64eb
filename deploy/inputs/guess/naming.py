"""From the name of a series, such as `hall_temp` or `hall/temp`, to its sensor and its modality."""

import re
from collections.abc import Sequence

from deploy.inputs import headings, vocabulary
from deploy.inputs.description import Series
from deploy.inputs.diagnostics import CellError, listing, quote
from deploy.inputs.headings import UNNAMED, find_housekeeping, fold, leave_out

NOT_NAMED = "not in --modalities"

_SERIALS = re.compile(r"\s*\(LGR S/N:[^()]*?(?:LBL: ([^()]*))?\)\s*$")
_OF_A_DEVICE = (vocabulary.RADIO, vocabulary.POWER, vocabulary.HEALTH, vocabulary.COUNTER, vocabulary.CLOCK)


def as_modalities(names: Sequence[str]) -> dict[str, Series]:
    """A logger's serial number is no part of a modality's name, unless nothing else tells two apart."""
    short = [_SERIALS.sub(lambda found: f" {found[1]}" if found[1] else "", name) or name for name in names]
    shown = short if len(set(map(fold, short))) == len(short) else names
    return {name: Series(None, modality) for name, modality in zip(names, shown, strict=True)}


def as_sensors(names: Sequence[str], modality: str = UNNAMED) -> dict[str, Series]:
    return {name: Series(name, modality) for name in names}


def as_grid(names: Sequence[str]) -> dict[str, Series] | None:
    """If the names are every pair of some sensors and two or more quantities."""
    words = (word for name in names for word in re.split(r"[\W_]+", name))
    spotted = list({fold(word): word for word in words if fold(word) in vocabulary.QUANTITIES}.values())
    series = _split(names, spotted) if len(spotted) > 1 else {}
    sensors = {each.sensor for each in series.values()}
    return series if len(set(series.values())) == len(names) == len(sensors) * len(spotted) else None


def are_quantities(names: Sequence[str]) -> bool:
    """Whether each names a quantity of its own, as `Temp, °F` and `Relative humidity` do."""
    found = [
        vocabulary.MEASURANDS.intersection([headings.key(name), *headings.words(name)]) for name in names
    ]
    return all(found) and sum(map(len, found)) == len(frozenset[str]().union(*found))


def as_levels(names: Sequence[str]) -> dict[str, Series] | None:
    """If the names are like `home/hall/temperature`: one level is a quantity, and some sensor has several."""
    paths = [_levels(name) for name in names]
    depth = min(map(len, paths), default=0)
    if depth < 2:
        return None
    # Counted from the end, as topics differ in depth at their start.
    named = {at: sum(_is_quantity(path[at]) for path in paths) for at in range(-1, -depth - 1, -1)}
    at = max(named, key=named.__getitem__)
    series = {}
    for name, path in zip(names, paths, strict=True):
        modality = path.pop(at)
        series[name] = Series("/".join(path), modality.removeprefix(f"{path[-1]}_"))
    sensors, modalities = map(set, zip(*series.values(), strict=True))
    is_shared = len(sensors) < len(names) == len(set(series.values()))
    is_grid = len(sensors) > 1 and len(names) > max(len(modalities), len(sensors) * len(modalities) / 2)
    return series if is_shared and (is_grid or 2 * named[at] > len(names)) else None


def _levels(name: str) -> list[str]:
    first, *rest = name.split("/")
    if len(rest) > 1 and rest[-1] in vocabulary.TOPIC_ENDINGS:
        rest = [level for level in rest[:-2] if level not in vocabulary.TOPIC_KINDS] + rest[-2:-1]
    return [first, *rest]


def _is_quantity(level: str) -> bool:
    return headings.key(level) in vocabulary.MEASURANDS


def as_named(names: Sequence[str], modalities: Sequence[str]) -> dict[str, Series]:
    """The series that --modalities asks for: each is a whole name, or a name's first or last part."""
    wanted = {fold(modality) for modality in modalities}
    whole = [name for name in names if fold(name) in wanted]
    if wanted == set(map(fold, whole)):
        return as_sensors(whole)
    series = _split(names, modalities)
    for modality in modalities:
        if not any(each.modality == modality for each in series.values()):
            raise CellError(f"no column of {listing(names)} is {quote(modality)}, for --modalities")
    seen: dict[Series, str] = {}
    for name, each in series.items():
        if seen.setdefault(each, name) != name:
            raise CellError(f"{listing([seen[each], name])} are the same sensor's {quote(each.modality)}")
    return series


def housekeeping_entities(names: Sequence[str]) -> dict[str, str]:
    """Those like `sensor.hall_battery` or `home/hall/rssi`, unless there are no others."""
    endings = {
        name: re.split(r"[./]", name.removesuffix("/state"))[-1]
        for name in names
        if re.search(r"\w[./]\w", name)
    }
    # The first word may be the device's name, as in `battery_shed_door`.
    tails = {name: "_".join(ending.split("_")[1:][-2:]) or ending for name, ending in endings.items()}
    kinds = find_housekeeping(list(set(tails.values())))
    found = {name: kinds[tail] for name, tail in tails.items() if kinds.get(tail) in _OF_A_DEVICE}
    if levels := as_levels(names):
        left = leave_out(list({each.modality for each in levels.values()}))
        found |= {name: left[each.modality] for name, each in levels.items() if each.modality in left}
    return found if len(found) < len(names) else {}


def _split(names: Sequence[str], modalities: Sequence[str]) -> dict[str, Series]:
    wanted = {fold(modality): modality for modality in modalities}
    series = {
        name: Series(each.sensor, wanted[fold(each.modality)])
        for name, each in (as_levels(names) or {}).items()
        if fold(each.modality) in wanted
    }
    for modality in modalities:
        word = re.escape(modality)
        pattern = re.compile(rf"(.+)[\W_]{word}|{word}[\W_](.+)", re.IGNORECASE)
        for name in names:
            if name not in series and (match := pattern.fullmatch(name)):
                series[name] = Series(match[1] or match[2], modality)
    return series
