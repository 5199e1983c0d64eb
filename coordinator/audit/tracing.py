"""The part of a summary that watches the bound of a trace."""

from coordinator import record
from coordinator.audit.parts import SummaryPart
from coordinator.channel.spec import MOST_TRACED


class TraceBound(SummaryPart):
    """Warns if the trace has stopped short of the run."""

    def __init__(self, header: record.Run, keep: int | None = None) -> None:
        super().__init__(header, keep)
        self._rows = self._last_epoch = 0

    def note(self, event: record.Event | record.Damage) -> None:
        if type(event) is record.Trace and event.rows:
            self._rows, self._last_epoch = self._rows + len(event.rows), event.rows[-1].epoch

    def fields(self) -> dict[str, list[str]]:
        if self._rows < MOST_TRACED:
            return {}
        return {
            "warnings": [
                f"the trace ends in epoch {self._last_epoch:,}, at its bound of {MOST_TRACED:,} rows"
            ]
        }
