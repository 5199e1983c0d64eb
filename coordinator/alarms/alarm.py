"""An alarm: what a person is told of one cause, from its first detection to its ending."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Literal

import msgspec

from coordinator.workload import EpochLabel
from nodes.episode import MOST_KEPT, MOST_READINGS, Episode, Lull, State, thinned
from nodes.scoring.why import Why
from nodes.text import printable

Ending = Literal["recovered", "accepted"]
# The states of an episode but its first, which is `joined` here.
Kind = Literal["joined", "further", "again", "recovered", "accepted", "returning", "returned"]
WORSE = ("joined", "further", "again")


def sentences(why: Mapping[str, Why], epoch_s: float | None, most: int) -> list[str]:
    """The first so many sensors' reasons, for people."""
    said = [reason.sentence(sensor, epoch_s) for sensor, reason in islice(why.items(), most)]
    return said + [f"and {len(why) - most:,} more"] * (len(why) > most)


class Development(msgspec.Struct, frozen=True, kw_only=True):
    """News of an alarm after its beginning."""

    # The wall-clock time, or else the user's name for the epoch; and the bus's number for it.
    time: EpochLabel
    epoch: int
    sensor: str
    kind: Kind
    # None from a sensor that is given p-values.
    why: Why | None

    def sentence(self, epoch_s: float | None) -> str:
        said = self.why.sentence(self.sensor, epoch_s) if self.why else f"{printable(self.sensor)} detects"
        return said + {"further": " (much further)", "again": " (again, after a lull)"}.get(self.kind, "")


class Course(msgspec.Struct, frozen=True, kw_only=True):
    """One sensor's episode in one quantity, with the readings before, during and after it."""

    sensor: str
    # The latest report of it. Its readings are all that have come, thinned.
    episode: Episode
    # The epoch in which the observer heard that it was over, or gave up on it.
    until: int | None = None

    @property
    def state(self) -> State:
        return self.episode.state

    @property
    def is_on(self) -> bool:
        return self.until is None

    def is_of(self, sensor: str, episode: Episode) -> bool:
        return (self.episode.since, self.episode.quantity, self.sensor) == (
            episode.since,
            episode.quantity,
            sensor,
        )

    def after(self, episode: Episode, epoch: int) -> "Course":
        """With a later report, which came with this epoch."""
        readings = self.episode.readings
        newest = readings[-1][0] if readings else 0
        readings = readings + [point for point in sorted(episode.readings) if newest < point[0] <= epoch]
        if len(readings) > MOST_KEPT:
            # The onset stays sharp, however long the episode lasts.
            onset = min(sum(at <= episode.since for at, _ in readings), MOST_READINGS)
            readings = readings[:onset] + thinned(readings[onset:], MOST_KEPT // 2)
        until = None if episode.is_on else self.until or epoch
        return Course(
            sensor=self.sensor, episode=msgspec.structs.replace(episode, readings=readings), until=until
        )


class Alarm(msgspec.Struct, frozen=True, kw_only=True):
    """It begins with a detection, and is on until each of its sensors has been seen to be done with it."""

    # From 1.
    number: int
    # The user's names for its first and last epochs, their wall-clock times, and the bus's numbers for them.
    # The last is that of its last detection, or of its recovery if the readings came back much later.
    start: EpochLabel
    end: EpochLabel
    start_time: str | None
    end_time: str | None
    first_epoch: int
    last_epoch: int
    duration_s: float | None
    # How many of its epochs had a detection, and the most sensors that detected in one.
    epochs: int
    peak: int
    # In the order in which they first detected.
    sensors: list[str]
    ongoing: bool
    # Each sensor's first reason.
    why: dict[str, Why] = {}
    # None while it is on, and if a sensor could not say whether its readings came back.
    ending: Ending | None = None
    developments: list[Development] = []
    courses: list[Course] = []
    # While it is on: the sensors that keep it so, and whether another could not say how it ended there.
    awaited: dict[str, Lull] = {}
    is_unsure: bool = False

    def reasons(self) -> list[tuple[str, Why]]:
        """Each sensor's first reason in each quantity."""
        first = {(sensor, why.modality): why for sensor, why in self.why.items()}
        for each in self.developments:
            if each.why and each.kind == "joined":
                first.setdefault((each.sensor, each.why.modality), each.why)
        return [(sensor, why) for (sensor, _), why in first.items()]

    def latest(self) -> dict[str, Why]:
        """Each sensor's latest reason to detect, the newest first."""
        later = [(each.sensor, each.why) for each in self.developments if each.why and each.kind in WORSE]
        latest: dict[str, Why] = {}
        for sensor, why in [*reversed(later), *self.why.items()]:
            latest.setdefault(sensor, why)
        return latest

    def endings(self) -> list[tuple[str, Why]]:
        """What became of each quantity that is no longer in alarm, the accepted ones first."""
        last = {(course.sensor, course.episode.quantity): course for course in self.courses}
        over = sorted(
            (c for c in last.values() if not c.episode.is_on), key=lambda course: course.state != "accepted"
        )
        return [(course.sensor, course.episode.why) for course in over]


def causes_of(alarms: Iterable[Alarm]) -> list[tuple[str, int]]:
    """How many of the alarms each sensor's quantity took part in, the most frequent first."""
    return Counter(
        f"{sensor} {why.modality}" for alarm in alarms for sensor, why in alarm.reasons()
    ).most_common()


class AlarmTotals(msgspec.Struct, frozen=True, kw_only=True):
    """How much of a run was in alarm. What is in days is None unless the epochs' length is known."""

    alarms: int = 0
    alarm_epochs: int = 0
    epochs: int = 0
    epoch_length_s: float | None = None
    days: float | None = None
    alarms_per_day: float | None = None
    alarm_epochs_per_day: float | None = None
