"""What the bus is told, what it keeps on disk, and what it tells whoever started it."""

import math
from typing import Annotated, Literal

import msgspec

from coordinator.channel.spec import ChannelSpec, OutageKind
from nodes.errors import OptionError, as_field
from nodes.listeners.listener import MAX_OPEN_EPOCHS
from nodes.options import Option
from nodes.settings import Settings
from nodes.survey.model import SurveyModel
from nodes.wire import DEADLINE_S

CHECKPOINT_FORMAT = 1
MAX_LOSS = 0.9
REPLAY_IN_FLIGHT = 128
Phase = Literal["joining", "calling", "running", "holding", "ending", "finished"]


class Timing(msgspec.Struct, frozen=True, kw_only=True):
    """How the bus paces a run. None of it changes what the sensors should decide."""

    window_s: Annotated[
        float, Option("The least silence that closes an epoch.", default="400ms", subject="Timing")
    ] = 0.4
    deadline_s: Annotated[float, Option("The wait for a sensor that makes no progress.")] = DEADLINE_S
    join_wait_s: Annotated[float, Option("Start without the rest this long after the last newcomer.")] = 60.0
    # Without a period, each batch of epochs opens when the one before has closed.
    period_s: Annotated[float | None, Option("Open an epoch this often, by the clock.")] = None
    in_flight: Annotated[
        int | None,
        Option(
            "Open N epochs together: quicker, but without their costs and delays.",
            "N",
            f"1, or {REPLAY_IN_FLIGHT} for files without a fault of the links",
        ),
    ] = None
    expect_loss: Annotated[float, Option("Size the window for this much frame loss.", "SHARE")] = 0.0
    # The mean length of a run of lost frames, if they come in bursts. An injected fault sets it.
    expected_burst: float = 1.0

    def check(self) -> None:
        durations = {"window": self.window_s, "deadline": self.deadline_s, "join_wait": self.join_wait_s}
        if self.period_s is not None:
            durations["period"] = self.period_s
        for option, seconds in durations.items():
            if not (math.isfinite(seconds) and 0.001 <= seconds <= 86_400):
                raise OptionError(as_field(option) + " must be between 1ms and 24h, not {:g}s", seconds)
        if self.in_flight is not None and not 1 <= self.in_flight <= MAX_OPEN_EPOCHS:
            raise OptionError("{in_flight} must be between 1 and {}, not {}", MAX_OPEN_EPOCHS, self.in_flight)
        if not 0 <= self.expect_loss <= MAX_LOSS:
            raise OptionError("{expect_loss} must be between 0 and {}, not {:g}", MAX_LOSS, self.expect_loss)


class BusConfig(msgspec.Struct, frozen=True, kw_only=True):
    """All that a bus is told before it starts."""

    settings: Settings
    timing: Timing = Timing()
    # With None, the run has no end.
    epochs: int | None = None
    # Names with a fixed place. Places past them go to whoever comes first.
    roster: list[str] = []
    # Epochs before which the bus waits to be released.
    barriers: frozenset[int] = frozenset()
    # With --cancel, what the sensors assume. The bus only hands it on.
    survey: SurveyModel | None = None
    channel: ChannelSpec | None = None

    def __post_init__(self) -> None:
        self.settings.check_survey(self.survey)
        if self.settings.downlink == "speakers" and self.timing.period_s is None:
            raise OptionError(
                "{downlink} speakers needs {period}, since sensors then open epochs by their clocks"
            )

    @property
    def batch(self) -> int:
        """How many epochs open together."""
        in_flight = 1 if self.timing.period_s else self.timing.in_flight or 1
        return min(in_flight, self.epochs or in_flight)


class SavedSchedule(msgspec.Struct, frozen=True):
    """When the next epoch opens on the run's clock, and the last that sensors open without being told."""

    next_at: float
    period_s: float
    last: int


class Checkpoint(msgspec.Struct, frozen=True, kw_only=True):
    """What a restarted bus needs in order to resume its run."""

    version: int = CHECKPOINT_FORMAT
    run: int
    sensors: int
    life: int = 0
    next_epoch: int = 1
    names: list[str] = []
    # Unix time at which the run's clock reads 0.
    origin: float = 0.0
    schedule: SavedSchedule | None = None
    # Of a channel: the kind, place and end of each injected outage, and the rows of the trace so far.
    outages: list[tuple[OutageKind, int, float | None]] = []
    traced: int = 0


class BusStatus(msgspec.Struct, frozen=True, tag=True):
    """A run's progress, for a launcher or a terminal."""

    phase: Phase
    life: int
    joined: int
    # Every admission of this life, so that a restarted sensor's return shows.
    admissions: int
    closed: int
    messages: int
    window_s: float = 0.0
