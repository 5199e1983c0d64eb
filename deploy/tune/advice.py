"""A tuning for people."""

from collections.abc import Callable, Collection
from itertools import groupby

from rich.table import Table

from deploy.display.console import VERDICT_STYLES, console, table
from deploy.display.summary import duration, rounded
from deploy.tune.choice import Row, Tuning, choose
from deploy.tune.merit import HORIZON_EPOCHS
from nodes.text import counted, listed, named

_MOST_QUORUMS = 8


def show_tuning(tuning: Tuning) -> None:
    """The table that was chosen from, each tolerance's best setting, and the choice."""
    out = console()
    groups = [list(rows) for _, rows in groupby(tuning.table, lambda row: row.tolerance)]
    out.print(
        f"{_length(tuning, 1)} of nothing happening, γ = {tuning.gamma:g}. "
        f"Budget: {_rate(tuning, tuning.allowed_alarms)}, "
        f"and {_percent(tuning.allowed_time_in_alarm)} of the time",
        style="bold",
        soft_wrap=True,
    )
    out.print(f"\nFalse alarms{' a day' if tuning.days else ''} (time in alarm); * fits the budget")
    out.print(_grid(tuning, groups, lambda row: _cost(tuning, row)))
    if tuning.table[0].events:
        out.print(f"\nEvents caught, of {tuning.table[0].events.events:,} (median delay)")
        out.print(_grid(tuning, groups, _catch))
    if best := [row for rows in groups if (row := _best(rows, tuning.margin))]:
        out.print("\nThe best quorum that fits, for each tolerance")
        out.print(_frontier(tuning, best))
    out.print()
    if tuning.chosen:
        out.print(f"Chosen: {_as_flags(tuning.chosen)}", style=VERDICT_STYLES["match"])
        out.print(f"  It gave {outcome(tuning)}.", soft_wrap=True)
        if tuning.held_out:
            out.print(f"  {_held_out(tuning).capitalize()}.", soft_wrap=True)
        if prices := _prices(tuning.chosen):
            out.print(f"  {prices}", soft_wrap=True)
    else:
        margin = f" and a margin of {tuning.margin:,}" * bool(tuning.margin)
        tried = f"with a quorum of up to {tuning.table[-1].quorum:,}{margin}"
        out.print(f"No setting keeps within the budget, {tried}.", style=VERDICT_STYLES["degraded"])
    out.print(
        "\ntune cannot know of a season, a habit or an ageing sensor that these recordings do not hold. "
        "Where normal changes, run on the raw readings with --learn 28d, which needs no tuning.",
        soft_wrap=True,
    )


def _as_flags(row: Row) -> str:
    return (
        "" if row.tolerance is None else f"--memory --tolerance {row.tolerance:g} "
    ) + f"--quorum {row.quorum}"


def outcome(tuning: Tuning) -> str:
    """The chosen setting's false alarms, and their upper limit."""
    assert tuning.chosen
    assert tuning.upper_alarms is not None
    time = _time_in_alarm(tuning, tuning.chosen.alarm_epochs)
    return (
        f"{counted(tuning.chosen.alarms, 'false alarm')} in {_length(tuning, 1)}{time}: "
        f"at most {_rate(tuning, tuning.upper_alarms)}, with {tuning.confidence:.0%} confidence, "
        "if conditions stay as they were"
    )


def warnings_of(tuning: Tuning, offered: Collection[str]) -> list[str]:
    """Why the choice may not hold, and which sensors stand in the way of a better one.

    `offered` has those of --margin and --baseline that are not set yet, and that could be.
    """
    warnings = []
    if tuning.upper_alarms and tuning.upper_alarms > tuning.allowed_alarms:
        needed = (
            f"that takes {_length(tuning, tuning.upper_alarms / tuning.allowed_alarms)} with no more alarms"
            if tuning.allowed_alarms
            else "no recording can show a rate of 0"
        )
        advice = "Record more" + ", or leave room with --margin" * ("--margin" in offered)
        warnings.append(f"the recording is too short to support the budget ({needed}). {advice}")
    if (held_out := tuning.held_out) and not held_out.fits:
        least = held_out.least_margin
        wider = f"--margin {least}" if "--margin" in offered else f"a margin of {least}"
        warnings.append(
            f"the recordings differ, and the next may too: {_held_out(tuning)}"
            + (f". With {wider} that would have kept to the budget" if least else "")
        )
    if tuning.chosen and tuning.drifting:
        warnings.append(
            f"these {_length(tuning, 1)} cannot support the budget: the level of {named(tuning.drifting)} "
            "wanders within them, so later days may be unlike any here, and in alarm for much of the time. "
            "--learn 28d follows such a drift"
        )
    if tuning.blame:
        warnings.append(_blame(tuning, offered))
    return warnings


def _blame(tuning: Tuning, offered: Collection[str]) -> str:
    names = listed([f"{each.sensor} ({_percent(each.share)})" for each in tuning.blame])
    one = len(tuning.blame) == 1
    why = "would often detect but for the quorum"
    if tuning.chosen is None:
        why = "is to blame" if one else "are to blame"
    elif tuning.chosen.quorum == 1:
        why = "often detects" if one else "often detect"
    baseline = " take out drift with --baseline N," * ("--baseline" in offered)
    return (
        f"{'sensor' if one else 'sensors'} {names} {why}; the share is of the empty epochs. "
        f"Calibrate again,{baseline} run with --learn 28d instead, or do without {'it' if one else 'them'}"
    )


def _held_out(tuning: Tuning) -> str:
    assert tuning.held_out
    alarms = counted(tuning.held_out.alarms, "false alarm")
    time = _time_in_alarm(tuning, tuning.held_out.alarm_epochs)
    return f"tuning without each recording in turn, and then playing it, gave {alarms}{time}"


def _best(rows: list[Row], margin: int) -> Row | None:
    index = choose(rows, [row.fits for row in rows], margin)
    return None if index is None else rows[index]


def _grid(tuning: Tuning, groups: list[list[Row]], cell: Callable[[Row], str]) -> Table:
    shown = _columns(tuning, [row.quorum for row in groups[0]])
    header = ["tolerance", *(f"quorum {groups[0][index].quorum:,}" for index in shown)]
    return table(header, ([_tolerance(rows[0]), *(cell(rows[index]) for index in shown)] for rows in groups))


def _columns(tuning: Tuning, quorums: list[int]) -> list[int]:
    """The first quorum, and those around the choice; without one, an even spread."""
    count = len(quorums)
    if tuning.quorum is None:
        return sorted({round(step * (count - 1) / (_MOST_QUORUMS - 1)) for step in range(_MOST_QUORUMS)})
    stop = min(count, max(_MOST_QUORUMS, quorums.index(tuning.quorum) + 3))
    return [0, *range(max(1, stop - _MOST_QUORUMS + 1), stop)]


def _cost(tuning: Tuning, row: Row) -> str:
    count = f"{row.alarms / (tuning.days or 1):,.{0 if row.alarms >= 10 * (tuning.days or 1e-9) else 1}f}"
    return "* " * row.fits + (f"{count} ({_percent(row.time_in_alarm)})" if row.alarms else "0")


def _catch(row: Row) -> str:
    assert row.events
    return f"{row.events.caught:,} ({_delay(row)})" if row.events.caught else "0"


def _delay(row: Row) -> str | None:
    if row.events is None or row.events.median_delay_epochs is None:
        return None
    seconds = row.events.median_delay_s
    return f"{row.events.median_delay_epochs:g} epochs" if seconds is None else duration(seconds)


def _frontier(tuning: Tuning, rows: list[Row]) -> Table:
    columns: dict[str, Callable[[Row], object]] = {
        "tolerance": _tolerance,
        "quorum": lambda row: row.quorum,
        "false alarms": lambda row: row.alarms,
        "in alarm": lambda row: _percent(row.alarm_epochs / tuning.epochs),
        "weakest shift": lambda row: None if row.weakest_shift is None else f"{row.weakest_shift:.1f}σ",
        "sensitivity": lambda row: f"{row.sensitivity:.3f}",
    }
    if events := rows[0].events:
        columns["caught"] = lambda row: row.events and f"{row.events.caught:,} of {row.events.events:,}"
        columns["delay"] = _delay
        if events.power is not None:
            columns["power"] = lambda row: row.events and f"{row.events.power:.2f}"
            columns["FDR"] = lambda row: row.events and f"{row.events.fdr:.2f}"
    columns[""] = lambda row: "chosen" if row == tuning.chosen else ""
    return table(list(columns), ([cell(row) for cell in columns.values()] for row in rows))


def _prices(row: Row) -> str:
    prices = [f"An event that fewer than {row.quorum:,} sensors see is missed."] * (row.quorum > 1)
    if row.weakest_shift:
        prices.append(
            f"A lasting shift of {row.weakest_shift:.1f}σ is found in about {HORIZON_EPOCHS} epochs."
        )
    if row.outlasting_epochs:
        prices.append(f"An alarm outlasts a strong event by about {row.outlasting_epochs:,} epochs.")
    return " ".join(prices)


def _tolerance(row: Row) -> str:
    return "no memory" if row.tolerance is None else f"{row.tolerance:g}"


def _length(tuning: Tuning, times: float) -> str:
    if tuning.epoch_length_s is None:
        return counted(round(times * tuning.epochs), "epoch")
    return duration(times * tuning.epochs * tuning.epoch_length_s)


def _rate(tuning: Tuning, alarms: float) -> str:
    if tuning.days:
        return f"{rounded(alarms / tuning.days)} a day"
    return f"{rounded(alarms)} in {counted(tuning.epochs, 'epoch')}"


def _time_in_alarm(tuning: Tuning, alarm_epochs: int) -> str:
    return f" ({_percent(alarm_epochs / tuning.epochs)} of the time)" if alarm_epochs else ""


def _percent(share: float) -> str:
    return f"{100 * share:.0f}%" if share >= 0.1 else f"{100 * share:.2g}%"
