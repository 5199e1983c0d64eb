"""How numbers and bytes go into the page. assets/data.js reads them back."""

import base64
import zlib
from collections.abc import Sequence
from decimal import Context, Decimal

import numpy as np

from coordinator.centralized import Statistic

NO_STATISTIC = -1
_MOST_DECADES = 1_000_000
_THREE_DIGITS = Context(prec=3)


def code_of(p: Statistic | None) -> int:
    """Three digits after the number of decades below 1, so 0.0278 is 2278. A float would lose 1e-400."""
    if not p:
        return NO_STATISTIC if p is None else 0
    if not isinstance(p, Decimal):
        p = _THREE_DIGITS.divide(*p.as_integer_ratio())
    text = f"{p:.2e}"
    return min(-int(text[5:]), _MOST_DECADES) * 1000 + int(text[0] + text[2:4])


def pack(data: bytes) -> str:
    """Deflated, in base64."""
    return base64.b64encode(zlib.compress(data)).decode()


def pack_codes(codes: Sequence[int]) -> str:
    """32-bit words as four planes of bytes, lowest first. The high planes hardly vary, and deflate away."""
    return pack(np.array(codes, "<i4").view(np.uint8).reshape(-1, 4).T.tobytes())
