"""What an observer keeps beside its record, to outlast rotation: the run's totals, and a year's alarms."""

import io
from contextlib import suppress
from pathlib import Path

import msgspec

from coordinator import record
from coordinator.alarms.alarm import Alarm
from coordinator.alarms.timeline import seconds_between
from coordinator.audit import AuditStream, EpochAudit, EpochSummary, Subscriber, Summary
from coordinator.audit.alarming import Alarms
from coordinator.audit.findings import Finding
from coordinator.audit.summary import Cause
from nodes.jsonl import json_lines
from nodes.storage import naming, open_private, read_stored, remove_drafts, write_atomically

TOTALS_NAME, ALARMS_NAME = "totals.json", "alarms.jsonl"
HISTORY_FORMAT = 1
YEAR_S = 366 * 86_400


class _Totals(msgspec.Struct, frozen=True):
    """The audit of one run, as it stood once the epoch `through` was judged."""

    version: int
    run: int
    covers_from: int
    through: int
    summary: Summary
    causes: list[Cause]
    of_record: list[Finding]


class History(Subscriber):
    """Show the stream the record from `through` or before, and it goes on as if it had seen all of it."""

    def __init__(self, folder: Path, stream: AuditStream) -> None:
        self._stream, self._totals_path, self._alarms_path = (
            stream,
            folder / TOTALS_NAME,
            folder / ALARMS_NAME,
        )
        self._awaited = read_stored(
            self._totals_path, _Totals, HISTORY_FORMAT, "the totals are worked out from the record"
        )
        self.through = self._awaited.through if self._awaited else 0
        self._unlogged: list[Alarm] = []
        # By their first epochs, the logged alarms of which there is later news.
        self._amended: dict[int, Alarm] = {}

    def begin(self, stream: AuditStream, header: record.Run) -> None:
        if self._awaited and self._awaited.run != header.run:
            self._awaited = None
        self._latest: EpochAudit | None = None
        logged = self._logged()
        self._oldest: Alarm | None = logged[0] if logged else None
        self._logged_through = logged[-1].last_epoch if logged else 0

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        stream, totals, self._latest = self._stream, self._awaited, audit
        if totals and audit.evidence.epoch < totals.through and stream.recalling:
            return
        if totals and audit.evidence.epoch >= totals.through:
            stream.summarizer.resume(totals.summary, totals.causes)
            stream.auditor.findings |= {finding.topic: finding for finding in totals.of_record}
            stream.auditor.covers_from = totals.covers_from
        tracker = stream.summarizer.part(Alarms).tracker
        self._awaited, ended = None, tracker.last_ended
        self._amended |= {alarm.first_epoch: alarm for alarm in tracker.amended}
        if ended and ended.last_epoch > self._logged_through:
            self._logged_through, self._oldest = ended.last_epoch, self._oldest or ended
            self._unlogged.append(ended)

    def log_alarms(self) -> None:
        """Write down those that have ended. After an OSError, the next call tries them again."""
        if self._unlogged:
            with naming(self._alarms_path), io.BufferedRandom(open_private(self._alarms_path, "a+")) as file:
                # A power cut may have left half a line.
                file.seek(max(0, file.tell() - 1))
                file.write(b"\n" * (file.read(1) not in (b"", b"\n")) + json_lines(self._unlogged))
            self._unlogged = []
        if self._amended:
            alarms = [self._amended.get(alarm.first_epoch, alarm) for alarm in self._logged()]
            write_atomically(self._alarms_path, json_lines(alarms))
            self._amended = {}

    def save(self) -> None:
        """Write the totals, and now and then drop the alarms of more than a year ago."""
        stream = self._stream
        if stream.header is None or self._latest is None:
            return
        auditor, summary = stream.auditor, msgspec.structs.replace(stream.summary(), epochs=[])
        reasons = list(stream.summarizer.causes.values()), list(auditor.findings.values())
        totals = _Totals(
            HISTORY_FORMAT, stream.header.run, auditor.covers_from, auditor.judged_through, summary, *reasons
        )
        remove_drafts(self._totals_path)
        write_atomically(self._totals_path, json_lines([totals]))
        if self._oldest and _age_s(self._oldest, self._latest) > 1.1 * YEAR_S:
            kept = [alarm for alarm in self._logged() if _age_s(alarm, self._latest) <= YEAR_S]
            write_atomically(self._alarms_path, json_lines(kept))
            self._oldest = kept[0] if kept else None

    def alarms(self, latest: list[Alarm]) -> list[Alarm]:
        """Those of the log that come before the `latest`, and then those."""
        return [
            old for old in self._logged() if not latest or old.last_epoch < latest[0].first_epoch
        ] + latest

    def _logged(self) -> list[Alarm]:
        alarms = []
        with suppress(FileNotFoundError), self._alarms_path.open("rb") as file:
            for line in file:
                with suppress(ValueError, msgspec.DecodeError):
                    alarms.append(msgspec.json.decode(line, type=Alarm))
        return alarms


def _age_s(alarm: Alarm, now: EpochAudit) -> float:
    """By the epochs or by the wall clock, whichever says less: a period may change, and a clock be wrong."""
    age_s = (now.evidence.epoch - alarm.last_epoch) * (now.length_s or 0.0)
    by_clock_s = seconds_between(alarm.end_time, now.time)
    return age_s if by_clock_s is None else min(age_s, by_clock_s)
