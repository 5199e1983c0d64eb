"""The folder of an observer that is left running: its record, and the audit that keeps up with it."""

import itertools
import logging
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from msgspec.structs import replace

from coordinator import record
from coordinator.audit import AuditStream, Summary, write_summary
from coordinator.audit.tables import SUMMARY_NAME, tabulating
from coordinator.observer.history import ALARMS_NAME, TOTALS_NAME, YEAR_S, History
from coordinator.observer.transcript import Recorded
from coordinator.record.segments import latest_segments, read_segments, segments_of
from nodes.errors import OptionError
from nodes.segments import delete_oldest, size_of
from nodes.text import printable

_log = logging.getLogger("hushnet")
# The epochs, alarms and causes that stay in memory.
KEPT_IN_MEMORY = 400
_EARLIER = "earlier-"
_RESULTS = "decisions.csv", "objects.csv", "report.html", TOTALS_NAME, ALARMS_NAME, SUMMARY_NAME
_LINES_A_BATCH = 200


def holds_a_recording(folder: Path) -> bool:
    """Whether an observer has been here, however it ended."""
    return bool(segments_of(folder) or _earlier_runs(folder))


def conclude_recording(folder: Path) -> Summary:
    """Write the results for an observer that did not live to."""
    with closing(Recording(folder, None)) as recording:
        recording.recall()
        return recording.conclude()


class Recording:
    """Holds `folder` until closed. Subscribe to its `stream`, then `recall` what is there, then `write`."""

    def __init__(self, folder: Path, rotation: record.Rotation | None) -> None:
        self._folder, self._rotation = folder, rotation
        self._writer = record.RecordWriter(folder, rotation, resume=True)
        self.stream, self.earlier = AuditStream(keep=KEPT_IN_MEMORY), Recorded()

    def recall(self) -> None:
        """Catch up with the record that is in the folder, if there is one."""
        self._history = History(self._folder, self.stream)
        self.stream.subscribe(self._history)
        earlier = self._writer.earlier(self._history.through)
        self.stream.recalling = True
        while lines := list(itertools.islice(earlier, _LINES_A_BATCH)):
            for line in lines:
                self.earlier.note(line)
            if (header := self.earlier.header) and None not in (header.context.seed, header.epochs):
                raise OptionError(
                    "{out} {}: it holds a replay, and hushnet never overwrites; name a new folder",
                    self._folder,
                )
            self.stream.take(lines)
        self.stream.recalling = False
        # From now on, it would pass for the outcome of this observer's work.
        (self._folder / SUMMARY_NAME).unlink(missing_ok=True)

    def write(self, lines: list[record.Event]) -> None:
        """Record and audit these lines. A header among them sets an earlier record aside."""
        if self.earlier.header and any(isinstance(line, record.Run) for line in lines):
            self._set_aside()
        rotations, faults = self._writer.rotations, list[str]()
        with _noting(faults):
            self._writer.write(lines)
        self.stream.take(lines)
        with _noting(faults):
            self._history.log_alarms()
            if self._writer.rotations > rotations:
                self._history.save()
                self._prune_earlier_runs()
        if faults and not self.stream.storage_fault:
            _log.warning("%s; the audit goes on, but is not recorded", printable(faults[0]))
        self.stream.storage_fault = faults[0] if faults else None

    def conclude(self) -> Summary:
        """Write the results. If that fails, the summary warns of it."""
        summary, faults = self.stream.finish(), list[str]()
        with _noting(faults):
            self._history.log_alarms()
            summary = self._listed(replace(summary, alarms=self._history.alarms(summary.alarms)))
            write_summary(self._folder, summary)
        return replace(
            summary, warnings=summary.warnings + [f"the results are not saved: {f}" for f in faults]
        )

    def close(self) -> None:
        self._writer.close()

    def _listed(self, summary: Summary) -> Summary:
        """The memory holds few epochs, so the list and `decisions.csv` come from the record's end."""
        with tabulating(self._folder, AuditStream()) as latest:
            latest.take(read_segments(latest_segments(self._folder)))
            epochs = latest.finish().epochs or summary.epochs
        remark = (
            f"the verdict and the totals cover {summary.totals.epochs:,} epochs; decisions.csv and the list "
            f"of epochs hold only the latest {len(epochs):,}. `hushnet audit` gives all that the record has"
        )
        return replace(
            summary,
            epochs=epochs,
            warnings=summary.warnings + [remark] * (len(epochs) < summary.totals.epochs),
        )

    def _set_aside(self) -> None:
        self.stream.recalling = True
        self.conclude()
        self.close()
        aside = self._folder / f"{_EARLIER}{max(_earlier_runs(self._folder), default=0) + 1}"
        aside.mkdir(0o700)
        results = {*self._folder.glob("*.csv"), *_results_in(self._folder)}
        for path in [*results, *segments_of(self._folder)]:
            path.rename(aside / path.name)
        _log.warning("the bus has another run now, so the earlier one has moved to %s", printable(str(aside)))
        self._writer, self.earlier = record.RecordWriter(self._folder, self._rotation), Recorded()
        self.stream.reset()
        self._prune_earlier_runs()

    def _prune_earlier_runs(self) -> None:
        """They get the room that this run's record leaves. Their `alarms.csv` stays for a year."""
        if self._rotation is None or not (runs := _earlier_runs(self._folder)):
            return
        files = [path for run in runs.values() for path in (*segments_of(run), *_results_in(run))]
        delete_oldest(files, self._rotation.room_bytes - size_of(segments_of(self._folder)))
        for run in runs.values():
            # A folder to which a user has added files stays.
            with suppress(OSError):
                if list(run.iterdir()) == [alarms := run / "alarms.csv"] and _is_obsolete(alarms):
                    alarms.unlink()
                run.rmdir()


@contextmanager
def _noting(faults: list[str]) -> Iterator[None]:
    """People rely on the observer's page and its alarms, so a full disk must not end it."""
    try:
        yield
    except OSError as error:
        faults.append(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _is_obsolete(alarms: Path) -> bool:
    return time.time() - alarms.stat().st_mtime > YEAR_S or alarms.read_bytes().count(b"\n") < 2


def _results_in(folder: Path) -> list[Path]:
    return [folder / name for name in _RESULTS if (folder / name).exists()]


def _earlier_runs(folder: Path) -> dict[int, Path]:
    """By their numbers, oldest first."""
    named = ((path.name.removeprefix(_EARLIER), path) for path in folder.glob(f"{_EARLIER}*"))
    return dict(sorted((int(number), path) for number, path in named if number.isdecimal()))
