"""A run's summary for people."""

import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

import click
import msgspec
from rich.console import Console

from coordinator.alarms.alarm import Alarm, causes_of, sentences
from coordinator.audit import EXIT_CODES, EpochSummary, Summary
from coordinator.audit.costs import BATCHED, EnergySummary
from coordinator.audit.objects import SurveySummary
from coordinator.audit.skipped import SKIPPED_NAME, skipped_in
from coordinator.audit.summary import OWN_RULE
from coordinator.bus.traffic import KINDS
from coordinator.faults import blames_liars
from deploy.display.console import VERDICT_STYLES, console, table
from deploy.display.progress import print_diagnostics
from nodes.settings import Settings
from nodes.text import counted, listed, printable, shown_label

_Section = Callable[[Console, Summary], None]
_MOST_EPOCHS = 20
_MOST_CAUSES = 12
_MOST_ALARMS, _MOST_REASONS = 10, 12
_CHANGE_BH = ("adaptive", "dependence", "distrust", "epsilon", "quorum")
_MEANINGS = {
    "match": "all reported, the decisions equal {}, and the message count is as predicted",
    "degraded": "safe, but short of {} or of sensors",
    "inconclusive": "the record cannot settle it",
    "violation": "something happened that never should",
}


def show_and_exit(summary: Summary, folder: Path, as_json: bool, told: Sequence[str] = ()) -> NoReturn:
    """`told` are the warnings that the user has already seen."""
    show(summary, folder, as_json, told)
    sys.exit(EXIT_CODES[summary.verdict])


def show(summary: Summary, folder: Path, as_json: bool, told: Sequence[str] = ()) -> None:
    notes = [note for note in summary.notes if note == OWN_RULE]
    print_diagnostics(
        [*notes, *summary.advice], [warning for warning in summary.warnings if warning not in told]
    )
    if as_json:
        for part in summary.json_parts():
            click.echo(part, nl=False)
        return
    out = console()
    if summary.epochs:
        alarms: list[_Section] = [show_alarms, partial(_skipped, folder)]
        first = [*alarms, _detections] if summary.on_readings else [_detections, *alarms]
        for section in (_heading, *first, *_LATER_SECTIONS):
            with out.capture() as printed:
                section(out, summary)
            if printed.get():
                out.file.write(printed.get() + "\n")
    out.print(
        f"{summary.verdict}: {_meaning(summary)}",
        style=VERDICT_STYLES[summary.verdict],
        soft_wrap=True,
    )
    for cause in summary.causes[:_MOST_CAUSES]:
        out.print(f"  {cause}", soft_wrap=True)
    if len(summary.causes) > _MOST_CAUSES:
        out.print(f"  and {len(summary.causes) - _MOST_CAUSES} more, in summary.json")
    out.print(f"The run is in {printable(str(folder))}", style="dim", soft_wrap=True)


def epoch_line(epoch: EpochSummary, epoch_s: float | None = None) -> str:
    """One epoch in one line, after its wall-clock time if it has one."""
    detected = f"detected {listed(epoch.detected)}" if epoch.detected else "no detection"
    causes = "".join(f"; {cause}" for cause in epoch.causes)
    if epoch.why:
        detected += f" ({' | '.join(sentences(epoch.why, epoch_s, 2))})"
    messages = counted(epoch.messages, "message")
    when = f"{printable(epoch.time)} " if epoch.time else ""
    return f"{when}epoch {printable(str(epoch.epoch))}: {epoch.verdict}, {messages}, {detected}{causes}"


def _found(epoch: EpochSummary) -> list[str]:
    if epoch.counts is None:
        return epoch.detected
    return [f"{sensor} counts {objects}" for sensor, objects in epoch.counts.items()]


def _heading(out: Console, summary: Summary) -> None:
    where = (
        "simulated" if summary.simulated else f"{counted(summary.processes, 'process', 'processes')} reported"
    )
    pace = f", {summary.settings.pace} pace" if summary.settings else ""
    out.print(
        f"{counted(summary.sensors, 'sensor')} ({where}), {counted(summary.totals.epochs, 'epoch')}, "
        f"rule {summary.rule}, γ = {summary.gamma:g}{_evidence(summary.settings)}{pace}",
        style="bold",
    )
    if summary.faults:
        out.print(f"Faults: {printable('  '.join(fault.spec for fault in summary.faults))}")
    if summary.liars:
        out.print(f"Liars, left out of the detections and the score: {listed(summary.liars)}", soft_wrap=True)
    for change in summary.changes[-_MOST_CAUSES:]:
        out.print(str(change), soft_wrap=True)


def _evidence(settings: Settings | None) -> str:
    if settings is None:
        return ""
    memory = f", memory with tolerance {settings.tolerance:g}" if settings.memory else ""
    distrust = f", distrust {settings.distrust:,}" if settings.distrust else ""
    return memory + distrust + (f", quorum {settings.quorum:,}" if settings.quorum > 1 else "")


def _detections(out: Console, summary: Summary) -> None:
    epochs, totals = summary.epochs, summary.totals
    if totals.epochs <= _MOST_EPOCHS:
        rows = [
            (str(e.epoch), e.verdict, e.messages, len(e.centralized), len(e.detected), listed(_found(e), 16))
            for e in epochs
        ]
        finds = f"{_yardstick(summary).removeprefix('centralized ')} finds"
        out.print(table(["epoch", "verdict", "messages", finds, "detected", "sensors"], rows, (0, 1, 5)))
        return
    out.print(
        f"Epochs: {', '.join(f'{count:,} {verdict}' for verdict, count in totals.verdicts.items())}; "
        f"{summary.alarm_totals.alarm_epochs:,} with a detection"
    )
    if totals.detections:
        most = [f"{name} ({count:,})" for name, count in totals.detections.items()]
        out.print(f"Detected, with the number of epochs: {listed(most)}")


def _cost(out: Console, summary: Summary) -> None:
    totals = summary.totals
    messages, found = totals.messages / totals.epochs, totals.centralized / totals.epochs
    speakers, survey = messages, ""
    if summary.settings and summary.settings.cancel:
        surveyed = summary.traffic["survey"].frames / totals.epochs
        speakers, survey = messages + surveyed, f" and {surveyed:,.1f} in the survey"
    heard = f" ({_mean(messages - totals.unheard / totals.epochs)} heard)" if totals.unheard else ""
    out.print(
        f"Messages: {_mean(messages)} an epoch{heard}{survey}, from {speakers / summary.sensors:.1%} of the "
        f"{counted(summary.sensors, 'sensor')}; {_yardstick(summary)} finds {_mean(found)}"
    )
    if score := summary.score:
        power = f", power {score.power:.3f}" if any(epoch.near_object for epoch in summary.epochs) else ""
        error = "in one epoch" if score.fdr_error is None else f"± {score.fdr_error:.3f} (standard error)"
        out.print(f"Against the truth: FDR {score.fdr:.3f} {error}{power}, error rate {score.error_rate:.3f}")


def _times(out: Console, summary: Summary) -> None:
    timing = summary.timing
    joining = f"{timing.join_s:.2f} s to join, " * (timing.opened_s is msgspec.UNSET)
    clock = "Virtual time" if summary.simulated else "Time"
    out.print(f"{clock}: {joining}{timing.epochs_s:.2f} s for all epochs")
    for label, times in timing.labelled():
        out.print(f"From an opening to {label}: {times}", soft_wrap=True)
    if summary.batched:
        out.print(BATCHED, soft_wrap=True)


def _meaning(summary: Summary) -> str:
    if summary.verdict == "degraded" and blames_liars(summary.causes):
        return "more sensors lied than the run withstands"
    return _MEANINGS[summary.verdict].format(_yardstick(summary))


def _yardstick(summary: Summary) -> str:
    """What the audit held the run against. Some options make that find fewer or more than plain BH."""
    if summary.rule in ("bonferroni", "uncorrected"):
        return summary.rule
    changed = summary.settings.changed() if summary.settings else ()
    options = [option for option in _CHANGE_BH if option in changed]
    return "centralized BH" + f" with {' and '.join(options)}" * bool(options)


def _mean(count: float) -> str:
    """A rare thing must not look as if it never happened."""
    return f"{count:.2g}" if 0 < count < 0.1 else f"{count:,.1f}"


def _channel(out: Console, summary: Summary) -> None:
    if channel := summary.channel:
        busiest = f"; the busiest is sensor {printable(channel.busiest)}" if channel.busiest else ""
        bus = f", with the bus at sensor {printable(channel.bus_at)}" if channel.bus_at else ""
        out.print(
            f"Channel: {counted(channel.transmissions, 'transmission')} and {channel.airtime_s:,.3f} s "
            f"of airtime in all{bus}{busiest}",
            soft_wrap=True,
        )


def _traffic(out: Console, summary: Summary) -> None:
    rows = [(kind, v.frames, v.bytes, KINDS.get(kind, "")) for kind, v in summary.traffic.items() if v.frames]
    out.print(table(["traffic", "frames", "bytes", ""], rows, (0, 3)))
    if summary.injected.lost or summary.injected.duplicated:
        lost = counted(summary.injected.lost, "frame")
        culprits = "Faults and the channel" if summary.channel else "Faults"
        out.print(f"{culprits} lost {lost} and doubled {summary.injected.duplicated:,}")
    if summary.dropped:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in summary.dropped.items())
        out.print(f"Dropped: {printable(reasons)}")


_UNITS_S = (("d", 86_400), ("h", 3600), ("min", 60))


def duration(seconds: float) -> str:
    """In the largest unit of which it has two or more."""
    unit, size = next(((unit, size) for unit, size in _UNITS_S if seconds >= 2 * size), ("s", 1))
    return f"{rounded(seconds / size)} {unit}"


def rounded(number: float) -> str:
    """To about three digits, and never with an exponent for a large one."""
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def show_alarms(out: Console, summary: Summary) -> None:
    """How much of the run was in alarm, and its latest alarms."""
    totals = summary.alarm_totals
    if summary.synthetic:
        return
    if totals.epochs < 2:
        _show_reasons(out, summary.alarms, totals.epoch_length_s)
        return
    line = f"Alarms: {totals.alarms:,}" if totals.alarms else "Alarms: none"
    if totals.epoch_length_s:
        line += f" in {duration(totals.epochs * totals.epoch_length_s)}"
    if totals.alarms:
        line += f", with a detection in {totals.alarm_epochs:,} of {counted(totals.epochs, 'epoch')}"
    if totals.alarms > _MOST_ALARMS:
        line += f". These are the last {_MOST_ALARMS}; see alarms.csv"
    out.print(line, soft_wrap=True)
    if causes := [f"{cause} ({count:,})" for cause, count in causes_of(summary.alarms)]:
        out.print(f"By sensor and quantity: {listed(causes)}", soft_wrap=True)
    if shown := summary.alarms[-_MOST_ALARMS:]:
        header = ["alarm", "start", "end", "lasted", "peak", "sensors"]
        out.print(table(header, map(_row, shown), (1, 2, 5)))
        _show_reasons(out, shown, totals.epoch_length_s)
    if (score := summary.event_score) and score.is_telling:
        out.print(score.sentence(), soft_wrap=True)


def _show_reasons(out: Console, alarms: list[Alarm], epoch_s: float | None) -> None:
    most = _MOST_REASONS // max(len(alarms), 1)
    for alarm in alarms:
        for sentence in sentences(alarm.why, epoch_s, most)[:most]:
            out.print(f"Alarm {alarm.number:,}, {sentence}", soft_wrap=True)
        news = [each for each in alarm.developments if each.why]
        # Where there are too many to show, a new cause matters more than the course of an old one.
        shown = sorted(news, key=lambda each: each.kind not in ("joined", "accepted"))[: max(most, 3)]
        for each in sorted(shown, key=lambda each: each.epoch):
            out.print(f"  {shown_label(each.time)} {each.sentence(epoch_s)}", soft_wrap=True)
        if len(news) > len(shown):
            out.print(f"  and {len(news) - len(shown):,} more, in alarms.csv")


def _skipped(folder: Path, out: Console, summary: Summary) -> None:
    if lines := skipped_in(folder, summary.notes):
        out.print("Skipped, so never in alarm:")
        for line in lines[:_MOST_CAUSES]:
            out.print(f"  {printable(line)}", soft_wrap=True)
    if len(lines) > _MOST_CAUSES:
        out.print(f"  and {len(lines) - _MOST_CAUSES:,} more, in {SKIPPED_NAME}")


def _row(alarm: Alarm) -> list[object]:
    by_clock = alarm.duration_s is not None and alarm.start == alarm.first_epoch
    start, end = (
        time.partition(".")[0].removesuffix("Z") + "Z" if by_clock and time else shown_label(label)
        for label, time in ((alarm.start, alarm.start_time), (alarm.end, alarm.end_time))
    )
    span = counted(alarm.last_epoch - alarm.first_epoch + 1, "epoch")
    lasted = span if alarm.duration_s is None else duration(alarm.duration_s)
    return [
        alarm.number,
        start,
        end + " (ongoing)" * alarm.ongoing + f" ({alarm.ending})" * bool(alarm.ending and alarm.why),
        lasted,
        alarm.peak,
        listed(alarm.sensors, 6),
    ]


def show_objects(out: Console, survey: SurveySummary | None, epochs: int) -> None:
    for line in _lines(survey, epochs) if survey else ():
        out.print(line, soft_wrap=True)


def _lines(survey: SurveySummary, epochs: int) -> Iterator[str]:
    alpha = f", α = {survey.alpha:.2f}" if survey.alpha else ""
    fitted = f"; amplitude {survey.amplitude:.1f}{alpha}" if survey.amplitude else ""
    yield f"Survey: {survey.messages / epochs:.1f} messages an epoch, besides the rule's{fitted}"
    yield f"Objects: {survey.objects / epochs:.1f} an epoch, in {counted(survey.tracks, 'track')}"
    if (score := survey.score) is None:
        return
    if score["true"] is not None:
        error = f", typically {score['position_error']:.2g} off" if score["matched"] else ""
        yield (
            f"Of {counted(score['true'], 'true object')}: {score['matched']:,} found{error}; "
            f"{score['missed']:,} missed; {score['false']:,} false"
        )
    if score["power_by_object"] is not None:
        yield (
            f"Had every sensor in range of a found object detected: FDR {score['fdr_by_object']:.3f}, "
            f"power {score['power_by_object']:.3f}"
        )


def show_energy(out: Console, energy: EnergySummary | None, settings: Settings | None = None) -> None:
    if energy is None:
        return
    own, centre = energy.hushnet, energy.centre
    worst = "" if own.worst_uc is None else f" and {own.worst_uc:,.1f} for the worst"
    beside = f"; with a fusion centre, {centre.mean_uc:,.1f} and {centre.worst_uc:,.1f}" if centre else ""
    out.print(f"Radio: {own.mean_uc:,.1f} µC an epoch for the mean sensor{worst}{beside}", soft_wrap=True)
    if energy.lifetime() and centre is None:
        out.print(energy.lifetime(), soft_wrap=True)
    if settings and (note := energy.why_dearer(settings)):
        out.print(note, soft_wrap=True)


# In the order shown. One that has nothing to say prints nothing.
_LATER_SECTIONS: list[_Section] = [
    lambda out, summary: show_objects(out, summary.survey, summary.totals.epochs),
    _cost,
    _times,
    _traffic,
    _channel,
    lambda out, summary: show_energy(out, summary.energy, summary.settings),
]
