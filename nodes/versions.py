"""Reading a stored JSON object that says which version of its format it has."""

from typing import TypeVar

import msgspec

from nodes.errors import refuse_newer

Stored = TypeVar("Stored")


class _Versioned(msgspec.Struct):
    version: int = 1


def decode_versioned(data: bytes, kind: type[Stored], what: str, known: int) -> Stored:
    """The version is read first, so that a later format of another shape is not taken for damage."""
    refuse_newer(what, msgspec.json.decode(data, type=_Versioned).version, known)
    return msgspec.json.decode(data, type=kind)
