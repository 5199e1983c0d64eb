"""The run's folder on the host, made and handed over by a container that is not root.

The folder of runs belongs to the user, or to root if Docker had to make it, so the observer cannot write
there. It has one privilege instead, a chown, with which it borrows that folder for a moment.
"""

import os
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from coordinator.record import RECORD_NAME
from deploy.compose import paths
from deploy.launch.folders import claim_folder
from nodes.errors import InputError
from nodes.storage import write_atomically

_OBSERVER = os.getuid(), os.getgid()


class Results:
    """The run's folder is the working folder, which stays within reach whatever the mode of its parent."""

    def __init__(self) -> None:
        """Enter the folder in which this container was recording when it was killed, if there is one."""
        self.run, self.name = 0, ""
        self._user = _owner(paths.RUNS)
        if self._user[0] == 0 and paths.OWNER.exists():
            self._user = _owner(paths.OWNER)
            # Left to root, a folder that Docker has just made would refuse the user's `hushnet run`.
            with suppress(OSError):
                if not os.access(paths.RUNS, os.W_OK) and not any(paths.RUNS.iterdir()):
                    _chown(self._user, paths.RUNS)
        # The user may have removed that folder since.
        with suppress(OSError):
            run, name = msgspec.json.decode(paths.UNFINISHED.read_bytes(), type=tuple[int, str])
            with _borrowed(paths.RUNS):
                os.chdir(paths.RUNS / name)
            self.run, self.name = run, name

    def enter(self, run: int) -> None:
        """Make a folder for this run, unless it has one."""
        if run == self.run:
            return
        self.close()
        try:
            with _borrowed(paths.RUNS):
                folder = claim_folder(None, paths.RUNS)
                os.chdir(folder)
        except InputError as error:
            raise InputError(
                f"{error}; where the observer may not chown, make RUNS writable by all"
            ) from None
        self.run, self.name = run, folder.name
        # The user owns the record from the start, to read it during the run or after the container is killed.
        # The observer writes to it through its group.
        Path(RECORD_NAME).touch()
        _hand_over((self._user[0], _OBSERVER[1]), 0o770)
        write_atomically(paths.UNFINISHED, msgspec.json.encode((run, self.name)))

    def close(self) -> None:
        if self.name:
            paths.UNFINISHED.unlink(missing_ok=True)
            _hand_over(self._user, 0o700)
            self.run, self.name = 0, ""


@contextmanager
def _borrowed(folder: Path) -> Iterator[None]:
    lender = None if os.access(folder, os.W_OK) else _owner(folder)
    if lender:
        _chown(_OBSERVER, folder)
    try:
        yield
    finally:
        if lender:
            _chown(lender, folder)


def _hand_over(owner: tuple[int, int], mode: int) -> None:
    """Give the working folder and its files to `owner`. Only their owner may set their mode."""
    files = *Path().iterdir(), Path()
    _chown(_OBSERVER, *files)
    _chmod(mode, *files)
    if not _chown(owner, *files):
        # Without a chown, the user can read the results only if everyone can.
        _chmod(0o755, *files)


def _owner(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_uid, status.st_gid


def _chmod(folder_mode: int, *files: Path) -> None:
    for file in files:
        with suppress(OSError):
            file.chmod(folder_mode if file.is_dir() else folder_mode & 0o666)


def _chown(owner: tuple[int, int], *files: Path) -> bool:
    """Returns whether that was allowed."""
    try:
        return subprocess.call([paths.CHOWN, "-fh", "{}:{}".format(*owner), "--", *files]) == 0
    except OSError:
        return False
