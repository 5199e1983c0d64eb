"""Tells whether two processes read the same steady clock, so that their times can be compared."""

import zlib
from pathlib import Path

_BOOT, _NAMESPACE = Path("/proc/sys/kernel/random/boot_id"), Path("/proc/self/timens_offsets")


def monotonic_clock_id() -> int:
    """Processes and containers of one boot share a number. It is 0 where the system does not say."""
    if not _BOOT.exists():
        return 0
    return zlib.crc32(_BOOT.read_bytes() + (_NAMESPACE.read_bytes() if _NAMESPACE.exists() else b""))
