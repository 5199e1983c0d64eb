"""Output that grows with each epoch, kept on disk in parts that are deleted along with the record's."""

import shutil
from collections import deque
from pathlib import Path
from typing import BinaryIO

from nodes.storage import naming


class Spool:
    """A text file in parts, named `stem` and a number."""

    def __init__(self, stem: Path) -> None:
        self._stem, self._number = stem, 0
        # Each part, with the epoch that comes before it.
        self._parts: deque[tuple[Path, int]] = deque()
        self._file = self._open(0)

    @property
    def begins_after(self) -> int:
        """The last epoch of the parts that have been deleted, or 0."""
        return self._parts[0][1]

    def write(self, text: str) -> int:
        """As a text file's."""
        with naming(self._parts[-1][0]):
            return self._file.write(text.encode())

    def rotate(self, after_epoch: int, keep: int | None) -> None:
        """Begin a new part, and delete all but `keep` of the full ones."""
        self.close()
        self._file = self._open(after_epoch)
        while keep is not None and len(self._parts) > keep + 1:
            self._parts.popleft()[0].unlink()

    def copy_to(self, out: BinaryIO, skip_bytes: int = 0) -> None:
        """Close it, and copy all but its first `skip_bytes`."""
        self.close()
        for path, _ in self._parts:
            with path.open("rb") as part:
                skip_bytes -= len(part.read(skip_bytes))
                shutil.copyfileobj(part, out)

    def close(self) -> None:
        with naming(self._parts[-1][0]):
            self._file.close()

    def _open(self, after_epoch: int) -> BinaryIO:
        self._number += 1
        path = self._stem.with_name(f"{self._stem.name}.{self._number}")
        self._parts.append((path, after_epoch))
        return path.open("wb")
