"""The folder in which a live run keeps the state of its bus and of each sensor."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from coordinator.bus.checkpoint import read_checkpoint
from nodes.errors import InputError
from nodes.live.state import locked, set_aside
from nodes.text import file_stem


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

    def epochs_played(self) -> int:
        saved = read_checkpoint(self.bus)
        return saved.next_epoch - 1 if saved else 0

    @contextmanager
    def claimed(self, recalibrating: Sequence[str] = ()) -> Iterator[None]:
        """Make the folder, keep other runs out of it, and set these sensors' states aside."""
        try:
            (self.path / "sensors").mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--state {self.path}: cannot make a folder there: {error.strerror}") from None
        with locked(self.bus, f"--state {self.path}"):
            for name in recalibrating:
                set_aside(self.sensor(name))
            yield
