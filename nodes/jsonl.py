"""JSON lines, as records and decisions are written."""

from collections.abc import Iterable

import msgspec

_ENCODER = msgspec.json.Encoder(decimal_format="number")


def json_lines(items: Iterable[object]) -> bytes:
    """One JSON object a line, with decimals as the numbers that they are."""
    return _ENCODER.encode_lines(items)
