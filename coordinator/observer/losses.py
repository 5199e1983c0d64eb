"""The state that a live run has lost, which a person must be told of."""

import math
import time
from collections.abc import Sequence
from pathlib import Path

from coordinator.audit import AuditStream, EpochAudit, EpochSummary, Subscriber
from nodes.storage import DAMAGED

_LOOK_S = 2.0


class Losses(Subscriber):
    """It looks for files that were set aside in `folder`, and in the `states` of the bus and the sensors.

    The state of a separate sensor is out of reach, so its loss shows only as a new warm-up.
    """

    def __init__(self, stream: AuditStream, folder: Path, states: Sequence[Path]) -> None:
        self._stream, self._folders = stream, [folder, *states]
        self._ready: set[str] = set()
        # For each sensor, the latest epoch in which it began again.
        self._afresh: dict[str, int] = {}
        self._files: set[Path] = set()
        self._look_at = -math.inf
        if not states:
            stream.subscribe(self)

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        for name, report in audit.evidence.reports.items():
            if report.progress and report.progress.ready < 100:
                if name in self._ready and not self._stream.recalling:
                    self._afresh[name] = report.epoch
                self._ready.discard(name)
            elif report.progress or report.p is not None:
                self._ready.add(name)

    def sentences(self) -> list[str]:
        """A loss keeps its sentence, by which the caller knows what is new. Any thread may ask."""
        if (now := time.monotonic()) >= self._look_at:
            self._look_at = now + _LOOK_S
            self._files = {path for folder in self._folders for path in folder.glob(f"*.{DAMAGED}*")}
        return [f"A damaged file was set aside as {path}." for path in sorted(self._files)] + [
            f"Sensor {name} began to learn afresh in epoch {epoch:,}, and cannot detect until it has."
            for name, epoch in self._afresh.copy().items()
        ]
