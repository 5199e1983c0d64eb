"""A file of lines that rotates: NAME.jsonl is open, and the full segments are NAME.00000001.jsonl.bz2 on."""

import glob
import io
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from nodes.storage import open_private, replacing

COMPRESSED = ".bz2"


def full_segments(path: Path) -> list[Path]:
    """Those that came before the open file `path`, oldest first."""
    pattern = _pattern(path)
    full = {each.name: each for each in path.parent.glob(pattern + COMPRESSED)}
    # While a segment is compressed, or if that was cut short, it is there twice.
    full |= {each.name + COMPRESSED: each for each in path.parent.glob(pattern)}
    return [full[name] for name in sorted(full)]


def begin_segment(path: Path) -> io.FileIO:
    """Make `path` the newest full segment, and open an empty file in its place."""
    numbers = (each.name.split(".")[1] for each in full_segments(path))
    number = 1 + max(map(int, filter(str.isdecimal, numbers)), default=0)
    full = path.rename(path.with_stem(f"{path.stem}.{number:08}"))
    try:
        return open_private(path, "x")
    except OSError:
        full.rename(path)
        raise


def compress_newest(path: Path) -> None:
    """Compress the segment that `begin_segment` has just closed."""
    import bz2  # most sensors keep no log

    for draft in path.parent.glob(f".{_pattern(path)}*.draft"):
        draft.unlink()
    plain = full_segments(path)[-1]
    # The lowest level needs a sixth of the highest's memory, and does nearly as well on these lines.
    with (
        plain.open("rb") as lines,
        replacing(Path(f"{plain}{COMPRESSED}")) as file,
        bz2.open(file, "wb", 1) as packed,
    ):
        shutil.copyfileobj(lines, packed)
    plain.unlink()


def delete_oldest(paths: list[Path], room_bytes: int, keep: int = 0) -> None:
    """Delete files from the front until the rest fit, or are only `keep`."""
    excess = size_of(paths) - room_bytes
    for path in paths[: max(0, len(paths) - keep)]:
        if excess <= 0:
            return
        excess -= size_of([path])
        path.unlink(missing_ok=True)


def size_of(paths: Iterable[Path]) -> int:
    """In bytes. A user may move old segments away at any moment."""
    total = 0
    for path in paths:
        with suppress(FileNotFoundError):
            total += path.stat().st_size
    return total


def _pattern(path: Path) -> str:
    return f"{glob.escape(path.stem)}.*{path.suffix}"
