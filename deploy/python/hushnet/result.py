"""What a run found, as arrays."""

import json
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.audit import EXIT_CODES, Auditor, EpochAudit, Summary, Verdict
from coordinator.audit.objects import TrackedObject
from coordinator.workload import EpochLabel
from nodes.jsonl import json_lines
from nodes.text import counted


class _Row(NamedTuple):
    roster: Sequence[str]
    # As JSON. Floats would cost a fifth of the audit, and few callers ask for them.
    pvalues: bytes
    statistic: bytes


class Details:
    """What a summary lacks: each sensor's name and, `with_values`, its p-values and statistics."""

    def __init__(self, planned: Sequence[str] = (), *, with_values: bool) -> None:
        # A bus that resumes may have another roster.
        self._rosters = [planned]
        self.with_values = with_values
        self._rows: dict[EpochLabel, _Row] = {}

    def add(self, audit: EpochAudit, _: Auditor) -> None:
        if audit.roster is not self._rosters[-1]:
            self._rosters.append(audit.roster)
        if self.with_values:
            reports = list(map(audit.evidence.reports.get, audit.roster))
            pvalues = statistic = json_lines([[report and report.p for report in reports]])
            if audit.settings.memory or audit.settings.cancel:
                statistic = json_lines([[report and report.tested for report in reports]])
            self._rows[audit.label] = _Row(audit.roster, pvalues, statistic)

    def names(self) -> list[str]:
        """Every sensor that has been on the roster."""
        return list(dict.fromkeys(filter(None, chain(*self._rosters))))

    def table(
        self, kind: Literal["pvalues", "statistic"], epochs: Sequence[EpochLabel], sensors: Sequence[str]
    ) -> NDArray[np.float64]:
        """Epochs × sensors, with NaN where the record has no value."""
        column = {name: index for index, name in enumerate(sensors)}
        # A place that no sensor has taken goes to a spare last column.
        columns = {id(r): np.array([column.get(name, -1) for name in r], int) for r in self._rosters}
        table = np.full((len(epochs), len(sensors) + 1), np.nan)
        for cells, epoch in zip(table, epochs, strict=True):
            if row := self._rows.get(epoch):
                values = np.array(json.loads(getattr(row, kind)), float)
                cells[columns[id(row.roster)][: len(values)]] = values
        return table[:, :-1]


class Result:
    """An audited run. Its tables have a row for each of `epochs` and a column for each of `sensors`."""

    def __init__(self, audited: Summary, details: Details, folder: Path | None) -> None:
        #: The summary as a typed struct.
        self.audited = audited
        #: Where the run is saved, if it is.
        self.folder = folder
        self._details = details

    @property
    def verdict(self) -> Verdict:
        """One of match, degraded, inconclusive and violation."""
        return self.audited.verdict

    @property
    def exit_code(self) -> int:
        """The code with which the command exits on this verdict."""
        return EXIT_CODES[self.verdict]

    @property
    def causes(self) -> list[str]:
        """Why the verdict is not match."""
        return self.audited.causes

    @property
    def warnings(self) -> list[str]:
        """What the command prints as warnings, such as a calibration that looks stale."""
        return self.audited.warnings

    @property
    def fdr(self) -> float | None:
        """The mean, over epochs, of the share of detections that are false. None without a truth."""
        return self.audited.score.fdr if self.audited.score else None

    @property
    def power(self) -> float | None:
        """The mean, over epochs, of the share of the sensors near an object that detect."""
        return self.audited.score.power if self.audited.score else None

    @cached_property
    def sensors(self) -> list[str]:
        """The names, in the order of the roster."""
        named = (name for e in self.audited.epochs for name in (*e.detected, *e.centralized, *e.absent))
        return list(dict.fromkeys(chain(self._details.names(), named)))

    @cached_property
    def epochs(self) -> list[EpochLabel]:
        """Each epoch's number, or its label in the data."""
        return [epoch.epoch for epoch in self.audited.epochs]

    @cached_property
    def detected(self) -> NDArray[np.bool_]:
        """Which sensors decided that they are near an object."""
        return self._table([epoch.detected for epoch in self.audited.epochs])

    @cached_property
    def centralized(self) -> NDArray[np.bool_]:
        """Which sensors centralized BH selects."""
        return self._table([epoch.centralized for epoch in self.audited.epochs])

    @cached_property
    def absent(self) -> NDArray[np.bool_]:
        """Which sensors never reported."""
        return self._table([epoch.absent for epoch in self.audited.epochs])

    @cached_property
    def pvalues(self) -> NDArray[np.float64]:
        """The p-value of each reading. NaN where a sensor had none, or never reported."""
        return self._details.table("pvalues", self.epochs, self.sensors)

    @cached_property
    def statistic(self) -> NDArray[np.float64]:
        """What each sensor gave to BH: its p-value, or what `memory` or `cancel` made of that."""
        return self._details.table("statistic", self.epochs, self.sensors)

    @cached_property
    def messages(self) -> NDArray[np.int64]:
        """The number of announcements in each epoch."""
        return np.array([epoch.messages for epoch in self.audited.epochs], np.int64)

    @property
    def alarms(self) -> list[dict[str, Any]]:
        """The detections grouped into alarms, as the summary has them."""
        alarms: list[dict[str, Any]] = self.summary["alarms"]
        return alarms

    @cached_property
    def why(self) -> list[dict[str, dict[str, Any]]]:
        """For each epoch, the reason of each sensor that detected on readings, as the summary has it."""
        return [epoch["why"] for epoch in self.summary["epochs"]]

    @cached_property
    def reasons(self) -> list[list[str]]:
        """`why` as sentences, such as "cellar: humidity rose by 25 in 40 min; …"."""
        epoch_s = self.audited.alarm_totals.epoch_length_s
        return [[why.sentence(name, epoch_s) for name, why in e.why.items()] for e in self.audited.epochs]

    @cached_property
    def objects(self) -> list[NDArray[np.float64]] | None:
        """With `cancel=True`: for each epoch, a row of x and y for each object found. Otherwise None."""
        places = self._of_objects(lambda found: (found.x, found.y), float)
        return places and [each.reshape(-1, 2) for each in places]

    @cached_property
    def uncertainties(self) -> list[NDArray[np.float64]] | None:
        """For each of `objects`, the root of the expected squared distance to its true position."""
        return self._of_objects(lambda found: found.uncertainty, float)

    @cached_property
    def tracks(self) -> list[NDArray[np.int64]] | None:
        """For each of `objects`, a number that stays with it from epoch to epoch."""
        return self._of_objects(lambda found: found.track, np.int64)

    @cached_property
    def survey_messages(self) -> NDArray[np.int64] | None:
        """With `cancel=True`: the survey's messages in each epoch, which `messages` leaves out."""
        counts = [epoch.survey_messages or 0 for epoch in self.audited.epochs]
        return np.array(counts, np.int64) if self.audited.survey else None

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        summary: dict[str, Any] = json.loads(self.audited.to_json())
        return summary

    def _of_objects(self, value: Callable[[TrackedObject], object], kind: type) -> list[NDArray[Any]] | None:
        if not self.audited.survey:
            return None
        return [np.array(list(map(value, epoch.objects or ())), kind) for epoch in self.audited.epochs]

    def _table(self, names_by_epoch: list[list[str]]) -> NDArray[np.bool_]:
        column = {name: index for index, name in enumerate(self.sensors)}
        table = np.zeros((len(names_by_epoch), len(column)), bool)
        for row, names in zip(table, names_by_epoch, strict=True):
            row[[column[name] for name in names]] = True
        return table

    def __repr__(self) -> str:
        epochs = self.audited.epochs
        return (
            f"<hushnet.Result {self.verdict}: {counted(len(self.sensors), 'sensor')}, "
            f"{counted(len(epochs), 'epoch')}, {counted(sum(len(e.detected) for e in epochs), 'detection')}, "
            f"{counted(self.audited.messages, 'message')}>"
        )
