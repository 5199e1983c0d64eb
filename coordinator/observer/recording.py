"""The folder of an observer that is left running: its record, and an audit that keeps up with it.

Each epoch is judged and tabulated once, as it is settled. So stopping has nothing to read again, and the
memory holds only the latest epochs.
"""

import io
import itertools
import shutil
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TextIO, cast

import msgspec
from msgspec.structs import replace

from coordinator import record
from coordinator.audit import Auditor, EpochAudit, EpochSummary, Summary, audit_events
from coordinator.audit.folder import RunningAudit, write_summary, write_tables
from coordinator.audit.tables import DecisionsWriter
from coordinator.observer.resuming import Recorded
from coordinator.observer.spool import Spool
from coordinator.record.files import segments_of
from nodes.errors import InputError
from nodes.jsonl import json_lines
from nodes.storage import replacing

# The epochs, alarms and causes that stay in memory.
KEPT_IN_MEMORY = 400
_SPOOLS = ".unfinished"
_EARLIER = "earlier-{}"
_RESULTS = "summary.json", "*.csv", "report.html"
_NO_EPOCHS = b'\n "epochs": []'

Judged = tuple[EpochAudit, EpochSummary]
# Given lines of the record, and the epochs that they settled.
OnLines = Callable[[list[record.Event], list[Judged]], None]


def holds_a_recording(folder: Path) -> bool:
    """Whether an observer has been here, however it ended."""
    return bool(segments_of(folder)) or (folder / _EARLIER.format(1)).is_dir()


class Recording:
    """Goes on from the record in `folder`, if there is one. `on_earlier` is shown what that holds."""

    def __init__(self, folder: Path, rotation: record.Rotation, on_earlier: OnLines | None = None) -> None:
        self._folder, self._rotation = folder, rotation
        self._writer = record.RecordWriter(folder, rotation, resume=True)
        self.earlier = Recorded()
        self._results: _Results | None = None
        try:
            self._catch_up(on_earlier)
        except BaseException:
            self.close()
            raise

    def write(self, lines: list[record.Event]) -> list[Judged]:
        """Record and audit these lines. Returns the epochs that they settle."""
        rotations = self._writer.rotations
        self._writer.write(lines)
        judged = self._audit(lines)
        if self._results and self._writer.rotations > rotations:
            self._results.rotate(self._rotation.keep)
        return judged

    def set_aside(self) -> Path:
        """Conclude the run that is here and move it to a new subfolder, to make room for another."""
        self.conclude()
        self.close()
        names = (self._folder / _EARLIER.format(number) for number in itertools.count(1))
        aside = next(path for path in names if not path.exists())
        aside.mkdir()
        results = [path for pattern in _RESULTS for path in self._folder.glob(pattern)]
        for path in [*results, *segments_of(self._folder)]:
            path.rename(aside / path.name)
        self._writer, self._results = record.RecordWriter(self._folder, self._rotation), None
        self.earlier = Recorded()
        return aside

    def conclude(self) -> Summary:
        """Write the results. What is returned lists only the latest epochs; `summary.json` has the rest."""
        if self._results:
            return self._results.conclude(self._folder)
        summary = audit_events([])
        write_summary(self._folder, summary)
        return summary

    def close(self) -> None:
        try:
            if self._results:
                self._results.close()
            shutil.rmtree(self._folder / _SPOOLS, ignore_errors=True)
        finally:
            self._writer.close()

    def _catch_up(self, on_earlier: OnLines | None) -> None:
        for line in self._writer.earlier():
            if isinstance(line, record.Run):
                if line.context.seed is not None and line.epochs is not None:
                    raise InputError(
                        f"--out {self._folder}: it holds a replay, and hushnet never overwrites; "
                        "name a new folder"
                    )
                if self._results:
                    self._results.rotate(keep=None)
            self.earlier.note(line)
            repeated = isinstance(line, record.Run) and self._results is not None
            judged = self._audit([line])
            if on_earlier and not repeated and not isinstance(line, record.Damage):
                on_earlier([line], judged)

    def _audit(self, lines: Iterable[record.Event | record.Damage]) -> list[Judged]:
        judged: list[Judged] = []
        for line in lines:
            if self._results:
                judged += self._results.feed(line)
            elif isinstance(line, record.Run):
                self._results = _Results(line, self._folder / _SPOOLS)
        return judged


class _Results:
    """The audit of one run, with its two long outputs on disk."""

    def __init__(self, header: record.Run, spools: Path) -> None:
        shutil.rmtree(spools, ignore_errors=True)
        spools.mkdir()
        self._running = RunningAudit(header, self._on_epoch, keep=KEPT_IN_MEMORY)
        self._epochs, self._decisions = Spool(spools / "epochs"), Spool(spools / "decisions")
        self._rows = DecisionsWriter(cast(TextIO, self._decisions), header=False)
        self._judged: list[Judged] = []
        self._first = self._last = 0

    def feed(self, line: record.Event | record.Damage) -> list[Judged]:
        self._running.feed(line)
        judged, self._judged = self._judged, []
        return judged

    def rotate(self, keep: int | None) -> None:
        for spool in (self._epochs, self._decisions):
            spool.rotate(self._last, keep)

    def conclude(self, folder: Path) -> Summary:
        summary = self._running.finish()
        if deleted := self._epochs.begins_after:
            remark = (
                f"the verdict and the totals cover epochs {self._first:,} to {self._last:,}; rotation has "
                f"deleted those up to {deleted:,} from the record, decisions.csv and the list of epochs"
            )
            summary = replace(summary, warnings=[*summary.warnings, remark])
        heading = io.StringIO(newline="")
        DecisionsWriter(heading)
        with replacing(folder / "decisions.csv", durable=False) as file:
            file.write(heading.getvalue().encode())
            self._decisions.copy_to(file)
        write_tables(folder, summary)
        before, after = replace(summary, epochs=[]).to_json().split(_NO_EPOCHS, 1)
        with replacing(folder / "summary.json", durable=False) as file:
            file.write(before + _NO_EPOCHS[:-1])
            self._epochs.copy_to(file, skip_bytes=len(","))
            file.write(b"\n ]" + after)
        return summary

    def close(self) -> None:
        for spool in (self._epochs, self._decisions):
            with suppress(OSError):  # they are of no more use
                spool.close()

    def _on_epoch(self, audit: EpochAudit, _: Auditor) -> None:
        epoch = self._running.summarizer.latest
        self._first, self._last = self._first or audit.evidence.epoch, audit.evidence.epoch
        self._rows.add(audit)
        item = b",\n" + msgspec.json.format(json_lines([epoch]), indent=1)
        self._epochs.write(item.replace(b"\n", b"\n  ").decode())
        self._judged.append((audit, epoch))
