"""Which fields tell of a device and not of its surroundings. Files and live input share this rule."""

from collections.abc import Sequence
from functools import lru_cache

from deploy.inputs import vocabulary
from deploy.inputs.diagnostics import listing
from deploy.inputs.headings import fold, key, words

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
    is_whole = kind in (vocabulary.COUNTER, vocabulary.FLAG, vocabulary.IDENTITY)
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
    return vocabulary.IDENTITY if parts[-1:] == ["id"] else None
