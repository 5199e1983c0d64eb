"""From the bus's frames and the sensors' reports to lines of the record."""

import sys
from collections.abc import Sequence

from msgspec.structs import astuple

from coordinator import record
from nodes import wire
from nodes.speaking import rule_of
from nodes.survey.model import z_at
from nodes.text import iso_time


def header_of(welcome: wire.Welcome, roster: wire.Roster, context: record.Context) -> record.Run:
    period_s = roster.period_us / 1e6 or None
    return record.Run(
        record.RECORD_FORMAT,
        welcome.run,
        welcome.settings,
        roster.epochs,
        roster.periodic,
        context,
        period_s,
        welcome.survey,
    )


def life_of(welcome: wire.Welcome) -> record.Life:
    """For a later life of the bus, whose settings and roster may differ."""
    return record.Life(welcome.life, welcome.settings, welcome.survey)


def lines_of_entry(
    welcome: wire.Welcome, names: Sequence[str], origin_us: int, number: int, entry: wire.Entry
) -> list[record.Event] | None:
    """None if the entry speaks of a place that `names` does not reach."""
    epoch, at = entry.epoch, entry.at_us / 1e6
    stages = welcome.settings.stages
    if isinstance(entry, wire.Heard | wire.Packed):
        entry = entry.unpacked()
        places = wire.unpack_words(entry.places)
        if max(places, default=-1) >= len(names):
            return None
        if entry.round <= stages:
            return [
                record.Survey(epoch, at, names[place], z_at(level), entry.round, number)
                for place, level in zip(places, wire.unpack_words(entry.bodies), strict=True)
            ]
        rungs = wire.unpack_words(rule_of(welcome.settings).rungs_in(entry.round, entry.bodies))
        return [
            record.Announcement(epoch, at, names[place], rung, entry.round - stages, number)
            for place, rung in zip(places, rungs, strict=True)
        ]
    if isinstance(entry, wire.Open):
        return [record.Open(epoch, at, iso_time(origin_us / 1e6 + at) if origin_us else None)]
    if isinstance(entry, wire.Round):
        if stages:
            return [record.Stage(epoch, at, entry.round - 1, entry.messages)]
        return [record.Round(epoch, at, entry.round)]
    if isinstance(entry, wire.Standing):
        return [record.Standing(epoch, at, entry.count)]
    if isinstance(entry, wire.Close):
        return [record.Close(epoch, at, entry.messages, entry.reason)]
    return []


def lines_of_reports(frame: wire.Reports) -> list[record.Event]:
    # Reports can wait by the thousand for a missing one, so they share one copy of the name.
    name = sys.intern(frame.name)
    lines: list[record.Event] = [record.Lost(name, frame.lost_up)] if frame.lost_up else []
    for outcome in frame.outcomes:
        # A report has the fields of an outcome, in their order, with the name after the first.
        lines.append(record.Report(outcome.epoch, name, *astuple(outcome)[1:]))
    return lines


def line_of_farewell(frame: wire.Farewell) -> record.Farewell:
    return record.Farewell(*astuple(frame)[1:])


def lines_of_fates(frame: wire.Fates, names: Sequence[str]) -> list[record.Event]:
    lines: list[record.Event] = [record.Trace(frame.rows)] if frame.rows else []
    for place, received, lost_up, lost_down, duplicated in frame.counts:
        if place < len(names):
            lines.append(record.Lost(names[place], lost_up, received, lost_down, duplicated))
    return lines


def line_of_ledger(ledger: wire.Ledger) -> record.Traffic:
    counts = ledger.traffic, ledger.dropped, ledger.by_sensor
    times = ledger.roll_call_us / 1e6, ledger.window_us / 1e6
    return record.Traffic("bus", ledger.life, *counts, *times, ledger.airtime, ledger.links)


class Recorded:
    """Where a record stops, so that the next observer neither repeats a line nor leaves one out.

    Show it the lines of the record in order. It holds only those of the epochs still open.
    """

    def __init__(self) -> None:
        self.header: record.Run | None = None
        self.opened = self.closed = self.cutoff = 0
        self._unclosed: dict[int, set[record.EpochEvent]] = {}
        # Each sensor's newest epoch with a report.
        self._reported: dict[str, int] = {}

    def note(self, line: record.Event | record.Damage) -> None:
        """Take the record's next line."""
        if isinstance(line, record.Close):
            self.closed = max(self.closed, line.epoch)
            self._unclosed = {epoch: lines for epoch, lines in self._unclosed.items() if epoch > self.closed}
        elif isinstance(line, record.Report):
            self._reported[line.sensor] = max(self._reported.get(line.sensor, 0), line.epoch)
        elif isinstance(line, record.EpochEvent) and not isinstance(line, record.Late):
            self.opened = max(self.opened, line.epoch)
            self._unclosed.setdefault(line.epoch, set()).add(line)
        elif isinstance(line, record.Cutoff):
            self.cutoff = max(self.cutoff, line.epoch)
        elif isinstance(line, record.Run):
            self.header = self.header or line

    def lacks(self, frame: wire.Reports | wire.Farewell) -> bool:
        """Whether these reports are surely new. A sensor that is unknown here may be in an older segment."""
        if isinstance(frame, wire.Farewell) or frame.name not in self._reported:
            return False
        return all(outcome.epoch > self._reported[frame.name] for outcome in frame.outcomes)

    def has(self, line: record.Event) -> bool:
        """Whether this line, made from one of the bus's entries, is in the record or too late for it."""
        epoch = getattr(line, "epoch", 0)
        return epoch <= self.closed or line in self._unclosed.get(epoch, ())
