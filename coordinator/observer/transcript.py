"""From the bus's frames and the sensors' reports to lines of the record."""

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
    # A report has the fields of an outcome, in their order, with the name after the first.
    return [record.Report(o.epoch, frame.name, *astuple(o)[1:]) for o in frame.outcomes]


def line_of_farewell(frame: wire.Farewell) -> record.Farewell:
    return record.Farewell(*astuple(frame)[1:])


def line_of_ledger(ledger: wire.Ledger) -> record.Traffic:
    counts = ledger.traffic, ledger.dropped, ledger.by_sensor
    times = ledger.roll_call_us / 1e6, ledger.window_us / 1e6
    return record.Traffic("bus", ledger.life, *counts, *times, ledger.airtime, ledger.links)
