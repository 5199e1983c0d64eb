"""Where a run's results and a live run's state go. Nothing earlier is ever overwritten."""

import itertools
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from coordinator.bus.checkpoint import read_checkpoint
from coordinator.plan import Plan
from nodes.errors import InputError
from nodes.live.state import lock_of, locked, set_aside
from nodes.text import file_stem

RUNS = Path("runs")
_LIVE, _LAST_RUN = "live-run", "last-run"


def claim_folder(out: Path | None, parent: Path = RUNS, flag: str = "--out") -> Path:
    """`out` if it is new or empty; without it, a new folder under `parent`, named for the time."""
    try:
        if out is None:
            return _new_folder(parent)
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise InputError(
                f"{flag} {out}: the folder is not empty, and hushnet never overwrites; name a new one"
            )
        (probe := out / ".writable").touch()
        probe.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{out or parent}: cannot make a folder there: {error.strerror}") from None
    return out


def _new_folder(parent: Path) -> Path:
    parent.mkdir(parents=True, exist_ok=True)
    stamp = time.strftime("%Y%m%d-%H%M%S")
    for attempt in itertools.count(1):
        folder = parent / (stamp if attempt == 1 else f"{stamp}-{attempt}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def default_state(folder: Path) -> Path:
    return folder / "state"


def claim_run_folder(plan: Plan, out: Path | None) -> Path:
    """As `claim_folder`, but a live run goes on in an earlier one's: `out`, or else the last of its state."""
    if not plan.workload.live:
        return claim_folder(out)
    state = plan.live.state
    earlier = out or (StateFolder(Path(state)).last_run_folder() if state else None)
    return earlier if earlier and lock_of(earlier / _LIVE).exists() else claim_folder(out)


def held_by_a_live_run(folder: Path) -> AbstractContextManager[None]:
    """Mark the folder as a live run's, and keep other runs out of it meanwhile."""
    return locked(folder / _LIVE, f"--out {folder}")


class StateFolder(NamedTuple):
    path: Path

    @property
    def bus(self) -> Path:
        return self.path / "bus.json"

    def sensor(self, name: str) -> Path:
        return self.path / "sensors" / f"{file_stem(name)}.json"

    def names(self) -> list[str]:
        """The sensors of the last run that was kept here."""
        saved = read_checkpoint(self.bus)
        return saved.names if saved else []

    def last_run_folder(self) -> Path | None:
        link = self.path / _LAST_RUN
        return link.resolve() if link.is_dir() else None

    def note_run_folder(self, folder: Path) -> None:
        """Where there are no links, or there is no room, the next start makes a new folder."""
        if self.last_run_folder() != folder:
            with suppress(OSError):
                (self.path / _LAST_RUN).unlink(missing_ok=True)
                (self.path / _LAST_RUN).symlink_to(os.path.relpath(folder, self.path))

    def epochs_played(self) -> int:
        saved = read_checkpoint(self.bus)
        return saved.next_epoch - 1 if saved else 0

    @contextmanager
    def claimed(self, recalibrating: Sequence[str] = ()) -> Iterator[None]:
        """Make the folder, keep other runs out of it, and set these sensors' states aside."""
        try:
            (self.path / "sensors").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"--state-dir {self.path}: cannot make a folder there: {error.strerror}"
            ) from None
        with locked(self.bus, f"--state-dir {self.path}"):
            for name in recalibrating:
                set_aside(self.sensor(name))
            yield
