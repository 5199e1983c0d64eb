"""A run's summary for people."""

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import click
from rich.console import Console

from coordinator.audit import EXIT_CODES, EpochSummary, Summary
from coordinator.bus.traffic import KINDS
from deploy.display.console import VERDICT_STYLES, console, table
from deploy.display.progress import print_diagnostics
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
    print_diagnostics([], [warning for warning in summary.warnings if warning not in told])
    if as_json:
        click.echo(summary.to_json(), nl=False)
        return
    out = console()
    if summary.epochs:
        for section in (_heading, _detections, _cost, _traffic):
            section(out, summary)
            out.print()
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


def epoch_line(epoch: EpochSummary) -> str:
    detected = f"detected {listed(epoch.detected)}" if epoch.detected else "no detection"
    causes = "".join(f"; {cause}" for cause in epoch.causes)
    messages = counted(epoch.messages, "message")
    return f"epoch {printable(str(epoch.epoch))}: {epoch.verdict}, {messages}, {detected}{causes}"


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
        f"{counted(summary.sensors, 'sensor')} ({where}), {counted(len(summary.epochs), 'epoch')}, "
        f"rule {summary.rule}, γ = {summary.gamma:g}{pace}",
        style="bold",
    )
    if summary.faults:
        out.print(f"Faults: {printable('  '.join(fault.spec for fault in summary.faults))}")


def _detections(out: Console, summary: Summary) -> None:
    epochs = summary.epochs
    if len(epochs) <= _MOST_EPOCHS:
        rows = [
            (str(e.epoch), e.verdict, e.messages, len(e.centralized), len(e.detected), listed(_found(e), 16))
            for e in epochs
        ]
        out.print(table(["epoch", "verdict", "messages", "BH finds", "detected", "sensors"], rows, (0, 1, 5)))
        return
    verdicts = Counter(epoch.verdict for epoch in epochs)
    out.print(
        f"Epochs: {', '.join(f'{count:,} {verdict}' for verdict, count in verdicts.most_common())}; "
        f"{sum(bool(epoch.detected) for epoch in epochs):,} with a detection"
    )
    detections = Counter(name for epoch in epochs for name in epoch.detected)
    if detections:
        most = [f"{name} ({count:,})" for name, count in detections.most_common()]
        out.print(f"Detected, with the number of epochs: {listed(most)}")


def _cost(out: Console, summary: Summary) -> None:
    count = len(summary.epochs)
    messages, found = (
        summary.messages / count,
        sum(len(epoch.centralized) for epoch in summary.epochs) / count,
    )
    out.print(
        f"Messages: {messages:,.1f} an epoch, from {messages / summary.sensors:.1%} of the "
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
