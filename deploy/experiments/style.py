"""How every figure looks. A procedure keeps its name, colour and marker throughout."""

from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which survives colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
INK, GREY, FAINT = "#222222", "#777777", "#E6E6E6"


class Curve(NamedTuple):
    label: str
    colour: str
    marker: str
    line: str = "-"


CURVES = {
    "bh": Curve("BH on χ (horizon)", BLUE, "o"),
    "paper": Curve("BH on χ (paper, as written)", SKY, "D", "--"),
    "adaptive": Curve("learning m₁ (adaptive)", PURPLE, "P"),
    "bonferroni": Curve("Bonferroni", GREEN, "s"),
    "uncorrected": Curve("uncorrected", RED, "^"),
    "oracle": Curve("Bayes oracle", INK, "x", ":"),
    "chi": Curve("BH on χ (horizon)", BLUE, "o"),
    "radial": Curve("radial (horizon)", ORANGE, "s"),
    "per_dimension": Curve("dimension by dimension (horizon)", PURPLE, "v", "--"),
}


def canvas(
    title: str, size: tuple[float, float], rows: int = 1, columns: int = 1, *, shared: bool = False
) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=size, dpi=150, layout="constrained")
    figure.suptitle(title, fontweight="bold", color=INK)
    panels = list(figure.subplots(rows, columns, squeeze=False, sharex=shared, sharey=shared).flat)
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels


def legend_below(figure: Figure, axes: Axes, columns: int = 3) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=columns, frameon=False)
