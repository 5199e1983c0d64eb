"""The names that people give their columns, and which of them are a device's housekeeping."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from deploy.inputs import vocabulary
from deploy.inputs.diagnostics import listing
from deploy.inputs.spec import DataSpec
from deploy.inputs.vocabulary import (
    EPOCH,
    LABEL,
    MORE_EPOCHS,
    MORE_SENSORS,
    P_VALUE,
    QUANTITIES,
    SENSOR,
    X,
    Y,
)

# The name of a modality that the file leaves unnamed.
UNNAMED = "value"

ANGLE_ADVICE = (
    "looks like a direction in degrees, so a turn through north is scored as a leap; "
    "leave it out with --modalities, or give its sine and cosine"
)
CLOCKS = EPOCH[0] | EPOCH[1] | EPOCH[2]
EPOCHS = frozenset[str]().union(*EPOCH)

_KNOWN = frozenset[str]().union(
    *SENSOR, *EPOCH, *P_VALUE, *LABEL, X[0], Y[0], QUANTITIES, MORE_SENSORS[0], *MORE_EPOCHS
)
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_INDEX = re.compile(r"|unnamed: ?\d+|\.\.\.1|#|index|row\.?names")


def fold(heading: str) -> str:
    """A heading less its case, spacing and punctuation: `Mote-ID` and `mote_id` are one name."""
    folded = "".join(filter(str.isalnum, unicodedata.normalize("NFKC", heading).casefold()))
    return folded or heading.strip()


@lru_cache(2**12)
def key(heading: str) -> str:
    """The same, and less a unit in brackets, as in `Time (s)`."""
    return fold(_UNIT.sub("", heading) or heading)


def names_a_total(heading: str) -> bool:
    """`ENERGY.Today` or `Meter (kWh)`, but not `total_power`."""
    own = set(re.findall(r"[^\W\d_]+", heading.rpartition(".")[2].lower())) | set(words(heading)[-1:])
    return bool(own & vocabulary.TOTALS) and not own & (vocabulary.MEASURANDS - vocabulary.TOTALS)


def names_an_angle(heading: str) -> bool:
    return not vocabulary.DIRECTIONS.isdisjoint([key(heading), *words(heading)])


def words(heading: str) -> list[str]:
    """A heading's words and numbers, in lower case and less its unit: `BattV_Min` is batt, v and min."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _UNIT.sub("", heading) or heading)
    return re.findall(r"co2|[^\W\d_]+|\d+", spaced.casefold())


def is_index(heading: str) -> bool:
    """Whether R or pandas would give this heading to the row numbers."""
    return bool(_INDEX.fullmatch(heading.strip().lower()))


def known_keys(spec: DataSpec) -> frozenset[str]:
    """The headings by which a header row is recognised."""
    flags = [spec.sensor_column, spec.epoch_column, spec.variable_column, spec.p_column, spec.label_column]
    named = [name for flag in flags if flag for name in (flag, *flag.split(","))] + (spec.modalities or [])
    return _KNOWN | {key(name) for name in named if name != "none"}


_LONGEST_PHRASE = 3
_KINDS = [*vocabulary.HOUSEKEEPING_NAMES, vocabulary.ENVELOPE]


def find_housekeeping(names: Sequence[str]) -> dict[str, str]:
    """Those of a table's or a message's fields that are housekeeping, each with what it tells of."""
    leaves = {name: key(name.rpartition(".")[2]) for name in names}
    company = set(leaves.values())
    payload = {name for name in names if not vocabulary.PAYLOADS.isdisjoint(_parents(name))}
    found = {}
    for name, leaf in leaves.items():
        kind = _kind_of(name, leaf, company)
        if kind is None and (is_enveloped(name) or (payload and name not in payload)):
            kind = vocabulary.ENVELOPE
        if kind:
            found[name] = kind
    return found


def leave_out(candidates: Sequence[str], company: Sequence[str] = ()) -> dict[str, str]:
    """The housekeeping among fields of numbers, less what must be the measurement for want of any other."""
    found = find_housekeeping([*candidates, *company])
    left = {name: found[name] for name in candidates if name in found}
    if left and len(left) == len(set(candidates)):
        measured = min(left.values(), key=_KINDS.index)
        return {name: kind for name, kind in left.items() if kind != measured}
    return left


def is_only_named_so(name: str, kind: str) -> bool:
    """Whether a measurement may have this name too, as `error`. Fractions then show which it is."""
    is_whole = kind in (vocabulary.COUNTER, vocabulary.FLAG, vocabulary.IDENTITY, vocabulary.PRESENCE)
    return is_whole and key(name) in vocabulary.HOUSEKEEPING_NAMES[kind]


def is_enveloped(name: str) -> bool:
    """Whether a nested field is about the message's delivery, as a gateway's name or clock is."""
    return not vocabulary.ENVELOPES.isdisjoint(_parents(name))


def describe_left_out(left: dict[str, str], remedy: str = "To score one, name it in --modalities") -> str:
    by_kind: dict[str, list[str]] = {}
    for name, kind in left.items():
        by_kind.setdefault(kind, []).append(name)
    shown = "; ".join(f"{listing(names)} ({kind})" for kind, names in by_kind.items())
    return f"not scored: {shown}. {remedy}".removesuffix(". ")


def _parents(name: str) -> list[str]:
    return [fold(part) for part in name.split(".")[:-1]]


def _kind_of(name: str, leaf: str, company: set[str]) -> str | None:
    for kind, names in vocabulary.HOUSEKEEPING_NAMES.items():
        if leaf in names:
            return kind
    for kind, names, beside in vocabulary.HOUSEKEEPING_BESIDE:
        if leaf in names and not beside.isdisjoint(company):
            return kind
    return _kind_by_words(name)


@lru_cache(2**12)
def _kind_by_words(name: str) -> str | None:
    if name.lower().rstrip(")] ").endswith("dbm"):
        return vocabulary.RADIO
    parts = words(name)
    phrases = {
        "".join(parts[start : start + length])
        for start in range(len(parts))
        for length in range(1, _LONGEST_PHRASE + 1)
    }
    for kind, known in vocabulary.HOUSEKEEPING_WORDS.items():
        found = phrases & known
        # `temp_flag` is a flag, where `battery_room_temp` is a temperature.
        if found and (parts[-1] in found or vocabulary.MEASURED.isdisjoint(parts)):
            return kind
    return vocabulary.IDENTITY if parts[-1:] and parts[-1] in vocabulary.IDENTIFYING else None
