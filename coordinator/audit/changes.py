"""The part of a summary that says when a later life of the bus brought other sensors or settings."""

from collections import deque
from typing import Any

import msgspec

from coordinator import record
from coordinator.audit.findings import EpochAudit
from coordinator.summary_part import SummaryPart
from coordinator.workload import EpochLabel
from nodes.settings import Settings


class Change(msgspec.Struct, frozen=True, kw_only=True):
    """What holds from `epoch` on."""

    epoch: EpochLabel
    time: str | None
    sensors: int
    added: list[str]
    retired: list[str]
    # The other settings that changed, with their new values as text.
    settings: dict[str, str]


class Changes(SummaryPart):
    """Fills `changes`."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._changes: deque[Change] = deque(maxlen=keep)
        self._settings: Settings = header.settings
        self._roster: list[str] | None = None

    def add(self, audit: EpochAudit) -> None:
        before, roster = self._settings, audit.roster if self._roster is None else self._roster
        self._settings, self._roster = audit.settings, audit.roster
        # The epochs of one life share these objects, so most epochs cost nothing here.
        if audit.settings is before and audit.roster is roster:
            return
        old, new = set(roster), set(audit.roster)
        if audit.settings == before and old == new:
            return
        self._changes.append(
            Change(
                epoch=audit.label,
                time=audit.time,
                sensors=audit.settings.sensors,
                added=[name for name in audit.roster if name not in old],
                retired=[name for name in roster if name not in new],
                settings={
                    name: str(value)
                    for name, value in msgspec.structs.asdict(audit.settings).items()
                    if name != "sensors" and value != getattr(before, name)
                },
            )
        )

    def fields(self) -> dict[str, Any]:
        return {"changes": list(self._changes)}
