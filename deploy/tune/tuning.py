"""Trying every setting on the recordings, and choosing one."""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import msgspec
import numpy as np

from coordinator.alarms.timeline import Spacing
from coordinator.workload import Workload
from deploy.tune.choice import Blame, Budget, Caught, HeldOut, Row, Tuning, choose, hold_out, upper_limit
from deploy.tune.detections import Detections, detections, positions_of
from deploy.tune.floors import Models, drifting_sensors, least_p_value
from deploy.tune.merit import Catch, Labels, Sensitivity, largest_event
from nodes.errors import OptionError
from nodes.settings import Settings

TOLERANCES = (0.0, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0, 32.0)
# Every quorum up to this is tried, and then steps of a tenth.
_EVERY_QUORUM_TO = 32
# A sensor that detects in this share of epochs, when nothing is there, is worth naming though a setting fits.
_NOISY = 0.05
_EVERY_SEASON_DAYS = 365


class Choices(NamedTuple):
    """The settings to try. Without `quorums`, all up to half of the sensors."""

    tolerances: Sequence[float | None] = TOLERANCES
    quorums: Sequence[int] | None = None
    # The choice must also fit with up to so many fewer in its quorum.
    margin: int = 0


class _Played:
    """One recording under every tolerance, as a network of its own roster would play it."""

    def __init__(self, workload: Workload, settings: Settings, choices: Choices, models: Models) -> None:
        self.workload, self.positions = workload, positions_of(workload)
        settings = msgspec.structs.replace(settings, sensors=len(workload.roster))
        found = detections(workload, settings, choices.tolerances, self.positions, models)
        self.detections: dict[float | None, Detections] = dict(zip(choices.tolerances, found, strict=True))

    def cost(self, tolerance: float | None, quorum: int, spacing: Spacing) -> tuple[int, int]:
        """The alarms, as `AlarmTracker` counts them, and the epochs in alarm."""
        alarmed = self.positions[self.detections[tolerance].counts >= quorum]
        pauses = np.diff(alarmed) - 1
        return int((pauses > spacing.longest_pause).sum()) + bool(len(alarmed)), len(alarmed)


def tune(
    empty: Sequence[Workload],
    eventful: Sequence[Workload],
    settings: Settings,
    budget: Budget,
    spacing: Spacing,
    choices: Choices = Choices(),  # noqa: B008
) -> Tuning:
    """Of `settings`, only what sets BH's thresholds counts. `choices` must be in rising order."""
    sensors = min(len(workload.roster) for workload in empty)
    quorums = choices.quorums or _quorums_to(largest_event(sensors))
    if quorums[-1] > sensors:
        raise OptionError(
            "{quorum} must be between 1 and the number of sensors, {:,}, not {}", sensors, quorums[-1]
        )
    lengths = [len(workload.epochs) for workload in empty]
    epochs = sum(lengths)
    allowed = budget.alarms_in(epochs, spacing)
    models: Models = {}
    nights, visits = (
        [_Played(each, settings, choices, models) for each in group] for group in (empty, eventful)
    )
    sensitivity = Sensitivity(msgspec.structs.replace(settings, sensors=sensors), least_p_value(models))

    # A tolerance so high that no reading can add evidence keeps to any budget, and is no answer.
    usable = [tolerance for tolerance in choices.tolerances if sensitivity.share(1, tolerance)]
    tolerances = usable or choices.tolerances
    tried = list(product(tolerances, quorums))
    costs = np.array([[night.cost(*setting, spacing) for setting in tried] for night in nights])
    caught = _caught(visits, tolerances, quorums, spacing) if visits else [None] * len(tried)
    table = [
        Row(
            quorum=quorum,
            tolerance=tolerance,
            alarms=count,
            alarm_epochs=length,
            alarms_per_day=spacing.per_day(count, epochs),
            alarm_epochs_per_day=spacing.per_day(length, epochs),
            time_in_alarm=length / epochs,
            fits=budget.allows(count, length, epochs, spacing),
            sensitivity=round(sensitivity.share(quorum, tolerance), 4),
            weakest_shift=sensitivity.weakest_shift(quorum, tolerance),
            outlasting_epochs=sensitivity.outlasting_epochs(tolerance),
            events=events,
        )
        for (tolerance, quorum), (count, length), events in zip(
            tried, costs.sum(axis=0).tolist(), caught, strict=True
        )
    ]
    index = choose(table, [row.fits for row in table], choices.margin)
    chosen = table[index] if index is not None and (usable or len(tolerances) == 1) else None
    tuning = Tuning(
        days=spacing.days(epochs),
        allowed_alarms=allowed,
        allowed_time_in_alarm=budget.time_in_alarm,
        epochs=epochs,
        epoch_length_s=spacing.length_s,
        sensors=sensors,
        gamma=float(settings.gamma),
        margin=choices.margin,
        chosen=chosen,
        blame=_blame(nights, chosen, table[-1], epochs),
        table=table,
    )
    if chosen is None:
        return tuning
    held_out = hold_out(table, costs, lengths, budget, spacing, choices.margin)
    return _with_choice(tuning, chosen, held_out, empty, spacing)


def _with_choice(
    tuning: Tuning, chosen: Row, held_out: HeldOut | None, empty: Sequence[Workload], spacing: Spacing
) -> Tuning:
    """It also says how far the recordings vouch for the choice."""
    upper = upper_limit(chosen.alarms)
    drifting = [] if (tuning.days or 0) >= _EVERY_SEASON_DAYS else drifting_sensors(empty)
    return msgspec.structs.replace(
        tuning,
        quorum=chosen.quorum,
        tolerance=chosen.tolerance,
        alarms_per_day=chosen.alarms_per_day,
        alarm_epochs_per_day=chosen.alarm_epochs_per_day,
        upper_alarms=upper,
        upper_alarms_per_day=spacing.per_day(upper, tuning.epochs),
        supported=upper <= tuning.allowed_alarms and not drifting and (held_out is None or held_out.fits),
        drifting=drifting,
        held_out=held_out,
    )


def _quorums_to(highest: int) -> list[int]:
    quorums = list(range(1, min(highest, _EVERY_QUORUM_TO) + 1))
    while quorums[-1] < highest:
        quorums.append(min(highest, math.ceil(1.1 * quorums[-1])))
    return quorums


def _caught(
    visits: list[_Played], tolerances: Sequence[float | None], quorums: Sequence[int], spacing: Spacing
) -> list[Caught | None]:
    """What each tolerance, with each quorum in turn, makes of all the recordings of events."""
    labels = [Labels(visit.workload, visit.positions) for visit in visits]
    catches = [
        [catch for tolerance in tolerances for catch in own.catches(visit.detections[tolerance], quorums)]
        for visit, own in zip(visits, labels, strict=True)
    ]
    return [_pooled(each, labels, spacing) for each in zip(*catches, strict=True)]


def _pooled(catches: Sequence[Catch], labels: list[Labels], spacing: Spacing) -> Caught:
    delays = [delay for catch in catches for delay in catch.delays]
    delay = statistics.median(delays) if delays else None
    by_sensor = [(catch, own) for catch, own in zip(catches, labels, strict=True) if own.epochs_with_sensors]
    power = fdr = None
    if by_sensor:
        power = sum(catch.power for catch, _ in by_sensor) / sum(
            own.epochs_with_sensors for _, own in by_sensor
        )
        fdr = sum(catch.fdr for catch, _ in by_sensor) / sum(own.epochs for _, own in by_sensor)
    return Caught(
        events=sum(own.events for own in labels),
        caught=len(delays),
        median_delay_epochs=delay,
        median_delay_s=None if delay is None else spacing.seconds(delay),
        coverage=sum(catch.event_epochs_in_alarm for catch in catches)
        / max(1, sum(own.event_epochs for own in labels)),
        power=power,
        fdr=fdr,
    )


def _blame(nights: list[_Played], chosen: Row | None, strictest: Row, epochs: int) -> list[Blame]:
    """Who is in the alarms of the strictest setting; or, if one fits, who would often detect on their own."""
    tolerance, quorum = (chosen.tolerance, 1) if chosen else (strictest.tolerance, strictest.quorum)
    counts = Counter[str]()
    for night in nights:
        found = night.detections[tolerance]
        places = found.places[found.counts[found.epochs] >= quorum]
        counts.update(dict(zip(night.workload.roster, np.bincount(places).tolist(), strict=False)))
    least = _NOISY * epochs if chosen else max(1, max(counts.values(), default=0) / 2)
    return [Blame(name, round(count / epochs, 6)) for name, count in counts.most_common() if count >= least]
