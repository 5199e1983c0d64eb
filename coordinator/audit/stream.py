"""The one follower of a record: it judges each epoch once, and tells whoever has subscribed."""

import threading
from collections.abc import Callable, Iterable
from pathlib import Path

from coordinator import record
from coordinator.audit.auditor import Auditor
from coordinator.audit.findings import EpochAudit, Finding
from coordinator.audit.spool import Spool
from coordinator.audit.summary import EpochSummary, Summarizer, Summary
from nodes.text import counted

# Called with each epoch as it is judged, and the auditor, which has the header and the roster so far.
OnEpoch = Callable[[EpochAudit, Auditor], None]
# The audit of a replay waits for a missing sensor's reports until the run ends. A display cannot.
PATIENCE_S = 1.5


class Subscriber:
    """Follows an `AuditStream`. All but `flush` are called under its lock, and so must not wait."""

    def begin(self, stream: "AuditStream", header: record.Run) -> None:
        """A record begins. An observer's stream begins another when the bus has a new run."""

    def note(self, line: record.Event | record.Damage) -> None:
        """Take a later line. Reports come only with their epoch, in `add`."""

    def add(self, audit: EpochAudit, epoch: EpochSummary) -> None:
        """Take the next judged epoch. The stream's summary has it already."""

    def flush(self) -> None:
        """No more lines are at hand: print or send what they brought."""


class AuditStream:
    """Give it a record's lines as they are written or read. `keep` and `spool` are as for `Summarizer`.

    An epoch with more than `max_messages` announcements is degraded.
    """

    # These exist once there is a `header`.
    auditor: Auditor
    summarizer: Summarizer

    def __init__(
        self,
        on_epoch: OnEpoch | None = None,
        max_messages: int | None = None,
        keep: int | None = None,
        spool: Spool[EpochSummary] | None = None,
    ) -> None:
        self._on_epoch, self._max_messages, self._keep = on_epoch, max_messages, keep
        self._spool = spool
        self._subscribers: list[Subscriber] = []
        self.header: record.Run | None = None
        # Another thread holds this while it reads the stream or a subscriber.
        self.lock = threading.Lock()
        # The lines are an earlier observer's, who has told their news.
        self.recalling = False
        # This is None until the observer has said whether it hears the bus.
        self.bus_connected: bool | None = None
        # Why the observer cannot write its folder now, as on a full disk. The audit goes on.
        self.storage_fault: str | None = None
        # The stream has given up on reports that may yet come, so the record's own audit may differ.
        self.is_provisional = False
        # For `take_impatiently`: when a report last came on each epoch not yet judged.
        self._reported_at: dict[int, float] = {}
        self._closed = 0
        # The damage to a segment that was to hold the header, kept until there is an auditor.
        self._early_damage: record.Damage | None = None

    def subscribe(self, subscriber: Subscriber) -> None:
        """Before the first line."""
        self._subscribers.append(subscriber)

    def set_bus(self, connected: bool) -> None:
        self.bus_connected = connected

    def take(self, lines: Iterable[record.Event | record.Damage]) -> None:
        """Take the next lines. The header comes first of all."""
        with self.lock:
            for line in lines:
                if self.header is None:
                    self._look_for_header(line)
                    continue
                audits = self.auditor.feed_report(line) if type(line) is record.Report else self._feed(line)
                for audit in audits:
                    self._add(audit)
        self._flush()

    def take_impatiently(self, lines: list[record.Event], now: float) -> None:
        """Give up on an epoch's missing reports once later ones come, and none of its own for a while."""
        self.take(lines)
        # A run by the clock has cutoffs of its own.
        if self.header is None or self.header.periodic:
            return
        overdue = judged = self.auditor.judged_through
        self._closed = max([self._closed, *(line.epoch for line in lines if type(line) is record.Close)])
        self._reported_at |= {line.epoch: now for line in lines if type(line) is record.Report}
        self._reported_at = {epoch: at for epoch, at in self._reported_at.items() if epoch > judged}
        last = min(self._closed, max(self._reported_at, default=0) - 1)
        while overdue < last and now - self._reported_at.setdefault(overdue + 1, now) >= PATIENCE_S:
            overdue += 1
        if overdue > judged:
            self.is_provisional = True
            self.take([record.Cutoff(overdue)])

    def summary(self) -> Summary:
        """Of the epochs judged so far."""
        if self.header is None:
            return Summary(
                verdict="inconclusive", causes=["the record has no end, and not even one whole line"]
            )
        return self.summarizer.summary(list(self.auditor.findings.values()), self.auditor.warnings())

    def finish(self) -> Summary:
        """Judge what is left, as no more lines will come."""
        with self.lock:
            for audit in self.auditor.finish() if self.header else ():
                self._add(audit)
        self._flush()
        return self.summary()

    def reset(self) -> None:
        """The next line is the header of another record."""
        with self.lock:
            self.header, self.recalling = None, False

    def _flush(self) -> None:
        for subscriber in self._subscribers:
            subscriber.flush()

    def _look_for_header(self, line: record.Event | record.Damage) -> None:
        if type(line) is record.Damage:
            self._early_damage = line
        elif isinstance(line, record.Run):
            self.auditor, self.summarizer, self.header = (
                Auditor(line),
                Summarizer(line, self._keep, self._spool),
                line,
            )
            if self._early_damage:
                self.auditor.feed(self._early_damage)
                self._early_damage = None
            for subscriber in self._subscribers:
                subscriber.begin(self, line)

    def _feed(self, line: record.Event | record.Damage) -> Iterable[EpochAudit]:
        self.summarizer.note(line)
        for subscriber in self._subscribers:
            subscriber.note(line)
        return self.auditor.feed(line)

    def _add(self, audit: EpochAudit) -> None:
        most, spent = self._max_messages, audit.messages
        if most is not None and spent > most:
            audit.findings.append(
                Finding("degraded", "budget", f"{counted(spent, 'message')}, over the budget of {most}")
            )
        epoch = self.summarizer.add(audit)
        for subscriber in self._subscribers:
            subscriber.add(audit, epoch)
        if self._on_epoch:
            self._on_epoch(audit, self.auditor)


def audit_events(
    events: Iterable[record.Event | record.Damage],
    on_epoch: OnEpoch | None = None,
    max_messages: int | None = None,
) -> Summary:
    """Judge a whole record. An epoch with more than `max_messages` announcements is degraded."""
    stream = AuditStream(on_epoch, max_messages)
    stream.take(events)
    return stream.finish()


def audit_folder(folder: Path, on_epoch: OnEpoch | None = None, max_messages: int | None = None) -> Summary:
    """Judge a saved run. Nothing is written."""
    return audit_events(record.read_record(folder), on_epoch, max_messages)
