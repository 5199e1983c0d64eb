"""The kinds of line in a record."""

from decimal import Decimal
from typing import Annotated, Literal

import msgspec

from coordinator.bus.traffic import Radio
from coordinator.channel.network import Network
from coordinator.faults import Fault
from coordinator.workload import EpochLabel
from nodes import wire
from nodes.episode import Episode
from nodes.scoring.learning import Progress
from nodes.scoring.why import Why
from nodes.settings import Settings
from nodes.survey.model import SurveyModel

RECORD_FORMAT = 3

Epoch = Annotated[int, msgspec.Meta(ge=1, lt=1 << 32)]


class Context(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the observer is told and the bus never knows."""

    seed: int | None = None
    # The user's name for each epoch, if not 1, 2, 3...
    labels: list[EpochLabel] | None = None
    # For each epoch, the places that are near an object.
    truth: list[list[wire.U32]] | None = None
    positions: dict[str, tuple[float, float]] = {}
    faults: list[Fault] = []
    notes: list[str] = []
    warnings: list[str] = []
    missing_readings: int = 0
    calibrated: bool = False
    counts_objects: bool = False
    simulated: bool = False
    synthetic: bool = False
    traced: bool = False
    # On a shared channel.
    network: Network | None = None
    # Before some epochs, how many the user's file lacks altogether.
    gaps: dict[int, int] = {}
    # With --cancel in a synthetic field: where the objects are in each epoch, and the world's d0.
    objects: list[list[tuple[float, float]]] | None = None
    d0: float | None = None
    radio: Radio = Radio()
    event_epochs: list[Epoch] | None = None
    epoch_length_s: float | None = None
    unlabelled_epochs: list[Epoch] = []

    @property
    def has_channel(self) -> bool:
        """Whether the bus's process played the links, and counted what they carried."""
        return self.traced or self.network is not None

    def label(self, epoch: int) -> EpochLabel:
        return self.labels[epoch - 1] if self.labels and epoch <= len(self.labels) else epoch


class Line(msgspec.Struct, frozen=True, tag_field="kind", tag=str.lower, gc=False):
    """One line of `events.jsonl`. Its `kind` is the class's name in lower case."""


class Run(Line, frozen=True):
    """The first line of every file of a record."""

    version: int
    run: wire.U32
    settings: Settings
    epochs: wire.U32 | None
    periodic: bool
    context: Context
    period_s: float | None = None
    survey: SurveyModel | None = None

    @property
    def counts_heard_only(self) -> bool:
        """An older record keeps its summary, which counted no lost announcement and shared out a batch."""
        return self.version < 3

    @property
    def epoch_length_s(self) -> float | None:
        """How much of the user's time an epoch stands for, if anything says."""
        return self.context.epoch_length_s or (self.period_s if self.periodic else None) or None


class Roster(Line, frozen=True):
    """The names of the places from `first` on."""

    first: wire.U32
    names: list[str]


class Life(Line, frozen=True, omit_defaults=True):
    """The bus has started. `settings`, if given, and the roster that follows hold from the next opening."""

    life: wire.U32
    settings: Settings | None = None
    survey: SurveyModel | None = None
    # The first epoch of this life that the bus could still tell the observer about.
    epoch: Epoch | None = None


class Listening(Line, frozen=True):
    """An observer began, or began again, after this epoch had opened. It may have missed reports up to it."""

    opened: wire.U32


class Open(Line, frozen=True, omit_defaults=True):
    """An epoch opened, `at` seconds on the bus's clock."""

    epoch: Epoch
    at: float
    # By the wall clock, in ISO 8601 and UTC. A simulation has none.
    time: str | None = None


class Round(Line, frozen=True):
    epoch: Epoch
    at: float
    round: wire.U32


class Announcement(Line, frozen=True):
    """`number` is the sequence number of the entry that relayed it."""

    epoch: Epoch
    at: float
    sensor: str
    rung: wire.U32
    round: wire.U32
    number: wire.Count


class Survey(Line, frozen=True):
    """An announcement in a stage of the survey."""

    epoch: Epoch
    at: float
    sensor: str
    z: float
    stage: wire.U32
    number: wire.Count


class Stage(Line, frozen=True):
    """This stage of the survey has ended, with so many announcements in it and those before."""

    epoch: Epoch
    at: float
    stage: wire.U32
    messages: wire.U32


class Standing(Line, frozen=True):
    """The standing count of an epoch, at its opening or when raised."""

    epoch: Epoch
    at: float
    count: wire.U32


class Close(Line, frozen=True):
    epoch: Epoch
    at: float
    messages: wire.U32
    reason: wire.CloseReason


class Late(Line, frozen=True):
    """An announcement that came after its epoch's close."""

    epoch: Epoch
    at: float
    sensor: str


class Gap(Line, frozen=True):
    """Sequence numbers that the observer never got."""

    first: wire.Count
    last: wire.Count


class Process(Line, frozen=True):
    """A process has begun to report for this sensor, or to do so under another life of the bus."""

    sensor: str
    token: str
    pid: wire.U32
    life: wire.U32 = 0


class Report(Line, frozen=True, omit_defaults=True):
    """A sensor's `wire.Outcome`."""

    epoch: Epoch
    sensor: str
    p: Decimal | None
    announced: bool
    detected: bool
    heard: wire.U32
    round: wire.U32 = 1
    echoed: bool = False
    late: bool = False
    numbers: list[wire.Count] | None = None
    statistic: Decimal | None = None
    condition: str = ""
    standing: wire.U32 = 0
    stage: wire.U32 = 0
    missed: bool = False
    why: Why | None = None
    progress: Progress | None = None
    decided_us: wire.Count | None = None
    episodes: tuple[Episode, ...] = ()
    turn: wire.U32 | None = None

    @property
    def tested(self) -> Decimal | None:
        """What the sensor gave to BH."""
        return self.p if self.statistic is None else self.statistic


class Farewell(Line, frozen=True):
    """A sensor's `wire.Farewell`."""

    sensor: str
    received: tuple[wire.Count, wire.Count]
    lost_up: wire.Counts
    lost_down: wire.Count
    duplicated: wire.Count


class Lost(Line, frozen=True, omit_defaults=True):
    """More counts for a sensor's link, as in `Farewell`. They come with its reports, or from a channel."""

    sensor: str
    lost_up: wire.Counts
    received: tuple[wire.Count, wire.Count] = (0, 0)
    lost_down: wire.Count = 0
    duplicated: wire.Count = 0


class Trace(Line, frozen=True):
    """With --trace, the fates of some frames."""

    rows: list[wire.Fate]


class Cutoff(Line, frozen=True):
    """In a run by the clock: reports up to this epoch are no longer awaited."""

    epoch: Epoch


class Traffic(Line, frozen=True, omit_defaults=True):
    """Running totals. Each replaces the last from the same source and life."""

    source: Literal["bus", "observer"]
    life: wire.U32
    counts: wire.Counts
    dropped: dict[str, wire.Count]
    by_sensor: dict[str, dict[str, wire.Count]] = {}
    roll_call_s: float = 0.0
    window_s: float = 0.0
    # As in the bus's `wire.Ledger`.
    airtime: wire.Counts = {}
    links: dict[str, tuple[wire.Count, wire.Count, wire.Count, wire.Count]] = {}


class End(Line, frozen=True):
    """The record is whole up to this epoch."""

    through: wire.U32


class Damage(msgspec.Struct, frozen=True):
    """Not in the record: the reader's stand-in for a line that it could not read."""

    problem: str


EpochEvent = Open | Round | Announcement | Survey | Stage | Standing | Close | Late | Report
Event = (
    Run
    | Roster
    | Life
    | Listening
    | EpochEvent
    | Gap
    | Process
    | Lost
    | Trace
    | Farewell
    | Cutoff
    | Traffic
    | End
)
