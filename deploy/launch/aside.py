"""Auditing a simulation's record on another core, while it is being written."""

import gc
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from coordinator.audit import conclude
from coordinator.record import RECORD_NAME, read_lines
from deploy.launch.forkclient import ForkClient
from nodes.storage import remove_drafts


@contextmanager
def audited_aside(folder: Path) -> Iterator[Callable[[object], None]]:
    """Call what it yields after each write. The run is concluded when the block ends, unless that fails."""
    reader, writer = os.pipe()

    def nudge(_: object) -> None:
        with suppress(BrokenPipeError):
            os.write(writer, b".")

    with ExitStack() as stack:
        stack.callback(remove_drafts, folder / "decisions.csv")
        nudges = stack.enter_context(os.fdopen(writer, "wb"))
        with os.fdopen(reader, "rb"):
            forks = stack.enter_context(closing(ForkClient(__name__)))
            forks.spawn("the audit", _audit, folder.resolve(), [reader])
        yield nudge
        nudges.close()
        while not forks.take_exits():
            forks.read()


def warm_up() -> None:
    """The audit makes no cycles, and its process ends with the run."""
    gc.disable()


def _audit(folder: Path, files: list[int]) -> None:
    path = folder / RECORD_NAME
    conclude(folder, lines=read_lines(_growing(path, files[0]), path))


def _growing(path: Path, nudges: int) -> Iterator[bytes]:
    """The file's whole lines, until the writer hangs up."""
    done = 0
    # A nudge follows its write, so all that was written has been read when the pipe ends.
    while os.read(nudges, 1 << 16):
        with path.open("rb") as file:
            file.seek(done)
            for line in file:
                if not line.endswith(b"\n"):
                    break
                done += len(line)
                yield line
