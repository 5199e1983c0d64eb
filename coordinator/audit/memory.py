"""Does each statistic under --memory follow from the sensor's last one and its new p-value?

The sum is stated again here, from docs/alarms.md, and shares nothing with the sensors' code.
"""

import math
from collections.abc import Iterator, Mapping

from coordinator.audit.compliance import Breach
from coordinator.audit.findings import Evidence
from nodes.settings import Settings

_SLACK_NATS = 1e-6


class MemoryCheck:
    """Follows each sensor's evidence from its reported p-values."""

    def __init__(self, settings: Settings, level: float, gaps: Mapping[int, int]) -> None:
        self._tolerance, self._gaps = settings.tolerance, gaps
        self._cap = max(10.0, 1 + math.log(settings.sensors / level))
        # The evidence of each sensor that reported the last epoch judged.
        self._epoch, self._last = 0, dict[str, float]()

    def breaches(self, evidence: Evidence) -> Iterator[Breach]:
        epoch, now = evidence.epoch, {}
        last = self._last if epoch == self._epoch + 1 else {}
        for name, report in evidence.reports.items():
            now[name] = reported = -math.log(max(float(report.statistic or 0), 1e-300))
            known = 0.0 if epoch == 1 else None if name in evidence.new_processes else last.get(name)
            odds = 0.0 if report.p is None else 0.3 * max(float(report.p), 1e-300) ** -0.7
            gain = math.log(0.75 + 0.25 * odds / (1 + self._tolerance))
            # After a restart or a missing report, it may have had any evidence.
            least, most = (
                min(self._cap, max(0.0, max(0.0, before + self._gaps.get(epoch, 0) * math.log(0.75)) + gain))
                for before in ((0.0, self._cap) if known is None else (known, known))
            )
            if not least - _SLACK_NATS <= reported <= most + _SLACK_NATS:
                wrong = f"reports the statistic {report.statistic}, which does not follow from its p-values"
                yield "false evidence", name, wrong
        self._epoch, self._last = epoch, now
