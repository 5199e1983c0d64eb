"""Reads a record line by line and judges each epoch as soon as its evidence is in."""

import dataclasses
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain

from coordinator import record
from coordinator.audit.backlog import PLACEHOLDER, Backlog
from coordinator.audit.culprits import Culprits
from coordinator.audit.findings import EpochAudit, EpochLines, Finding, Verdict
from coordinator.audit.judge import Judge
from coordinator.faults import crashed_from
from coordinator.record.segments import StillWriting
from nodes.text import counted, printable

_AFTER_THE_END = Finding("inconclusive", "after the end", "the record goes on after its end")

# So far behind an epoch that is not yet judged, a live run's reports are packed.
_PACKED_AFTER_EPOCHS = 16


class Auditor:
    """Holds only the epochs not yet judged, so it can follow a run without end."""

    def __init__(self, header: record.Run) -> None:
        self.header = header
        self._culprits = Culprits(header.context.faults, header.context.network)
        # That of the bus's latest life. An epoch keeps the one under which it opened.
        self.judge = Judge(header, self._culprits)
        self._judges: dict[int, Judge] = {}
        self._new_processes: set[str] = set()
        self._processes: dict[str, record.Process] = {}
        # What is wrong with the record as a whole, once for each topic.
        self.findings: dict[str, Finding] = {}
        self._pending: dict[int, EpochLines] = {}
        self._backlogs: defaultdict[int, Backlog] = defaultdict(Backlog)
        self.judged_through = self._cutoff = self._judged = 0
        # A run by the clock may be joined late, or its oldest segments rotated away.
        self._first: int | None = None if header.periodic else 1
        self.covers_from = 1
        self._end: record.End | None = None
        self._crashed_from = crashed_from(header.context.faults)
        self._life = 0
        # Up to this epoch, a missing report may have been lost for want of an observer.
        self._unwatched_through = 0
        self._lives_differ = False
        self._still_writing: StillWriting | None = None

    def feed(self, event: record.Event | record.Damage) -> Iterable[EpochAudit]:
        """Take the record's next line. Returns the epochs that it settles: take all before the next line.

        Each is judged as it is taken, so that a backlog is never unpacked all at once.
        """
        if isinstance(event, record.Report):
            return self.feed_report(event)
        if isinstance(event, StillWriting):
            self._still_writing = event
            return []
        if isinstance(event, record.Listening):
            self._end, self._unwatched_through = None, max(self._unwatched_through, event.opened)
        if self._end is not None:
            self.findings.setdefault(_AFTER_THE_END.topic, _AFTER_THE_END)
        if isinstance(event, record.EpochEvent):
            return self._on_epoch_event(event)
        if isinstance(event, record.Cutoff):
            self._cutoff = max(self._cutoff, event.epoch)
            return chain(self._judge_through(event.epoch, record_is_whole=True), self._judge_complete())
        self._on_run_event(event)
        return []

    def feed_report(self, report: record.Report) -> Iterable[EpochAudit]:
        """As `feed`, for what nearly all of a record's lines are."""
        if self._end is not None:
            self.findings.setdefault(_AFTER_THE_END.topic, _AFTER_THE_END)
        evidence, sensor = self._pending.get(report.epoch) or self._lines_of(report), report.sensor
        if evidence is None:
            return []
        if (process := self._processes.get(sensor)) and process.life:
            # A sensor that is cut off as the bus restarts keeps its old schedule, and so takes no part.
            if process.life < evidence.life:
                return []
            if evidence.opened is None:
                evidence.early_lives[sensor] = process.life
        if sensor in evidence.reports:
            evidence.reported_twice.append(sensor)
        else:
            self._keep(report, evidence)
        if sensor in self._new_processes:
            self._new_processes.remove(sensor)
            evidence.new_processes.add(sensor)
        may_be_complete = evidence.closed and len(evidence.reports) >= evidence.fewest_reports
        return self._judge_complete() if may_be_complete and self._is_complete(evidence) else []

    def finish(self) -> list[EpochAudit]:
        """There are no more lines. Returns the epochs that were still waiting for some."""
        header, end = self.header, self._end
        if end is None and self._still_writing:
            self._note("inconclusive", "no end", self._still_writing.problem)
            return []
        last = max(self._pending, default=0)
        if end is None:
            self._note("inconclusive", "no end", "the record has no end: the observer or the bus was stopped")
        elif header.epochs is None:
            last = end.through
        audits = list(self._judge_through(last, record_is_whole=end is not None))
        planned = (
            header.epochs
            if header.epochs is not None
            else max(self.judged_through, end.through if end else 0)
        )
        missing = planned - ((self._first or 1) - 1) - self._judged
        if missing > 0:
            self._note("inconclusive", "missing", f"the record has nothing on {counted(missing, 'epoch')}")
        elif not self._judged:
            self._note("inconclusive", "missing", "the record holds no whole epoch")
        return audits

    def warnings(self) -> list[str]:
        """What a reader must know that is no fault: that the audit does not begin with the run."""
        if not self._judged or self.covers_from == 1:
            return []
        return [
            f"the audit covers epochs {self.covers_from:,} to {self.judged_through:,}, and not the "
            f"{self.covers_from - 1:,} before: the observer began later, or rotation has deleted them"
        ]

    def _keep(self, report: record.Report, evidence: EpochLines) -> None:
        sensor = report.sensor
        if report.progress:
            evidence.progress[sensor] = report.progress
        if self.header.periodic and report.epoch > self.judged_through + _PACKED_AFTER_EPOCHS:
            self._backlogs[report.epoch].add(report)
            sensor, report = sys.intern(sensor), PLACEHOLDER
        evidence.reports[sensor] = report

    def _on_run_event(self, event: record.Event | record.Damage) -> None:
        if isinstance(event, record.Roster):
            self.judge.enrol(event)
        elif isinstance(event, record.Life):
            self._on_life(event)
        elif isinstance(event, record.Process):
            known, self._processes[event.sensor] = self._processes.get(event.sensor, event), event
            if known.token != event.token or known.life == event.life:
                self._new_processes.add(event.sensor)
        elif isinstance(event, record.End):
            self._end = event
        elif isinstance(event, record.Gap):
            self._note(
                "inconclusive", "gap", f"the observer missed the bus's entries {event.first} to {event.last}"
            )
        elif isinstance(event, record.Damage):
            self._note("inconclusive", "damage", printable(event.problem))
        elif isinstance(event, record.Run) and event != self.header:
            self._note("inconclusive", "mixed", "the record mixes two runs")

    def _on_life(self, life: record.Life) -> None:
        # A new segment or a new observer repeats the line.
        if life.settings and (life.life, life.settings) != (self._life, self.judge.settings):
            self._judges = dict.fromkeys(self._opened_epochs(), self.judge) | self._judges
            self.judge, self._lives_differ = Judge(self.header, self._culprits, life), True
        self._life = life.life

    def _opened_epochs(self) -> list[int]:
        return [epoch for epoch, evidence in self._pending.items() if evidence.opened]

    def _note(self, verdict: Verdict, topic: str, text: str) -> None:
        self.findings.setdefault(topic, Finding(verdict, topic, text))

    def _on_epoch_event(self, event: record.EpochEvent) -> Iterable[EpochAudit]:
        epoch = event.epoch
        if self._first is None and isinstance(event, record.Open):
            self._first, self.covers_from, self.judged_through = epoch, epoch, epoch - 1
            self._pending = {later: evidence for later, evidence in self._pending.items() if later >= epoch}
            for earlier in self._backlogs.keys() - self._pending.keys():
                del self._backlogs[earlier]
        if (evidence := self._lines_of(event)) is None:
            return []
        evidence.add(event)
        if type(event) is record.Open:
            evidence.life = self._life
            self._note_opening(evidence, event)
            for sensor, life in evidence.early_lives.items():
                if life < self._life:
                    evidence.reports.pop(sensor, None)
        elif type(event) is record.Close:
            settings = self._judges.get(epoch, self.judge).settings
            evidence.fewest_reports = settings.sensors - len(self._crashed(epoch))
        return self._judge_complete() if evidence.closed and self._is_complete(evidence) else []

    def _note_opening(self, evidence: EpochLines, opening: record.Open) -> None:
        self._culprits.opened(opening)
        before = self._pending.get(opening.epoch - 1)
        if before and before.opened and before.opened.at == opening.at and not before.closed:
            before.batched = evidence.batched = not self.header.counts_heard_only

    def _lines_of(self, event: record.EpochEvent) -> EpochLines | None:
        """None if its epoch has been judged."""
        if event.epoch <= self.judged_through:
            self._on_straggler(event)
            return None
        if event.epoch not in self._pending:
            self._pending[event.epoch] = EpochLines(event.epoch)
        return self._pending[event.epoch]

    def _on_straggler(self, event: record.EpochEvent) -> None:
        harmless = isinstance(event, record.Late) or (
            isinstance(event, record.Report)
            and (event.epoch <= self._cutoff or event.sensor in self._crashed(event.epoch))
        )
        if not harmless and event.epoch >= (self._first or 0):
            kind, label = type(event).__name__.lower(), self.header.context.label(event.epoch)
            self._note("violation", "straggler", f"epoch {label} has one {kind} more than it can have")

    def _is_complete(self, evidence: EpochLines) -> bool:
        settings = self._judges.get(evidence.epoch, self.judge).settings
        reports, crashed = evidence.reports, self._crashed(evidence.epoch)
        if evidence.closed is None or not settings.reports:
            return evidence.closed is not None
        awaited = settings.sensors - len(reports)
        return awaited <= len(crashed) and awaited <= len(crashed.difference(reports))

    def _crashed(self, epoch: int) -> frozenset[str]:
        """Waiting for these would keep every later epoch in memory."""
        crashed: frozenset[str] = frozenset()
        for since, names in self._crashed_from.items():
            if since <= epoch:
                crashed = names
        return crashed

    def _judge_complete(self) -> Iterator[EpochAudit]:
        while (evidence := self._pending.get(self.judged_through + 1)) and self._is_complete(evidence):
            yield self._judge(evidence.epoch, record_is_whole=True)

    def _judge_through(self, last: int, record_is_whole: bool) -> Iterator[EpochAudit]:
        for epoch in sorted(self._pending) if self._first is not None else ():
            if epoch <= last:
                yield self._judge(epoch, record_is_whole)

    def _judge(self, epoch: int, record_is_whole: bool) -> EpochAudit:
        self.judged_through = epoch
        self._judged += 1
        judge, evidence = self._judges.pop(epoch, self.judge), self._pending.pop(epoch)
        if backlog := self._backlogs.pop(epoch, None):
            for sensor, report in backlog.unpack().items():
                if evidence.reports.get(sensor) is PLACEHOLDER:
                    evidence.reports[sensor] = report
        unwatched = epoch <= self._unwatched_through
        audit = judge.judge(evidence, record_is_whole and not unwatched)
        if evidence.opened is None and self._lives_differ:
            # It may belong to a life with other settings, which the observer never saw.
            audit.findings[:] = [finding for finding in audit.findings if finding.verdict != "violation"]
        return _excused(audit) if unwatched and audit.absent else audit


def _excused(audit: EpochAudit) -> EpochAudit:
    """The same verdict, with the missing reports laid to the observer and not to their sensors."""
    text = f"the observer was not listening, and lacks {counted(len(audit.absent), 'report')}"
    findings = [finding for finding in audit.findings if finding.topic != "cut"]
    findings.append(Finding("inconclusive", "not listening", text))
    return dataclasses.replace(audit, findings=findings, absent=[])
