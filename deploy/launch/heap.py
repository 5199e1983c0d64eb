"""Readies a heap to be inherited, so that each forked child copies few of its pages."""

import ctypes
import gc
import sys
from collections.abc import Callable

_ALIGNMENT = 16
# Python's own allocator serves requests up to this size, and the C library's keeps lists up to twice that.
_SMALL = 512
# Blocks that follow one another for this many bytes come from fresh pages.
_FRESH_BYTES = 8192
# An allocator that scatters its blocks never gets there.
_MOST_BYTES_A_SIZE = 1 << 19


def settle() -> None:
    """Call it after any work whose results the children are to share."""
    gc.collect()
    # A collection in a child would write to every inherited object.
    gc.freeze()
    if sys.platform == "linux":
        _fill_holes(ctypes.pythonapi["PyObject_Malloc"], range(_SMALL, 0, -_ALIGNMENT))
        # The C library adds a word to each block.
        _fill_holes(ctypes.CDLL(None)["malloc"], range(2 * _SMALL + 8, 8, -_ALIGNMENT))


def _fill_holes(allocate: Callable[[int], int], sizes: range) -> None:
    """Use up the freed blocks. A child's new objects would land in them, each on a page of its own."""
    allocate.restype, allocate.argtypes = ctypes.c_size_t, [ctypes.c_size_t]  # type: ignore[attr-defined]
    for size in sizes:
        last = in_a_row = 0
        for _ in range(_MOST_BYTES_A_SIZE // size):
            address = allocate(size)
            in_a_row = in_a_row + size if 0 < address - last <= size + _ALIGNMENT else 0
            if in_a_row >= _FRESH_BYTES:
                break
            last = address
