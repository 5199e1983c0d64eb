"""A list that waits in a temporary file, so that a long record takes no more memory than a short one."""

import os
import pickle
import tempfile
from collections.abc import Iterator
from typing import Generic, TypeVar

Item = TypeVar("Item")
_ITEMS_PER_BLOCK = 256
_MOST_BYTES_IN_MEMORY = 1 << 20


class Spool(Generic[Item]):
    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_MOST_BYTES_IN_MEMORY)  # noqa: SIM115
        self._blocks = 0
        self._latest: list[Item] = []

    def append(self, item: Item) -> None:
        self._latest.append(item)
        if len(self._latest) == _ITEMS_PER_BLOCK:
            self._file.seek(0, os.SEEK_END)
            pickle.dump(self._latest, self._file)
            self._blocks, self._latest = self._blocks + 1, []

    def __len__(self) -> int:
        return self._blocks * _ITEMS_PER_BLOCK + len(self._latest)

    def __iter__(self) -> Iterator[Item]:
        position = 0
        for _ in range(self._blocks):
            self._file.seek(position)
            block, position = pickle.load(self._file), self._file.tell()
            yield from block
        yield from self._latest

    def close(self) -> None:
        self._file.close()
