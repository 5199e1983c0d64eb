"""The paper's diagrams, drawn with the code that they explain. Each comes with the numbers behind it."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from numpy.typing import NDArray

from coordinator.field.field import Field
from coordinator.field.geometry import PAPER_SPACING
from coordinator.field.sensing import Sensing
from coordinator.field.spec import FieldSpec, PlacedObject
from deploy.experiments.kernel import centralized
from deploy.experiments.studies.known_laws import Trials
from deploy.experiments.studies.montecarlo import Row
from deploy.experiments.style import BLUE, GREEN, GREY, INK, ORANGE, RED, canvas, legend_below
from nodes.settings import Settings
from nodes.statistics.distributions import Blend, Normal
from nodes.statistics.transforms import chi, log_ratio

Diagram = tuple[Figure, list[Row]]


def global_and_local(title: str, seed: int) -> Diagram:
    figure, panels = canvas(title, (9, 5.4), 1, 2)
    positions = {"global": [(14.0, 14.0)], "local": [(6.0, 22.0), (22.0, 18.0), (10.0, 6.0)]}
    rows: list[Row] = []
    for axes, (problem, points) in zip(panels, positions.items(), strict=True):
        placed = tuple(PlacedObject(at=point) for point in points)
        field = Field(
            FieldSpec(sensors=64, epochs=1, placed=placed, d0=40 if problem == "global" else None), seed
        )
        rows += [{"problem": problem, **row} for row in _map(axes, field, ranges=problem == "local")]
        axes.set_axis_off()
        axes.margins(0.12)
    panels[0].set_title("(a) global: all sensors observe one object", fontsize=10)
    panels[1].set_title("(b) local: each object is observed by a few", fontsize=10)
    legend_below(figure, panels[1])
    return figure, rows


def bh_procedure(title: str, seed: int) -> Diagram:
    figure, (left, right) = canvas(title, (10, 4.4), 1, 2)
    null, reading = _unit_normal(0.0), 1.3
    x = np.linspace(-3.5, 3.5, 351)
    density = np.exp(null.log_density(x[:, None]))
    rng = np.random.default_rng(seed)
    y = chi(null, _unit_normal(1.0))(np.array([[reading]]), rng)[0]
    left.plot(x, density, color=INK, label="null density g₀")
    left.fill_between(x, density, where=x >= reading - 1e-9, color=ORANGE, label=f"statistic y = {y:.3f}")
    left.set(xlabel="reading x", ylabel="density", ylim=(0, 0.5), title="(a) a test statistic")
    left.legend(frameon=False)

    settings = Settings(sensors=30, gamma=Decimal("0.2"))
    trials = Trials(rng, 1, settings.sensors, (2.5,))
    draws = trials.draws(trials.truth(10))
    order = np.argsort(draws.p_values[0])
    p, detected = draws.p_values[0][order], centralized(settings, draws)[0][order]
    rank = np.arange(1, settings.sensors + 1)
    line = rank * float(settings.gamma) / settings.sensors
    right.plot(rank, line, color=RED, label=f"threshold iγ/m, γ = {settings.gamma}")
    right.plot(rank[detected], p[detected], "o", color=BLUE, label="detected: up to the last crossing")
    right.plot(rank[~detected], p[~detected], "o", color=GREY, markerfacecolor="none", label="not detected")
    right.set(xlabel="rank i", ylabel="i-th smallest statistic", title="(b) the ordered statistics")
    right.legend(frameon=False)
    return figure, _rows({"rank": rank, "statistic": p, "threshold": line, "detected": detected.astype(int)})


def sensing_models(title: str, seed: int) -> Diagram:
    figure, (left, right) = canvas(title, (10, 4.4), 1, 2, shared=True)
    ratio = np.linspace(0, 4, 401)

    def signal(alpha: float | None, gain: float = 1) -> NDArray[Any]:
        sensing = Sensing.of(FieldSpec(alpha=alpha, gain=gain, d0=1), PAPER_SPACING, None)
        return sensing.attenuation(ratio)[:, 0]

    columns = {"distance": ratio, "ideal": signal(None)}
    left.plot(ratio, columns["ideal"], color=INK, drawstyle="steps-post")
    for alpha, colour in ((2, BLUE), (4, ORANGE), (8, GREEN)):
        columns[f"alpha_{alpha}"] = signal(alpha)
        right.plot(ratio, signal(alpha), color=colour, label=f"α = {alpha}")
    right.legend(frameon=False)
    for axes, name in ((left, "(a) ideal"), (right, "(b) equation 1, at gain 1")):
        axes.axvline(1, color=GREY, linestyle=":")
        axes.set(xlabel="distance / d_min", ylabel="signal / θ", title=name)
        axes.label_outer()
    return figure, _rows(columns)


def chi_by_example(title: str, seed: int) -> Diagram:
    figure, (first, second, third) = canvas(title, (12, 4.2), 1, 3)
    null, reading = _unit_normal(0.0), np.array([[1.2]])
    alternative = Blend([_unit_normal(-2.0), _unit_normal(2.0)], np.array([0.3, 0.7]))
    x = np.linspace(-5, 5, 1001)
    g0, g1 = (np.exp(law.log_density(x[:, None])) for law in (null, alternative))
    ratio, level = (np.exp(log_ratio(null, alternative, at)) for at in (x[:, None], reading))
    statistic, rng = chi(null, alternative, seed), np.random.default_rng(seed)

    first.plot(x, g0, color=INK, label="null g₀")
    first.plot(x, g1, color=BLUE, label="alternative g₁")
    first.set(title="(a) the two densities", ylabel="density", ylim=(0, 0.52))
    second.semilogy(x, ratio, color=GREEN, label="φ = g₁/g₀")
    second.axhline(level[0], color=GREY, linestyle="--", label="φ(X)")
    second.plot(reading[0], level, "o", color=RED, label="the reading X")
    second.set(title="(b) the likelihood ratio", ylabel="φ")
    third.plot(x, g0, color=INK)
    third.fill_between(
        x, g0, where=ratio > level, color=ORANGE, label=f"χ(X) = {statistic(reading, rng)[0]:.3f}"
    )
    third.plot(reading[0], np.exp(null.log_density(reading)), "o", color=RED, label="the reading X")
    third.set(title="(c) the null's mass where φ > φ(X)", ylabel="density", ylim=(0, 0.52))
    for axes in (first, second, third):
        axes.set_xlabel("reading x")
        axes.legend(frameon=False, loc="upper center" if axes is second else "upper right")
    return figure, _rows({"x": x, "g0": g0, "g1": g1, "ratio": ratio, "chi": statistic(x[:, None], rng)})


def small_grid(title: str, seed: int) -> Diagram:
    figure, (axes,) = canvas(title, (6.4, 6.4))
    rows = _map(axes, Field(FieldSpec(sensors=9, epochs=1, placed=(PlacedObject(at=(2.0, 2.0)),)), seed))
    for end, text, at in (((4, 4), "d₀ = √8", (1.7, 3.2)), ((8, 4), "√40", (5.8, 2.8))):
        axes.plot((2, end[0]), (2, end[1]), color=GREY, linestyle="--", linewidth=1, zorder=0)
        axes.annotate(text, at, color=INK)
    axes.set(xticks=(0, 4, 8), yticks=(0, 4, 8))
    legend_below(figure, axes)
    return figure, rows


def _map(axes: Axes, field: Field, *, ranges: bool = True) -> list[Row]:
    points, objects = field.layout.points, field.world.points[0]
    near = np.isin(np.arange(len(points)), field.world.truth()[0])
    axes.plot(*points[near].T, "o", color=BLUE, markersize=8, label="sensor in range (H₁)")
    axes.plot(
        *points[~near].T, "o", color=GREY, markersize=8, markerfacecolor="none", label="out of range (H₀)"
    )
    axes.plot(*objects.T, "*", color=RED, markersize=16, label="object")
    for x, y in objects if ranges else ():
        axes.add_patch(Circle((x, y), field.sensing.d0, color=ORANGE, alpha=0.2, linewidth=0))
    axes.set_aspect("equal")
    return _rows({"x": points[:, 0], "y": points[:, 1], "in_range": near.astype(int)})


def _unit_normal(mean: float) -> Normal:
    return Normal(np.array([mean]), np.eye(1))


def _rows(columns: Mapping[str, NDArray[Any]]) -> list[Row]:
    cells = zip(*(values.tolist() for values in columns.values()), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in cells]
