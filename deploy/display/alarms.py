"""A run's alarms for people."""

from rich.console import Console

from coordinator.alarms.events import EventScore
from coordinator.alarms.tracker import Alarm, sentences
from coordinator.audit import Summary
from deploy.display.console import table
from nodes.text import counted, listed

_MOST_ALARMS, _MOST_REASONS = 10, 12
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
    if shown := summary.alarms[-_MOST_ALARMS:]:
        header = ["alarm", "start", "end", "lasted", "peak", "sensors"]
        out.print(table(header, map(_row, shown), (1, 2, 5)))
        _show_reasons(out, shown, totals.epoch_length_s)
    # Where an object is always there, as in most synthetic fields, there is no event to catch.
    if (score := summary.event_score) and score.quiet_epochs:
        out.print(_against_labels(score), soft_wrap=True)


def _show_reasons(out: Console, alarms: list[Alarm], epoch_s: float | None) -> None:
    most = _MOST_REASONS // max(len(alarms), 1)
    for alarm in alarms:
        for sentence in sentences(alarm.why, epoch_s, most)[:most]:
            out.print(f"Alarm {alarm.number:,}, {sentence}", soft_wrap=True)


def _against_labels(score: EventScore) -> str:
    caught = f"caught {score.caught:,} of {counted(score.events, 'event')}" if score.events else "no event"
    if score.median_delay_epochs is not None:
        delay = f"{score.median_delay_epochs:g} {'epoch' if score.median_delay_epochs == 1 else 'epochs'}"
        delay = delay if score.median_delay_s is None else duration(score.median_delay_s)
        caught += f", after {delay}" + (" at the median" if score.caught > 1 else "")
    daily = f" ({rounded(score.false_alarms_per_day)} a day)" if score.false_alarms_per_day else ""
    return (
        f"Against the labels: {caught}; {counted(score.false_alarms, 'false alarm')}{daily}; a detection in "
        f"{score.false_alarm_epochs:,} of the {counted(score.quiet_epochs, 'epoch')} with no event"
    )


def _row(alarm: Alarm) -> list[object]:
    by_clock = alarm.duration_s is not None and alarm.start == alarm.first_epoch
    start, end = (
        time.partition(".")[0].removesuffix("Z") + "Z" if by_clock and time else str(label)
        for label, time in ((alarm.start, alarm.start_time), (alarm.end, alarm.end_time))
    )
    span = counted(alarm.last_epoch - alarm.first_epoch + 1, "epoch")
    lasted = span if alarm.duration_s is None else duration(alarm.duration_s)
    return [
        alarm.number,
        start,
        end + " (ongoing)" * alarm.ongoing,
        lasted,
        alarm.peak,
        listed(alarm.sensors, 6),
    ]
