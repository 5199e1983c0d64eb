"""The folder of an observer that is left running: its record, and the audit that keeps up with it."""

import itertools
import logging
from pathlib import Path

from msgspec.structs import replace

from coordinator import record
from coordinator.audit import AuditStream, Summary, write_summary
from coordinator.audit.tables import SUMMARY_NAME, tabulating
from coordinator.observer.transcript import Recorded
from coordinator.record.segments import read_segments, segments_of
from nodes.errors import InputError
from nodes.text import printable

_log = logging.getLogger("hushnet")
# The epochs, alarms and causes that stay in memory.
KEPT_IN_MEMORY = 400
_EARLIER = "earlier-{}"
_RESULTS = SUMMARY_NAME, "*.csv", "report.html"
_LINES_A_BATCH = 1000


def holds_a_recording(folder: Path) -> bool:
    """Whether an observer has been here, however it ended."""
    return bool(segments_of(folder)) or (folder / _EARLIER.format(1)).is_dir()


class Recording:
    """Holds `folder` until closed. Subscribe to its `stream`, then `recall` what is there, then `write`."""

    def __init__(self, folder: Path, rotation: record.Rotation) -> None:
        self._folder, self._rotation = folder, rotation
        self._writer = record.RecordWriter(folder, rotation, resume=True)
        self.stream, self.earlier = AuditStream(keep=KEPT_IN_MEMORY), Recorded()

    def recall(self) -> None:
        """Catch up with the record that is in the folder, if there is one."""
        earlier = self._writer.earlier()
        self.stream.recalling = True
        while lines := list(itertools.islice(earlier, _LINES_A_BATCH)):
            for line in lines:
                self.earlier.note(line)
            if (header := self.earlier.header) and None not in (header.context.seed, header.epochs):
                raise InputError(
                    f"--out {self._folder}: it holds a replay, and hushnet never overwrites; "
                    "name a new folder"
                )
            self.stream.take(lines)
        self.stream.recalling = False
        # From now on, it would pass for the outcome of this observer's work.
        (self._folder / SUMMARY_NAME).unlink(missing_ok=True)

    def write(self, lines: list[record.Event]) -> None:
        """Record and audit these lines. A header among them sets an earlier record aside."""
        if self.earlier.header and any(isinstance(line, record.Run) for line in lines):
            self._set_aside()
        self._writer.write(lines)
        self.stream.take(lines)

    def conclude(self) -> Summary:
        """Write the results. The memory holds few epochs, so those that they list come from the record."""
        summary = self.stream.finish()
        with tabulating(self._folder, AuditStream()) as latest:
            latest.take(read_segments(segments_of(self._folder)))
            summary = replace(summary, epochs=latest.finish().epochs or summary.epochs)
        if len(summary.epochs) < summary.totals.epochs:
            remark = (
                f"the verdict and the totals cover {summary.totals.epochs:,} epochs; decisions.csv and "
                f"the list of epochs hold only the latest {len(summary.epochs):,}"
            )
            summary = replace(summary, warnings=[*summary.warnings, remark])
        write_summary(self._folder, summary)
        return summary

    def close(self) -> None:
        self._writer.close()

    def _set_aside(self) -> None:
        self.stream.recalling = True
        self.conclude()
        self.close()
        names = (self._folder / _EARLIER.format(number) for number in itertools.count(1))
        aside = next(path for path in names if not path.exists())
        aside.mkdir()
        results = [path for pattern in _RESULTS for path in self._folder.glob(pattern)]
        for path in [*results, *segments_of(self._folder)]:
            path.rename(aside / path.name)
        _log.warning("the bus has another run now, so the earlier one has moved to %s", printable(str(aside)))
        self._writer, self.earlier = record.RecordWriter(self._folder, self._rotation), Recorded()
        self.stream.reset()
