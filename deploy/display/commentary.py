"""What `hushnet observer` prints as a run goes on."""

import click

from coordinator import record
from coordinator.audit.changes import Changes
from coordinator.audit.health import Health
from coordinator.observer.recording import Judged
from deploy.display.progress import remark
from deploy.display.summary import change_line, epoch_line


class Commentary:
    """A line for each epoch, and a remark whenever the roster, the settings or a sensor's state changes."""

    def __init__(self, epochs_to_stderr: bool) -> None:
        self._epochs_to_stderr = epochs_to_stderr
        self._health = Health()
        self._changes: Changes | None = None
        self._has_spoken = False

    def recall(self, lines: list[record.Event], judged: list[Judged]) -> None:
        """Take in silence what an earlier observer has told."""
        self._note(lines)
        for audit, _ in judged:
            self._health.add(audit)
            if self._changes:
                self._changes.add(audit)

    def tell(self, lines: list[record.Event], judged: list[Judged]) -> None:
        """Take new lines of the record, and the epochs that they settled."""
        self._note(lines)
        for audit, epoch in judged:
            warnings = list(map(str, self._health.add(audit)))
            if not self._has_spoken:
                self._has_spoken, warnings = True, self._health.warnings()
            if self._changes:
                self._changes.add(audit)
                for change in self._changes.fields()["changes"]:
                    if change.epoch == audit.label:
                        remark(change_line(change))
            for text in warnings:
                remark(f"epoch {audit.label}: {text}")
            click.echo(epoch_line(epoch, audit.length_s), err=self._epochs_to_stderr)

    def _note(self, lines: list[record.Event]) -> None:
        for line in lines:
            if isinstance(line, record.Run):
                self._health, self._changes = Health(), Changes(line, keep=1)
