"""The processes of a run, wherever they are, as the launcher sees them."""

from typing import NamedTuple, Protocol

from deploy.launch.jobs import Job, Status
from nodes.keys import KeyRole


class Part(NamedTuple):
    """One process's role in a run. Only a sensor has a name."""

    role: KeyRole
    name: str = ""

    def __str__(self) -> str:
        return f"sensor {self.name}" if self.role == "sensor" else f"the {self.role}"


BUS, OBSERVER = Part("bus"), Part("observer")


class Exit(NamedTuple):
    part: Part
    # Negative for the signal that ended it.
    code: int

    def __str__(self) -> str:
        how = f"was ended by signal {-self.code}" if self.code < 0 else f"exited with code {self.code}"
        return f"{self.part} {how}"


class Backend(Protocol):
    def start(self, part: Part, job: Job) -> None:
        """Start a process for this part. The end of an earlier one is no longer reported."""

    def signal(self, part: Part, number: int) -> None:
        """Signal the part's process, if it has one, and return once that is done."""

    def news(self, timeout_s: float) -> list[Status | Exit]:
        """Wait at most this long for something to happen."""
