"""From the name of a series, such as `hall_temp` or `hall/temp`, to its sensor and its modality."""

import re

from nodes.inputs import headings, vocabulary
from nodes.inputs.description import UNNAMED
from nodes.inputs.headings import fold, key
from nodes.inputs.wording import CellError, listing, quote

# Each name's sensor and modality. No sensor means that of the row, or of the file.
Naming = dict[str, tuple[str | None, str]]

_SERIALS = re.compile(r"\s*\(LGR S/N:[^()]*?(?:LBL: ([^()]*))?\)\s*$")
_OF_A_DEVICE = (vocabulary.RADIO, vocabulary.POWER, vocabulary.HEALTH, vocabulary.COUNTER, vocabulary.CLOCK)


def without_serials(names: list[str]) -> list[str]:
    """A logger's serial number is no part of a modality's name, unless nothing else tells two apart."""
    short = [_SERIALS.sub(lambda found: f" {found[1]}" if found[1] else "", name) or name for name in names]
    return short if len(set(map(fold, short))) == len(short) else names


def as_sensors(names: list[str], modality: str = UNNAMED) -> Naming:
    return {name: (name, modality) for name in names}


def as_grid(names: list[str]) -> Naming | None:
    """If the names are every pair of some sensors and two or more quantities."""
    words = (word for name in names for word in re.split(r"[\W_]+", name))
    spotted = list({fold(word): word for word in words if fold(word) in vocabulary.QUANTITIES}.values())
    series = _split(names, spotted) if len(spotted) > 1 else {}
    sensors = {sensor for sensor, _ in series.values()}
    return series if len(set(series.values())) == len(names) == len(sensors) * len(spotted) else None


def are_quantities(names: list[str]) -> bool:
    """Whether each names a quantity of its own, as `Temp, °F` and `Relative humidity` do."""
    found = [vocabulary.MEASURANDS.intersection([key(name), *headings.words(name)]) for name in names]
    return all(found) and sum(map(len, found)) == len(frozenset[str]().union(*found))


def as_levels(names: list[str]) -> Naming | None:
    """If the names are like `home/hall/temperature`: one level is a quantity, and some sensor has several."""
    paths = list(map(_levels, names))
    if (depth := min(map(len, paths), default=0)) < 2:
        return None
    # Levels are counted from the end, as topics differ in depth at their start.
    named = {-n: sum(key(path[-n]) in vocabulary.MEASURANDS for path in paths) for n in range(1, depth + 1)}
    at, series = max(named, key=named.__getitem__), Naming()
    for name, path in zip(names, paths, strict=True):
        modality = path.pop(at)
        series[name] = "/".join(path), modality.removeprefix(f"{path[-1]}_")
    sensors, modalities = (len(set(each)) for each in zip(*series.values(), strict=True))
    is_shared = sensors < len(names) == len(set(series.values()))
    is_grid = sensors > 1 and len(names) > max(modalities, sensors * modalities / 2)
    return series if is_shared and (is_grid or 2 * named[at] > len(names)) else None


def as_named(names: list[str], modalities: list[str]) -> Naming:
    """The series that --modalities asks for: each is a whole name, or a name's first or last part."""
    wanted = set(map(fold, modalities))
    if wanted <= set(map(fold, names)):
        return as_sensors([name for name in names if fold(name) in wanted])
    series = _split(names, modalities)
    if lacking := [each for each in modalities if each not in {modality for _, modality in series.values()}]:
        raise CellError("no column of {} is {}, for {modalities}", listing(names), quote(lacking[0]))
    last = {each: name for name, each in series.items()}
    if twins := [(name, last[each]) for name, each in series.items() if last[each] != name]:
        raise CellError("{} are the same sensor's {}", listing(twins[0]), quote(series[twins[0][0]][1]))
    return series


def housekeeping_entities(names: list[str]) -> dict[str, str]:
    """Those like `sensor.hall_battery` or `home/hall/rssi`, unless there are no others."""
    endings = {n: re.split(r"[./]", n.removesuffix("/state"))[-1] for n in names if re.search(r"\w[./]\w", n)}
    # The first word may be the device's name, as in `battery_shed_door`.
    tails = {name: "_".join(ending.split("_")[1:][-2:]) or ending for name, ending in endings.items()}
    kinds = headings.find_housekeeping(tails.values())
    found = {name: kinds[tail] for name, tail in tails.items() if kinds.get(tail) in _OF_A_DEVICE}
    levels = as_levels(names) or {}
    left = headings.leave_out([modality for _, modality in levels.values()])
    found |= {name: left[modality] for name, (_, modality) in levels.items() if modality in left}
    return found if len(found) < len(names) else {}


def _levels(name: str) -> list[str]:
    first, *rest = name.split("/")
    if len(rest) > 1 and rest[-1] in vocabulary.TOPIC_ENDINGS:
        rest = [level for level in rest[:-2] if level not in vocabulary.TOPIC_KINDS] + rest[-2:-1]
    return [first, *rest]


def _split(names: list[str], modalities: list[str]) -> Naming:
    wanted, levels = {fold(modality): modality for modality in modalities}, as_levels(names) or {}
    series = {name: (sensor, wanted[fold(m)]) for name, (sensor, m) in levels.items() if fold(m) in wanted}
    for modality in modalities:
        pattern = re.compile(r"(?i)(.+)[\W_]{0}|{0}[\W_](.+)".format(re.escape(modality)))
        for match in filter(None, map(pattern.fullmatch, names)):
            series.setdefault(match.string, (match[1] or match[2], modality))
    return series
