"""What `hushnet inspect` prints and plots."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from deploy.display.console import console, table
from deploy.display.summary import duration, rounded
from deploy.inputs.inspection import Inspection, Sensor
from deploy.inputs.records import Records
from nodes.inputs.description import EMPTY
from nodes.scoring.scores import Floats
from nodes.storage import replacing
from nodes.text import counted, listed, printable

_MOST_ROWS = 40
_MOST_PLOTTED, _MOST_ACROSS = 60, 4
_MOST_POINTS = 2000


def show_inspection(inspection: Inspection, command: str) -> None:
    out = console()
    size = [counted(len(inspection.sensors), "sensor"), counted(inspection.epochs, "epoch")]
    title = f"{inspection.path}: {inspection.kind} of {' in '.join(size)}"
    out.print(printable(title), style="bold", end="\n\n")
    # A radio's log has hundreds of columns that none of its devices fills.
    columns = [(c.name, c.role, c.reason) for c in inspection.columns if c.reason != EMPTY]
    _show_first(["column", "role", "why"], columns, (0, 1, 2))
    if empty := [column.name for column in inspection.columns if column.reason == EMPTY]:
        out.print(printable(f" Empty: {listed(empty)}"))
    out.print()
    header = ["sensor", inspection.kind, "from", "to", "every", "gaps", "longest gap"]
    _show_first(header, [_row(each, inspection.in_seconds) for each in inspection.sensors], (0, 2, 3))
    names = {column.name for column in inspection.columns}
    if series := [item for item in inspection.left_out.items() if item[0] not in names]:
        out.print()
        _show_first(["series left out", "why"], series, (0, 1))
    out.print("\nTo run it:", style="bold")
    out.print(f"  {printable(command)}", soft_wrap=True)
    if count := inspection.suggested.get("calibrate"):
        out.print(f"That takes each sensor's first {count:,} readings for normal.")


def _show_first(header: list[str], rows: Sequence[Sequence[object]], texts: tuple[int, ...]) -> None:
    console().print(table(header, rows[:_MOST_ROWS], texts))
    if len(rows) > _MOST_ROWS:
        console().print(f" and {len(rows) - _MOST_ROWS:,} more; --json lists them")


def _row(sensor: Sensor, in_seconds: bool) -> list[object]:
    step, gap = (
        None if n is None else (duration if in_seconds else rounded)(n)
        for n in (sensor.step, sensor.longest_gap)
    )
    first, last = (None if label is None else str(label) for label in (sensor.first, sensor.last))
    return [sensor.name, sensor.readings, first, last, step, sensor.gaps, gap]


def plot_sensors(inspection: Inspection, records: Records, path: Path) -> None:
    """A small plot of each sensor's each modality, on one time axis."""
    from matplotlib import rc_context

    from deploy.experiments.style import BLUE, canvas

    series = [
        (sensor, span, column)
        for sensor, span in zip(inspection.sensors, records.spans().values(), strict=True)
        for column in range(len(records.modalities))
        if not np.isnan(records.values[span, column]).all()
    ]
    shown = series[:_MOST_PLOTTED]
    across = min(_MOST_ACROSS if len(records.modalities) != 3 else 3, len(shown))
    start, end = int(records.times.min()), int(records.times.max())
    title = Path(inspection.path).name + (
        f": {len(shown)} of {len(series):,} series" * (len(shown) < len(series))
    )
    # A dollar sign in a name is no formula.
    with rc_context({"text.parse_math": False, "font.size": 8}):
        rows = math.ceil(len(shown) / across)
        figure, panels = canvas(printable(title), (max(3.2 * across, 5), 1.5 * rows + 0.7), rows, across)
        unit, size = _unit((end - start) * records.tick_s) if records.tick_s else ("epochs", 1.0)
        scale = (records.tick_s or 1.0) / size
        for axes, (sensor, span, column) in zip(panels, shown, strict=False):
            values = records.values[span, column]
            has = ~np.isnan(values)
            x, y = _outline((records.times[span][has] - float(start)) * scale, values[has])
            axes.plot(x, y, ".", color=BLUE, markersize=2)
            margin = max((end - start) * scale, 1e-9) / 50
            axes.set_xlim(-margin, (end - start) * scale + margin)
            modality = f": {records.modalities[column][-24:]}" * (len(records.modalities) > 1)
            axes.set_title(printable(sensor.name[-32:] + modality), loc="left")
        for axes in panels[len(shown) :]:
            axes.set_visible(False)
        figure.supxlabel(f"{unit} after {records.epoch_label(start)}")
        with replacing(path) as file:
            figure.savefig(file, format=path.suffix[1:])


def _unit(span_s: float) -> tuple[str, float]:
    units = [("days", 86_400.0), ("hours", 3600.0), ("minutes", 60.0)]
    return next((unit for unit in units if span_s >= 3 * unit[1]), ("seconds", 1.0))


def _outline(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Of a long series, each stretch's least and greatest, so that no spike is lost."""
    if len(x) <= _MOST_POINTS:
        return x, y
    starts = np.arange(0, len(x), 2 * len(x) // _MOST_POINTS)
    return np.tile(x[starts], 2), np.append(np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts))
