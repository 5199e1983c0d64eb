"""Several objects near one sensor (section 3.1): each hypothesis H_k has its own place in the roster."""

import re
from collections.abc import Iterable


def hypothesis_name(sensor: str, objects: int) -> str:
    return f"{sensor}/{objects}"


def object_counts(detected: Iterable[str]) -> dict[str, int]:
    """For a field with max_count above 1: each sensor that detected, and the highest k at which it did."""
    counts: dict[str, int] = {}
    for name in detected:
        sensor, _, objects = name.rpartition("/")
        if re.fullmatch("[0-9]{1,9}", objects):
            counts[sensor] = max(counts.get(sensor, 0), int(objects))
    return counts
