"""Which of a live sensor's fields are watched rather than learnt, and which are not to be scored at all."""

from collections.abc import Collection

from nodes.inputs import vocabulary
from nodes.inputs.cells import is_quantity, is_switch
from nodes.inputs.description import Hints
from nodes.inputs.headings import find_housekeeping, matching, words
from nodes.scoring.limits import Limits, Standing, is_named, is_safety_switch

IGNORED, _UNMEASURED = "named by --ignore", "no measurement, by Zigbee2MQTT's list"
# A message may hold nothing but these, and then its device measures nothing.
_NEVER_MEASURED = vocabulary.RADIO, vocabulary.POWER, vocabulary.HEALTH, vocabulary.SETTING
# A 1 in one of these is more likely a small amount than a switch that is on.
_ALSO_QUANTITIES = "moisture", "gas", "co"


def ignores_device(hints: Hints, *names: str) -> bool:
    """Whether --ignore leaves out the whole of a device that has these names."""
    return any(is_named(each, name, "") for each in hints.ignore or () for name in names)


class Selection:
    """It overrules the roles that were guessed, which a state may have kept from before these options."""

    def __init__(self, hints: Hints, sensor: str, limits: Limits, learnt: Collection[str]) -> None:
        self._hints, self._sensor, self._limits = hints, sensor, limits
        # A listed detector may not report for hours, and counts as off until it does.
        limits.resume({name: Standing(0.0) for name in hints.switches or () if name not in limits.switches})
        self._drop_switches(set(filter(self._is_ignored, limits.switches)))
        # These have held other numbers than 0 and 1, whatever their names suggest.
        self._measured = set() if hints.modalities else set(learnt)

    def find_switches(self, record: dict[str, str]) -> None:
        """A safety switch is watched whatever --modalities says. Only --ignore silences it."""
        for name, cell in record.items():
            if not is_safety_switch(name) or self._is_ignored(name):
                continue
            if is_switch(cell):
                self._limits.add_switch(name)
            elif cell.strip() in ("0", "1"):
                if name not in self._measured and words(name)[-1] not in _ALSO_QUANTITIES:
                    self._limits.add_switch(name)
            elif is_quantity(cell):
                self._measured.add(name)
                self._drop_switches({name} & self._limits.switches)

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
        if any(matching(each, [name]) for each in self._hints.modalities or ()):
            return None
        if any(f"{name}.".startswith(f"{each}.") for each in self._hints.unmeasured or ()):
            return _UNMEASURED
        kind = find_housekeeping([name]).get(name) if is_message and not self._hints.description else None
        return kind if kind in _NEVER_MEASURED else None

    def unmet(self, fields: Collection[str]) -> list[str]:
        """Each --limit and --ignore that may be meant for this sensor, and names none of these fields."""
        unmet = {
            f"--limit {limit}": limit.name
            for limit in self._limits.unmatched
            if not any(is_named(limit.name, self._sensor, field) for field in fields)
        } | {
            f"--ignore {name}": name
            for name in self._hints.ignore or ()
            if name not in (self._hints.other_devices or ()) and not any(self._means(name, f) for f in fields)
        }
        own = f"{self._sensor.casefold()}/"
        return [
            option for option, name in unmet.items() if "/" not in name or name.casefold().startswith(own)
        ]

    def _is_ignored(self, field: str) -> bool:
        return any(self._means(name, field) for name in self._hints.ignore or ())

    def _means(self, name: str, field: str) -> bool:
        """A user may name a nested field whole, or by its first or its last part."""
        return any(is_named(name, self._sensor, form) for form in (field, field.partition(".")[0]))
