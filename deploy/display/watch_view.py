"""The field and the counts as text, fitted to the terminal."""

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from rich.cells import cell_len
from rich.console import Console, ConsoleOptions, RenderResult
from rich.text import Text

from coordinator.alarms.alarm import Alarm, sentences
from coordinator.audit import EpochSummary
from coordinator.audit.objects import TrackedObject
from coordinator.bus.config import BusStatus
from coordinator.faults import struck_by
from coordinator.plan import Plan
from coordinator.report.coordinates import lay_out
from coordinator.report.states import STATE_LABELS, Bit, State
from coordinator.report.wording import RIVALS, clock, features
from deploy.display.console import VERDICT_STYLES
from nodes.text import counted, listed, printable


class Frame(NamedTuple):
    """One judged epoch."""

    summary: EpochSummary
    cells: bytes
    # How many alarms have begun, and the one that is going on.
    alarms: int
    alarm: Alarm | None
    epoch_s: float | None
    # The sensors' names, if they are not those of the frame before.
    roster: list[str] | None = None


class _Mark(NamedTuple):
    glyph: str
    ascii: str
    style: str


_MARKS = {
    State.SILENT: _Mark("·", ".", "bright_black"),
    State.NO_READING: _Mark("-", "-", "bright_black"),
    State.ANNOUNCED: _Mark("o", "o", "bold deep_sky_blue2"),
    State.ABSENT: _Mark("×", "x", "bold"),
    State.DETECTED: _Mark("◆", "#", "bold dark_orange"),
    State.MISSED: _Mark("◇", "?", "bold orchid"),
    State.OUTSIDE: _Mark("▲", "!", "bold red"),
}
_OBJECT = _Mark("+", "+", "bold green3")
_NEAR = "underline"
_BARS = " ▁▂▃▄▅▆▇█"
_LONGEST_NAME = 14
_WIDEST_PITCH = 4
_LONGEST_TRAIL = 60


class View:
    def __init__(self, plan: Plan) -> None:
        self._settings, self._epochs = plan.settings, len(plan.workload.epochs)
        self._names, self._truth = plan.workload.roster, plan.workload.truth is not None
        self._on_readings = plan.workload.live or plan.calibrated
        self._layout = lay_out(self._names, plan.workload.positions)
        self._liars, self._mute = struck_by(plan.faults, "lie"), struck_by(plan.faults, "mute")
        self.status = BusStatus("joining", 0, 0, 0, 0, 0)
        self._frame: Frame | None = None
        self._trail: deque[int] = deque(maxlen=_LONGEST_TRAIL)
        self._verdicts: Counter[str] = Counter()
        self._messages = 0

    def show(self, frame: Frame) -> None:
        self._frame = frame
        if frame.roster is not None and frame.roster != self._names:
            self._names, self._layout = frame.roster, None
            self._settings = replace(self._settings, sensors=len(frame.cells))
        messages = frame.summary.messages + (frame.summary.survey_messages or 0)
        self._trail.append(messages)
        self._verdicts[frame.summary.verdict] += 1
        self._messages += messages

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width, plain = options.max_width, options.ascii_only
        cells = np.frombuffer(self._frame.cells if self._frame else bytes(self._settings.sensors), np.uint8)
        above = [self._progress(), self._heading()]
        below = (
            [*self._legend(cells, width, plain), *self._totals(width, plain), *self._alarms()]
            if self._frame
            else []
        )
        # The field keeps one size: there is always room for a long legend, and for the cursor's line.
        height = max(1, console.height - len(above) - max(len(below), 6 + self._on_readings) - 1)
        lines = [*above, *self._field(cells, width, height, plain), *below]
        for line in lines[: max(1, console.height - 1)]:
            line.truncate(width, overflow="crop" if plain else "ellipsis")
            yield line

    def _progress(self) -> Text:
        status, settings = self.status, self._settings
        sensors = counted(settings.sensors, "sensor")
        if status.phase not in ("ending", "finished"):
            sensors = f"{status.joined:,} of {sensors} on the bus"
        of_all = f"{status.closed:,} of " if self._epochs else ""
        closed = f"{of_all}{counted(self._epochs or status.closed, 'epoch')} closed"
        return Text(
            ", ".join([sensors, closed, f"rule {printable(settings.rule)}", *features(settings)]), "dim"
        )

    def _heading(self) -> Text:
        if self._frame is None:
            return Text("Waiting for the first epoch")
        epoch = self._frame.summary
        return Text.assemble(
            (f"Epoch {printable(str(epoch.epoch))}: ", "bold"),
            (epoch.verdict, VERDICT_STYLES[epoch.verdict]),
            "" if epoch.survey_messages is None else f", {epoch.survey_messages:,} in the survey",
            f", {counted(epoch.messages, 'message')}",
            f", {RIVALS.get(self._settings.rule, 'BH')} finds {len(epoch.centralized):,}",
            *(f"; {cause}" for cause in epoch.causes[:1]),
        )

    def _alarms(self) -> list[Text]:
        frame = self._frame
        if frame is None or frame.alarm is None:
            text = f"No alarm now, and {frame.alarms:,} earlier" if frame and frame.alarms else "No alarm"
            return [Text(text, "dim")]
        alarm = frame.alarm
        by_clock = not self._epochs and alarm.start_time
        since = clock(alarm.start_time or "") if by_clock else f"epoch {alarm.start}"
        title = f"Alarm {alarm.number:,}", _MARKS[State.DETECTED].style
        heading = Text.assemble(title, f", since {printable(since)}: {listed(alarm.sensors, 6)}")
        return [heading, *map(Text, sentences(frame.summary.why or alarm.why, frame.epoch_s, 1)[:1])]

    def _objects(self) -> list[TrackedObject]:
        return (self._frame.summary.objects or []) if self._frame else []

    def _legend(self, cells: NDArray[np.uint8], width: int, plain: bool) -> list[Text]:
        counts = np.bincount(cells & Bit.STATE, minlength=len(State))
        entries = [
            Text.assemble(_mark(state, False, plain), f" {counts[state]:,} {self._label(state)}")
            for state in State
            if counts[state]
        ]
        if self._settings.cancel:
            found = f" {counted(len(self._objects()), 'object')} found"
            entries.append(Text.assemble((_OBJECT.glyph, _OBJECT.style), found))
        if self._truth:
            entries.append(Text(f"{np.count_nonzero(cells & Bit.NEAR):,} near an object", _NEAR))
        for word, names in (("lying", self._liars), ("mute", self._mute)):
            if names:
                entries.append(Text(f"{word}: {listed(names, 5)}", "red"))
        lines = [Text(), Text()]
        for entry in entries:
            if lines[-1].cell_len + entry.cell_len > width:
                lines.append(Text())
            lines[-1].append(entry).append("   ")
        for line in lines:
            line.rstrip()
        return lines

    def _label(self, state: State) -> str:
        return "announced" if state == State.ANNOUNCED and not self._settings.reports else STATE_LABELS[state]

    def _totals(self, width: int, plain: bool) -> list[Text]:
        verdicts = ", ".join(f"{count:,} {verdict}" for verdict, count in self._verdicts.most_common())
        share = self._messages / self._verdicts.total() / self._settings.sensors
        totals = Text(
            f"So far: {verdicts}; {counted(self._messages, 'message')}, from {share:.1%} of sensors"
        )
        if plain:
            return [totals]
        title, top = "Messages by epoch ", max(*self._trail, 1)
        bars = "".join(_BARS[math.ceil(count / top * (len(_BARS) - 1))] for count in self._trail)
        trail = bars[-max(1, width - len(title)) :], _MARKS[State.ANNOUNCED].style
        return [totals, Text.assemble((title, "dim"), trail)]

    def _field(self, cells: NDArray[np.uint8], width: int, height: int, plain: bool) -> list[Text]:
        if layout := self._layout:
            corner = np.min(layout.points, axis=0)
            objects = np.array([layout.point_of(each.x, each.y) for each in self._objects()]).reshape(-1, 2)
            return _map(layout.points - corner, cells, width, height, plain, objects - corner)
        if 0 < len(self._names) <= height * width // 4 and (grid := self._named(cells, width, height, plain)):
            return grid
        columns = math.ceil(math.sqrt(len(cells) * width / (2 * height)))
        row, column = np.divmod(np.arange(len(cells)), columns)
        return _map(np.column_stack([column, row]).astype(float), cells, width, height, plain)

    def _named(self, cells: NDArray[np.uint8], width: int, height: int, plain: bool) -> list[Text] | None:
        names = [printable(name) for name in self._names]
        if plain:
            names = [name.encode("ascii", "backslashreplace").decode() for name in names]
        room = min(max(map(cell_len, names)), _LONGEST_NAME)
        columns = width // (room + 3)
        if columns * height < len(names):
            return None
        lines = [Text() for _ in range(0, len(names), columns)]
        for place, (name, cell) in enumerate(zip(names, cells.tolist(), strict=True)):
            text = Text(name, "" if cell & Bit.STATE else "dim")
            text.truncate(room, overflow="crop" if plain else "ellipsis", pad=True)
            mark = _mark(State(cell & Bit.STATE), bool(cell & Bit.NEAR), plain)
            lines[place // columns].append(Text.assemble(mark, " ", text, " "))
        return lines


def _mark(state: State, near: bool, plain: bool) -> tuple[str, str]:
    mark = _MARKS[state]
    return mark.ascii if plain else mark.glyph, f"{mark.style} {_NEAR}" if near else mark.style


def _map(
    points: NDArray[np.float64],
    cells: NDArray[np.uint8],
    width: int,
    height: int,
    plain: bool,
    objects: NDArray[np.float64] | None = None,
) -> list[Text]:
    """Sensors that share a character show the highest of their states, so no detection is hidden.

    An object is drawn only where it hides nothing but a silent sensor.
    """
    extent = np.maximum(points.max(axis=0), 1e-9)
    room = np.array([width - 1, height - 1]) / extent
    # A character is twice as tall as it is wide. Whole pitches keep a grid even.
    down = min(room[1], _WIDEST_PITCH / 2)
    down = math.floor(down) if down >= 1 else down
    across = min(room[0], max(2 * down, min(1.0, room[0])))
    across = math.floor(across) if across >= 1 else across
    pitch = across, min(down, max(across, 1e-9))
    column, row = np.floor(points * pitch + 0.5).astype(int).T
    states = np.full((row.max() + 1, column.max() + 1), -1)
    near = np.zeros_like(states)
    np.maximum.at(states, (row, column), cells & Bit.STATE)
    np.maximum.at(near, (row, column), cells & Bit.NEAR)
    marks = [
        [
            (" ", "") if state < 0 else _mark(State(state), truly, plain)
            for state, truly in zip(*line, strict=True)
        ]
        for line in zip(states.tolist(), near.tolist(), strict=True)
    ]
    if objects is not None:
        last = np.array(states.shape[::-1]) - 1
        for x, y in np.floor(np.clip(objects * pitch + 0.5, 0, last)).astype(int).tolist():
            if states[y, x] <= State.SILENT:
                marks[y][x] = _OBJECT.glyph, _OBJECT.style
    return [Text.assemble(*line) for line in marks]
