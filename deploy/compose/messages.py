"""What the provisioner and its agents say. Both run the same image, so none of it is a public format."""

import msgspec

HEARTBEAT_S = 2.0
# The provisioner, the bus and the observer give each other up after this much silence.
PATIENCE_S = 60.0
# A busy engine can take minutes to start the next container.
STARTING_S = 600.0


class Start(msgspec.Struct, frozen=True, tag=True):
    """Run this job, in place of any other."""

    title: str
    # Encoded, so that an agent need not import what it runs.
    job: bytes


class Signal(msgspec.Struct, frozen=True, tag=True):
    number: int


class PlayOn(msgspec.Struct, frozen=True, tag=True):
    """To an observer that was told to stop: that is only because this part's container died."""

    lost: str


class Finish(msgspec.Struct, frozen=True, tag=True):
    """End the job and exit. The observer first prints the problem, or the audit, or both."""

    problem: str = ""
    bad_input: bool = False
    as_json: bool = False


Order = Start | Signal | PlayOn | Finish


class Orders(msgspec.Struct, frozen=True):
    """The provisioner's heartbeat. It repeats each order until the agent has obeyed it."""

    run: int
    # The number of orders before these.
    first: int
    orders: list[Order]
    # Every job of this run has gone to another container.
    is_spare: bool = False


class Identity(msgspec.Struct, frozen=True):
    """A container keeps this in a volume of its own, and so gets its job back after a restart."""

    secret: bytes
    # How often the container has been started.
    starts: int = 1
    host: str = ""


class Here(msgspec.Struct, frozen=True, kw_only=True):
    """An agent's heartbeat, also sent whenever it would say something new."""

    identity: Identity
    run: int = 0
    obeyed: int = 0
    # How the latest job ended, if it has. Negative for a signal.
    exit_code: int | None = None
    # The job's new status lines.
    lines: list[bytes] = []
    # The container has been told to stop.
    stopping: bool = False
