"""What a result has and a summary lacks: every sensor's name, and its p-value and statistic in each epoch."""

from collections.abc import Sequence
from itertools import chain
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.audit import Auditor, EpochAudit
from coordinator.workload import EpochLabel


class _Row(NamedTuple):
    roster: Sequence[str]
    pvalues: NDArray[np.float64]
    statistic: NDArray[np.float64]


class Details:
    """Gathers them as the audit judges each epoch. The commands have no use for the values."""

    def __init__(self, planned: Sequence[str] = (), *, with_values: bool) -> None:
        # A bus that resumes may have another roster.
        self._rosters = [planned]
        self._with_values = with_values
        self._rows: dict[EpochLabel, _Row] = {}

    def add(self, audit: EpochAudit, _: Auditor) -> None:
        if audit.roster is not self._rosters[-1]:
            self._rosters.append(audit.roster)
        if self._with_values:
            reports = list(map(audit.evidence.reports.get, audit.roster))
            pvalues = np.array([report and report.p for report in reports], float)
            statistic = np.array([report and report.tested for report in reports], float)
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
                values = getattr(row, kind)
                cells[columns[id(row.roster)][: len(values)]] = values
        return table[:, :-1]
