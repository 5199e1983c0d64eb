"""The measured figures, drawn from the rows that go into their CSV files."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from deploy.experiments.studies.montecarlo import SAMPLED, Row
from deploy.experiments.style import (
    BLUE,
    CURVES,
    FAINT,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    Curve,
    canvas,
    legend_below,
)
from nodes.statistics.distributions import Array

_CONFIDENCE_95 = 1.96
_X_LABELS = {
    "density": "object density m₁/m",
    "alpha": "attenuation exponent α",
    "sensors": "sensors m",
    "cap": "cap on messages",
}
_NULL_LABELS = {"zero": "zero null", "distant": "√40 null"}
_CANCELLING = Curve("cancelling (with either null)", PURPLE, "*")
ERROR_RATE, COST = "error rate (V + T)/m", "messages / m₁"


@dataclass(frozen=True)
class Lines:
    """One panel with a curve for each of some columns."""

    setting: str
    x: str
    y_label: str
    columns: tuple[str, ...]
    logarithmic: bool = False

    def __call__(self, title: str, rows: Sequence[Row], runs: int) -> Figure:
        figure, (axes,) = canvas(title, (8, 5.4))
        axes.set_title(_caption(self.setting, runs), fontsize=9, color=GREY)
        for column in self.columns:
            _draw(axes, rows, self.x, column, CURVES[column])
        axes.set(xlabel=_X_LABELS[self.x], ylabel=self.y_label)
        if self.logarithmic:
            _logarithmic(axes)
        else:
            axes.set_ylim(bottom=0)
        legend_below(figure, axes)
        return figure


@dataclass(frozen=True)
class Readings:
    """A panel for each reading of section 7.2: two gains by two nominal nulls."""

    setting: str
    x: str
    y_label: str

    def __call__(self, title: str, rows: Sequence[Row], runs: int) -> Figure:
        figure, panels = canvas(f"{title}\n", (10, 7.8), 2, 2, shared=True)
        caption = f"{_caption(self.setting, runs)}; cancelling on {rows[0].get(SAMPLED, runs):,} of the runs"
        figure.text(0.5, 0.95, caption, ha="center", fontsize=9, color=GREY)
        readings = dict.fromkeys((row["gain"], row["null"]) for row in rows)
        for axes, (gain, null) in zip(panels, readings, strict=True):
            own = [row for row in rows if (row["gain"], row["null"]) == (gain, null)]
            for column in ("bh", "paper", "bonferroni", "uncorrected", "oracle"):
                _draw(axes, own, self.x, column, CURVES[column])
            _draw(axes, own, self.x, "cancel", _CANCELLING)
            spans = f"FDR of BH {_span(own, 'bh_fdr')}, with cancelling {_span(own, 'cancel_fdr')}"
            axes.set_title(f"gain {gain}, {_NULL_LABELS[str(null)]}\n{spans}", fontsize=10)
            axes.set(xlabel=_X_LABELS[self.x], ylabel=self.y_label)
            axes.set_xticks(_column(own, self.x))
            _logarithmic(axes)
            if self.y_label == COST:
                axes.axhline(1, color=GREY, linewidth=0.8)
            axes.label_outer()
        legend_below(figure, panels[0])
        return figure


def capped(title: str, rows: Sequence[Row], runs: int) -> Figure:
    figure, panels = canvas(f"{title}\n", (10, 5.2), 1, 2, shared=True)
    setting = "m = 1000, m₁ = 300, N(0, 1) against N(3, 1); dotted: horizon with no cap"
    figure.text(0.5, 0.925, _caption(setting, runs), ha="center", fontsize=9, color=GREY)
    stops = {"crossing": "paper, stopping at the first crossing", "paper": "paper, as written"}
    for axes, (column, name) in zip(panels, stops.items(), strict=True):
        by_level = groupby(rows, key=lambda row: row["gamma"])
        for (gamma, group), colour, marker in zip(
            by_level, (GREEN, BLUE, ORANGE, PURPLE), "so^D", strict=True
        ):
            own = list(group)
            _draw(axes, own, "cap", column, Curve(f"γ = {gamma}", colour, marker))
            axes.axhline(_column(own, "bh")[0], color=colour, linestyle=":")
        axes.set_title(name, fontsize=10)
        axes.set(xlabel=_X_LABELS["cap"], ylabel="false discovery rate", ylim=(0, None))
        axes.label_outer()
    legend_below(figure, panels[0], columns=4)
    return figure


def _logarithmic(axes: Axes) -> None:
    axes.set_yscale("log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5), numticks=20))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _caption(setting: str, runs: int) -> str:
    return f"{setting}; {runs:,} runs, 95% bars"


def _column(rows: Sequence[Row], name: str) -> Array:
    return np.array([row[name] for row in rows], dtype=float)


def _span(rows: Sequence[Row], name: str) -> str:
    return f"{_column(rows, name).min():.2f} to {_column(rows, name).max():.2f}"


def _draw(axes: Axes, rows: Sequence[Row], x: str, y: str, curve: Curve) -> None:
    axes.errorbar(
        _column(rows, x),
        _column(rows, y),
        _CONFIDENCE_95 * np.nan_to_num(_column(rows, f"{y}_se")),
        label=curve.label,
        color=curve.colour,
        marker=curve.marker,
        linestyle=curve.line,
        markersize=5,
        markerfacecolor="none",
        linewidth=1.5,
        capsize=2,
    )
    axes.grid(color=FAINT)
