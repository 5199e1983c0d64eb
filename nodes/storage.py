"""Making files and folders that only their owner can read, and that a crash leaves whole or as they were."""

import errno
import fcntl
import glob
import io
import itertools
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TextIO, TypeVar

import msgspec

from nodes.errors import InputError
from nodes.text import printable
from nodes.versions import decode_versioned

_Stored = TypeVar("_Stored")
_log = logging.getLogger("hushnet")
DAMAGED = "damaged"
# A reader holds a lock for an instant, and a killed process until it is gone.
LOCK_PATIENCE_S = 3.0


def read_stored(
    path: Path,
    kind: type[_Stored],
    known: int,
    loss: str | None,
    check: Callable[[_Stored], None] = lambda _: None,
) -> _Stored | None:
    """What a state file holds, or None if it is missing or damaged. `check` raises ValueError for damage.

    The file's owner says in `loss` what its damage costs, and a damaged file is then set aside. Anyone else
    gives None, and changes nothing. Raises InputError for a format newer than `known`, or a wrong path.
    """
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        check(stored := decode_versioned(path.read_bytes(), kind, f"{path}: state", known))
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, RecursionError, msgspec.DecodeError) as error:
        if isinstance(error, OSError) and error.errno not in (errno.EIO, errno.EBADMSG):
            raise InputError(f"{path}: {error.strerror}") from None
        if loss:
            set_damaged_aside(path, error, loss)
        return None
    return stored


def set_aside(path: Path, ending: str = "old") -> Path:
    """Rename it to FILE.old, or else to the first of FILE.old-2, FILE.old-3 and so on that is free."""
    names = (Path(f"{path}.{ending}" + (f"-{number}" if number > 1 else "")) for number in itertools.count(1))
    return path.rename(next(name for name in names if not os.path.lexists(name)))


def set_damaged_aside(path: Path, cause: Exception, loss: str) -> None:
    """Say so too. A disk that cannot rename the file cannot overwrite it either, so the caller may go on."""
    try:
        fate = f"is kept as {set_aside(path, DAMAGED).name}"
    except OSError as error:
        fate = f"cannot be set aside ({error.strerror})"
    _log.warning("%s", printable(f"{path} is damaged ({cause}), and {fate}; {loss}"))


def take_lock(descriptor: int, only_probe: bool = False) -> bool:
    """Whether the file was free. The lock lasts until the file is closed, or its process ends.

    A file system that has no locks counts as free.
    """
    give_up_at = time.monotonic() + LOCK_PATIENCE_S
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_NB | (fcntl.LOCK_SH if only_probe else fcntl.LOCK_EX))
        except BlockingIOError:
            if only_probe or time.monotonic() >= give_up_at:
                return False
            time.sleep(0.02)
        except OSError:
            return True
        else:
            return True


def open_private(path: Path, mode: str) -> io.FileIO:
    """An unbuffered binary file. One that exists already keeps its mode."""
    return io.FileIO(str(path), mode, opener=lambda name, flags: os.open(name, flags, 0o600))


def make_private_folder(folder: Path) -> None:
    """Make the folder, and any missing parents. One that exists already keeps its mode."""
    for each in [*reversed(folder.parents), folder]:
        if not each.is_dir():
            each.mkdir(0o700, exist_ok=True)


def write_atomically(path: Path, data: bytes, mode: int = 0o600) -> None:
    """When this returns, the new file is on the disk. An OSError names `path`."""
    with replacing(path, mode) as file:
        file.write(data)


@contextmanager
def replacing(path: Path, mode: int = 0o600, durable: bool = True) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` once it is whole. If `durable`, wait for the disk as well."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.draft")
    with naming(path, draft):
        try:
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
                yield file
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            draft.replace(path)
        except BaseException:
            with suppress(OSError):
                draft.unlink()
            raise
        if durable:
            sync_folder(path.parent)


@contextmanager
def replacing_text(path: Path) -> Iterator[TextIO]:
    """As `replacing`, in UTF-8 and with the ends of lines as they are written."""
    with replacing(path) as file:
        yield (text := io.TextIOWrapper(file, "utf-8", newline=""))
        text.detach()


def remove_drafts(path: Path) -> None:
    """Delete what killed writers of `path` left behind. Call it only where no other writer can be at work."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.*.draft"):
        with suppress(OSError):
            draft.unlink()


def sync_folder(folder: Path) -> None:
    """Until its folder is synced, a power cut can undo a rename."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        # Some file systems cannot do it, and a folder may be writable without being readable.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.EACCES):
            raise


@contextmanager
def naming(path: Path, draft: Path | None = None) -> Iterator[None]:
    """A failed write, as on a full disk, does not say which file it was."""
    try:
        yield
    except OSError as error:
        if error.filename and str(error.filename) != str(draft):
            raise
        raise OSError(error.errno, error.strerror, str(path)) from None
