"""Which of a live sensor's fields are watched rather than learnt, and which are not to be scored at all."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence

from nodes.errors import OptionError
from nodes.inputs import vocabulary
from nodes.inputs.cells import is_quantity, is_switch
from nodes.inputs.description import Hints
from nodes.inputs.headings import find_housekeeping, key, matching, words
from nodes.scoring.limits import Limit, Limits, Standing, is_named, is_safety_switch
from nodes.text import listed

IGNORED, _UNMEASURED = "named by --ignore", "no measurement, by Zigbee2MQTT's list"
# A message may hold nothing but these, and then its device measures nothing.
_NEVER_MEASURED = vocabulary.RADIO, vocabulary.POWER, vocabulary.HEALTH, vocabulary.SETTING
# If a name ends with one of these, a 1 is more likely a small amount than a switch that is on.
_AMOUNTS = vocabulary.MEASURANDS | {"gas", "co", "concentration", "count", "density", "level", "ppm"}
# After so many values of 0 or 1, a field is surely a switch, and a 100 or a 255 in it means on.
_TELLING_VALUES = 10
# Some detectors give their state in words, as Shelly's `gas` and Tuya's `smoke_state` do.
_STATES = dict.fromkeys(("alarm", "mild", "heavy"), "true") | dict.fromkeys(("normal", "none"), "false")
_HAS_STATES = re.compile(r"(leak|smoke|gas|state|status)$", re.IGNORECASE)


def ignores_device(hints: Hints, *names: str) -> bool:
    """Whether --ignore leaves out the whole of a device that has these names."""
    return any(is_named(each, name, "") for each in hints.ignore or () for name in names)


def refuse_to_cancel(limits: Collection[str], switches: Collection[str]) -> None:
    """Under --cancel, raise OptionError if there is any of these."""
    if limits:
        raise OptionError("{limit} cannot go with {cancel}, whose fit of the objects would overrule it")
    if switches:
        cause = "{cancel} would overrule the safety switch {}; leave that out with {ignore}"
        raise OptionError(cause, listed(sorted(switches)))


def unknown_devices(limits: Iterable[str], ignored: Iterable[str], sensors: Sequence[str]) -> Iterator[str]:
    """A warning for each DEVICE/QUANTITY that is meant for none of these sensors, as then none would tell."""
    for option, name in _options(map(Limit.parse, limits), ignored).items():
        if not any(_may_mean(name, sensor) for sensor in sensors):
            yield f"{option} names none of the sensors so far: {listed(sensors)}"


def _options(limits: Iterable[Limit], ignored: Iterable[str]) -> dict[str, str]:
    """The name in each option."""
    return {f"--limit {each}": each.name for each in limits} | {f"--ignore {each}": each for each in ignored}


def _may_mean(name: str, sensor: str) -> bool:
    """A device's name may have slashes too."""
    levels = name.split("/")
    devices = ("/".join(levels[:count]) for count in range(1, len(levels) + 1))
    return len(levels) == 1 or key(sensor) in map(key, devices)


class Selection:
    """It overrules the roles that were guessed, which a state may have kept from before these options."""

    def __init__(self, hints: Hints, sensor: str, limits: Limits, learnt: Collection[str]) -> None:
        self._hints, self._sensor, self._limits = hints, sensor, limits
        # A listed detector may not report for hours, and counts as off until it does.
        limits.resume({name: Standing(0.0) for name in hints.switches or () if name not in limits.switches})
        self._drop_switches(set(filter(self._is_ignored, limits.switches)))
        # These have held other numbers than 0 and 1, whatever their names suggest.
        self._measured = set() if hints.modalities else set(learnt)
        self.times_watched = Counter(dict.fromkeys(limits.switches, _TELLING_VALUES))

    def find_switches(self, record: dict[str, str]) -> None:
        """A safety switch is watched whatever --modalities says. Only --ignore silences it.

        A state that is given in a detector's own words is rewritten as true or false.
        """
        for name, cell in record.items():
            if not is_safety_switch(name) or self._is_ignored(name) or self._is_unmeasured(name):
                continue
            if cell in _STATES and _HAS_STATES.search(name):
                cell = record[name] = _STATES[cell]
            if is_switch(cell) or (cell.strip() in ("0", "1") and not self._is_amount(name)):
                self._limits.add_switch(name)
            elif is_quantity(cell) and (
                self.times_watched[name] < _TELLING_VALUES or self._is_modality(name)
            ):
                self._measured.add(name)
                self._drop_switches({name} & self._limits.switches)

    def _is_amount(self, name: str) -> bool:
        last = words(name)[-1]
        return (
            name in self._measured
            or last in _AMOUNTS
            or find_housekeeping([last]).get(last) in _NEVER_MEASURED
        )

    def _is_modality(self, name: str) -> bool:
        return any(matching(each, [name]) for each in self._hints.modalities or ())

    def _is_unmeasured(self, name: str) -> bool:
        return any(f"{name}.".startswith(f"{each}.") for each in self._hints.unmeasured or ())

    def _drop_switches(self, names: set[str]) -> None:
        self._limits.forget(names)
        self._limits.switches -= names
        self._limits.unlearnt -= names

    def is_watched(self, name: str, cell: str) -> bool:
        """Whether the field is read even if it is not scored."""
        # A limit that names a whole device is not meant for its battery.
        has_limit = self._limits.names(name) and not self._limits.names("")
        return name in self._limits.unlearnt or (has_limit and (is_quantity(cell) or is_switch(cell)))

    def why_not_scored(self, name: str, is_message: bool) -> str | None:
        if self._is_ignored(name):
            return IGNORED
        if self._is_modality(name):
            return None
        if self._is_unmeasured(name):
            return _UNMEASURED
        kind = find_housekeeping([name]).get(name) if is_message and not self._hints.description else None
        return kind if kind in _NEVER_MEASURED else None

    def unmet(self, fields: Collection[str]) -> list[str]:
        """Each --limit and --ignore that may be meant for this sensor, and names none of these fields."""
        limits = (
            each
            for each in self._limits.unmatched
            if not any(is_named(each.name, self._sensor, field) for field in fields)
        )
        ignored = (
            name
            for name in self._hints.ignore or ()
            if name not in (self._hints.other_devices or ()) and not any(self._means(name, f) for f in fields)
        )
        return [option for option, name in _options(limits, ignored).items() if _may_mean(name, self._sensor)]

    def _is_ignored(self, field: str) -> bool:
        return any(self._means(name, field) for name in self._hints.ignore or ())

    def _means(self, name: str, field: str) -> bool:
        """A user may name a nested field whole, or by its first or its last part."""
        return any(is_named(name, self._sensor, form) for form in (field, field.partition(".")[0]))
