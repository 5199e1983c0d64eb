"""What a column's name says about it."""

import re
import unicodedata
from collections.abc import Container, Iterable, Sequence
from functools import lru_cache

from nodes.errors import remark
from nodes.inputs import vocabulary
from nodes.inputs.description import NOT_NAMED
from nodes.inputs.wording import listing, quote

_USUAL = vocabulary.EPOCHS.union(
    *vocabulary.SENSOR, *vocabulary.P_VALUE, *vocabulary.LABEL, *vocabulary.MORE_EPOCHS
).union(vocabulary.X[0], vocabulary.Y[0], vocabulary.QUANTITIES, vocabulary.MORE_SENSORS[0])
_UNIT = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_KINDS = [*vocabulary.HOUSEKEEPING_NAMES, vocabulary.ENVELOPE]
_KIND_BY_NAME = {name: kind for kind, own in reversed(vocabulary.HOUSEKEEPING_NAMES.items()) for name in own}
_WHOLE_KINDS = (vocabulary.COUNTER, vocabulary.FLAG, vocabulary.IDENTITY, vocabulary.PRESENCE)
_LONGEST_PHRASE = 3


@lru_cache(2**12)
def fold(heading: str) -> str:
    """A heading less its case, spacing and punctuation: `Mote-ID` and `mote_id` are one name."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", heading).casefold())) or heading.strip()


def spellings(names: list[str]) -> dict[str, str]:
    """By `fold`, in order, each name as it was first spelt."""
    return dict.fromkeys(map(fold, names), "") | {fold(name): name for name in reversed(names)}


@lru_cache(2**12)
def key(heading: str) -> str:
    """The same, and less a unit in brackets, as in `Time (s)`."""
    return fold(_UNIT.sub("", heading) or heading)


def leaf(heading: str) -> str:
    """The key of a dotted name's last part."""
    return key(heading.rpartition(".")[2])


def words(heading: str) -> list[str]:
    """A heading's words and numbers, in lower case and less its unit: `BattV_Min` is batt, v and min."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", _UNIT.sub("", heading) or heading)
    return re.findall(r"co2|[^\W\d_]+|\d+", spaced.casefold())


def matching(name: str, headings: Sequence[str]) -> list[int]:
    """The places of the headings that a user's name for a column means, spelt as exactly as any is."""
    for same in (str.strip, fold, key):
        if found := [place for place, heading in enumerate(headings) if same(heading) == same(name)]:
            return found
    endings = (f".{name.lower()}", f"column {name}")
    return [place for place, heading in enumerate(headings) if heading.lower().endswith(endings)]


def names_in(option: str, headings: Sequence[str]) -> list[str]:
    """An option has commas between its names, unless it is one heading with a comma in it."""
    is_one = any("," in headings[place] for place in matching(option, headings))
    return [option] if is_one else [name.strip() for name in option.split(",")]


def has_all(option: str, headings: Sequence[str]) -> bool:
    return all(matching(name, headings) for name in names_in(option, headings))


def usual_keys(*options: str | None) -> frozenset[str]:
    """The keys by which a header is recognised: the usual ones, and those that these options name."""
    named = (name for option in filter(None, options) for name in (option, *option.split(",")))
    return _USUAL | {key(name) for name in named if name != "none"}


def names_a_quantity(name: str) -> bool:
    return "".join(word for word in words(name) if word not in vocabulary.QUALIFIERS) in vocabulary.MEASURANDS


def names_an_angle(name: str) -> bool:
    return not vocabulary.DIRECTIONS.isdisjoint([key(name), *words(name)])


def angle_advice(name: str) -> str:
    cause = "{} looks like a direction in degrees, so a turn through north is scored as a leap; "
    return remark(cause + "leave it out with {modalities}, or give its sine and cosine", quote(name))


def is_enveloped(name: str) -> bool:
    """Whether a nested field is about the message's delivery, as a gateway's name or clock is."""
    return "." in name and not vocabulary.ENVELOPES.isdisjoint(map(fold, name.split(".")[:-1]))


def find_housekeeping(names: Iterable[str]) -> dict[str, str]:
    """Those of a table's or a message's fields that are housekeeping, each with what it tells of."""
    leaves = {name: leaf(name) for name in names}
    company = set(leaves.values())
    beside = [(kind, own) for kind, own, others in vocabulary.HOUSEKEEPING_BESIDE if others & company]
    kinds = {name: kind for kind, own in beside for name in own} | _KIND_BY_NAME
    payload = {name for name in leaves if vocabulary.PAYLOADS.intersection(map(fold, name.split(".")[:-1]))}
    found = {}
    for name, last in leaves.items():
        if kind := kinds.get(last) or _kind_by_words(name):
            found[name] = kind
        elif is_enveloped(name) or (payload and name not in payload):
            found[name] = vocabulary.ENVELOPE
    return found


def leave_out(
    candidates: Sequence[str], company: Iterable[str] = (), fractions: Container[str] = ()
) -> dict[str, str]:
    """The housekeeping among fields of numbers, less what must be the measurement for want of any other.

    A field that holds `fractions` is a measurement, though it is called `error` or `line`.
    """
    found = find_housekeeping([*candidates, *company])
    left = {name: found[name] for name in candidates if name in found}
    measured = min(left.values(), key=_KINDS.index) if left and len(left) == len(set(candidates)) else None
    return {
        name: kind
        for name, kind in left.items()
        if kind != measured
        and not (
            kind in _WHOLE_KINDS and key(name) in vocabulary.HOUSEKEEPING_NAMES[kind] and name in fractions
        )
    }


def describe_left_out(left: dict[str, str], can_return: bool = True) -> str:
    kinds = {kind: [name for name in left if left[name] == kind] for kind in dict.fromkeys(left.values())}
    spelt = {NOT_NAMED: remark("not in {modalities}")}
    shown = "; ".join(f"{listing(names)} ({spelt.get(kind, kind)})" for kind, names in kinds.items())
    return remark("not scored: {}" + (". To score one, name it in {modalities}" if can_return else ""), shown)


@lru_cache(2**12)
def _kind_by_words(name: str) -> str | None:
    if name.lower().rstrip(")] ").endswith("dbm"):
        return vocabulary.RADIO
    if re.fullmatch(vocabulary.CHANNEL_FLAG, key(name)):
        return vocabulary.FLAG
    parts = words(name)
    lengths = range(1, _LONGEST_PHRASE + 1)
    phrases = {"".join(parts[start : start + length]) for start in range(len(parts)) for length in lengths}
    for kind, known in vocabulary.HOUSEKEEPING_WORDS.items():
        found = phrases & known
        # `temp_flag` is a flag, where `battery_room_temp` is a temperature.
        if found and (
            found & {"".join(parts[-n:]) for n in lengths} or vocabulary.MEASURED.isdisjoint(parts)
        ):
            return kind
    return None if vocabulary.IDENTIFYING.isdisjoint(parts[-1:]) else vocabulary.IDENTITY
