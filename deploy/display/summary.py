"""A run's summary for people."""

import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NoReturn

import click
from rich.console import Console

from coordinator.alarms.tracker import sentences
from coordinator.audit import EXIT_CODES, EpochSummary, Summary
from coordinator.audit.changes import Change
from coordinator.bus.traffic import KINDS
from deploy.display.alarms import show_alarms
from deploy.display.console import VERDICT_STYLES, console, table
from deploy.display.progress import print_diagnostics
from deploy.display.survey import show_energy, show_objects
from nodes.settings import Settings
from nodes.text import counted, listed, printable

_MOST_EPOCHS = 20
_MOST_CAUSES = 12
_MEANINGS = {
    "match": "all reported, the decisions equal centralized BH, and the message count is as predicted",
    "degraded": "safe, but short of centralized BH or of sensors",
    "inconclusive": "the record cannot settle it",
    "violation": "something happened that never should",
}


def show_and_exit(summary: Summary, folder: Path, as_json: bool, told: Sequence[str] = ()) -> NoReturn:
    """`told` are the warnings that the user has already seen."""
    show(summary, folder, as_json, told)
    sys.exit(EXIT_CODES[summary.verdict])


def show(summary: Summary, folder: Path, as_json: bool, told: Sequence[str] = ()) -> None:
    print_diagnostics(summary.advice, [warning for warning in summary.warnings if warning not in told])
    if as_json:
        click.echo(summary.to_json(), nl=False)
        return
    out = console()
    if summary.epochs:
        for section in _SECTIONS:
            with out.capture() as printed:
                section(out, summary)
            if printed.get():
                out.file.write(printed.get() + "\n")
    out.print(
        f"{summary.verdict}: {_MEANINGS[summary.verdict]}",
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
    for change in summary.changes[-_MOST_CAUSES:]:
        out.print(change_line(change), soft_wrap=True)


def _evidence(settings: Settings | None) -> str:
    if settings is None:
        return ""
    memory = f", memory with tolerance {settings.tolerance:g}" if settings.memory else ""
    return memory + (f", quorum {settings.quorum:,}" if settings.quorum > 1 else "")


def change_line(change: Change) -> str:
    facts = [counted(change.sensors, "sensor")]
    facts += [f"added {listed(change.added)}"] if change.added else []
    facts += [f"retired {listed(change.retired)}"] if change.retired else []
    facts += [f"{name} {value}" for name, value in change.settings.items()]
    return printable(f"From epoch {change.epoch}: {'; '.join(facts)}")


def _detections(out: Console, summary: Summary) -> None:
    epochs, totals = summary.epochs, summary.totals
    if totals.epochs <= _MOST_EPOCHS:
        rows = [
            (str(e.epoch), e.verdict, e.messages, len(e.centralized), len(e.detected), listed(_found(e), 16))
            for e in epochs
        ]
        out.print(table(["epoch", "verdict", "messages", "BH finds", "detected", "sensors"], rows, (0, 1, 5)))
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
    out.print(
        f"Messages: {messages:,.1f} an epoch{survey}, from {speakers / summary.sensors:.1%} of the "
        f"{summary.sensors:,} sensors; centralized BH finds {found:,.1f}"
    )
    if score := summary.score:
        power = f", power {score.power:.3f}" if any(epoch.near_object for epoch in summary.epochs) else ""
        out.print(f"Against the truth: FDR {score.fdr:.3f}{power}, error rate {score.error_rate:.3f}")
    timing = summary.timing
    out.print(
        f"{'Virtual time' if summary.simulated else 'Time'}: {timing.join_s:.2f} s to join, "
        f"{timing.settle_s * 1000:,.0f} ms from an opening to its last announcement, "
        f"{timing.epochs_s:.2f} s for all epochs"
    )


def _traffic(out: Console, summary: Summary) -> None:
    rows = [(kind, v.frames, v.bytes, KINDS.get(kind, "")) for kind, v in summary.traffic.items() if v.frames]
    out.print(table(["traffic", "frames", "bytes", ""], rows, (0, 3)))
    if summary.injected.lost or summary.injected.duplicated:
        out.print(f"Faults lost {summary.injected.lost:,} frames and doubled {summary.injected.duplicated:,}")
    if summary.dropped:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in summary.dropped.items())
        out.print(f"Dropped: {printable(reasons)}")


# In the order shown. One that has nothing to say prints nothing.
_SECTIONS: list[Callable[[Console, Summary], None]] = [
    _heading,
    _detections,
    show_alarms,
    lambda out, summary: show_objects(out, summary.survey, summary.totals.epochs),
    _cost,
    _traffic,
    lambda out, summary: show_energy(out, summary.energy),
]
