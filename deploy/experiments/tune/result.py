"""What a tuning finds, as `tune --json` prints it."""

import msgspec

from deploy.experiments.tune.budget import CONFIDENCE

TUNING_FORMAT = 1


class Caught(msgspec.Struct, frozen=True, kw_only=True):
    """What one setting makes of the recordings of events."""

    events: int
    caught: int
    median_delay_epochs: float | None
    median_delay_s: float | None
    # The share of the events' epochs with a detection.
    coverage: float
    # As in a run's `score`, where the labels name sensors.
    power: float | None
    fdr: float | None


class Row(msgspec.Struct, frozen=True, kw_only=True):
    """One setting. A tolerance of None stands for no memory."""

    quorum: int
    tolerance: float | None
    alarms: int
    alarm_epochs: int
    alarms_per_day: float | None
    alarm_epochs_per_day: float | None
    time_in_alarm: float
    fits: bool
    sensitivity: float
    weakest_shift: float | None
    outlasting_epochs: int
    events: Caught | None


class Blame(msgspec.Struct, frozen=True):
    """A sensor, and the share of the empty epochs in which it detects."""

    sensor: str
    share: float


class HeldOut(msgspec.Struct, frozen=True, kw_only=True):
    """Sums over the recordings, each under the setting that the others alone would choose."""

    alarms: int
    alarm_epochs: int
    fits: bool
    # The least margin, from the one asked for, at which these sums fit. None if there is none.
    least_margin: int | None = None


class Tuning(msgspec.Struct, frozen=True, kw_only=True):
    """What `tune --json` prints. docs/alarms.md describes each field."""

    quorum: int | None = None
    tolerance: float | None = None
    days: float | None
    alarms_per_day: float | None = None
    alarm_epochs_per_day: float | None = None
    upper_alarms_per_day: float | None = None
    upper_alarms: float | None = None
    confidence: float = CONFIDENCE
    allowed_alarms: float
    allowed_time_in_alarm: float
    # The upper limit too is within the budget.
    supported: bool = False
    epochs: int
    epoch_length_s: float | None
    # The fewest that any empty recording has.
    sensors: int
    gamma: float
    margin: int
    chosen: Row | None
    held_out: HeldOut | None = None
    blame: list[Blame]
    table: list[Row]
    warnings: list[str] = []
    version: int = TUNING_FORMAT
