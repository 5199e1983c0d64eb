"""Everything that `hushnet paper` can make, by name, and making it into a folder."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from deploy.experiments.studies import diagrams, known_laws, networks, surveys
from deploy.experiments.studies.montecarlo import Row, Study, estimate
from deploy.experiments.studies.plots import COST, ERROR_RATE, Lines, Readings, capped
from nodes.errors import InputError


@dataclass(frozen=True)
class Measured:
    title: str
    study: Study
    # A table has no plot.
    plot: Callable[[str, Sequence[Row], int], Figure] | None = None


@dataclass(frozen=True)
class Drawn:
    title: str
    draw: Callable[[str, int], diagrams.Diagram]


_7_1 = "m = 1000, N(0, I₃) against N(1.5, I₃), γ = 0.1"
_DENSITY = "m = 625, θ = (2, 2, 2), α = 2, γ = 0.1"
_ALPHA = "m = 625, 16 objects, θ = (1.5, 1.5, 1.5), γ = 0.1"

CATALOGUE: dict[str, Measured | Drawn] = {
    "1": Drawn("Global and local information", diagrams.global_and_local),
    "2": Drawn("The BH procedure", diagrams.bh_procedure),
    "3": Measured(
        "BH against the Bayes oracle",
        known_laws.figure_3,
        Lines(
            "m = 150, variance 1 against 4, γ = 0.1",
            "density",
            ERROR_RATE,
            ("bh", "paper", "uncorrected", "oracle"),
        ),
    ),
    "4": Drawn("Ideal and non-ideal sensing", diagrams.sensing_models),
    "5": Drawn("The statistic χ in one dimension", diagrams.chi_by_example),
    "6a": Measured("Capping the messages", known_laws.figure_6a, capped),
    "6b": Measured(
        "Learning the object density",
        known_laws.figure_6b,
        Lines(
            "m = 1000, variance 1 against 3, γ = 0.1",
            "density",
            "detection rate Z/m₁",
            ("bh", "adaptive", "paper"),
        ),
    ),
    "7a": Measured(
        "BH on three statistics",
        known_laws.figure_7,
        Lines(_7_1, "density", ERROR_RATE, ("chi", "paper", "radial", "per_dimension", "oracle")),
    ),
    "7b": Measured(
        "Procedures on χ",
        known_laws.figure_7,
        Lines(
            _7_1,
            "density",
            ERROR_RATE,
            ("bh", "paper", "adaptive", "bonferroni", "uncorrected", "oracle"),
            logarithmic=True,
        ),
    ),
    "8": Drawn("A 3 × 3 grid and an object", diagrams.small_grid),
    "9a": Measured(
        "Error rate by object density", networks.figure_9, Readings(_DENSITY, "density", ERROR_RATE)
    ),
    "9b": Measured("Cost by object density", networks.figure_9, Readings(_DENSITY, "density", COST)),
    "10a": Measured("Error rate by attenuation", networks.figure_10, Readings(_ALPHA, "alpha", ERROR_RATE)),
    "10b": Measured("Cost by attenuation", networks.figure_10, Readings(_ALPHA, "alpha", COST)),
    "11": Measured(
        "Cost by network size",
        networks.figure_11,
        Readings("m₁ = 60, θ = (2, 2, 2), α = 2, γ = 0.1", "sensors", COST),
    ),
    "rules": Measured("The speaking rules against BH", known_laws.rules),
    "counting": Measured("Several objects near one sensor", networks.counting),
    "entropy": Measured("The entropy bound", known_laws.entropy),
    "cancel": Measured("Cancelling interference", surveys.on_the_grid),
    "cancel-weak": Measured("Where cancelling is weak", surveys.weak_cases),
}


def select(asked: Sequence[str]) -> list[str]:
    """Catalogue names for what the user typed: `7a`, `fig7a`, or `7` for both panels. Nothing means all."""
    chosen: set[str] = set()
    for word in asked:
        wanted = re.sub(r"^fig(ure)?", "", word.lower())
        found = {name for name in CATALOGUE if name in (wanted, f"{wanted}a", f"{wanted}b")}
        if not found:
            raise InputError(f"there is no figure {word!r}; choose from {', '.join(CATALOGUE)}")
        chosen |= found
    return [name for name in CATALOGUE if name in chosen or not asked]


def studies_for(names: Sequence[str]) -> dict[Study, list[str]]:
    """The panels of a figure share one study."""
    studies: dict[Study, list[str]] = {}
    for name in names:
        if isinstance(entry := CATALOGUE[name], Measured):
            studies.setdefault(entry.study, []).append(name)
    return studies


def reproduce(
    names: Sequence[str], folder: Path, *, runs: int, seed: int, advance: Callable[[int], None]
) -> Iterator[dict[str, Any]]:
    """Each result is on disk when it is yielded, so an interruption loses only the one under way."""
    measured: dict[str, list[Row]] = {}
    for name in names:
        entry = CATALOGUE[name]
        title = f"Figure {name}. {entry.title}"
        figure: Figure | None
        if isinstance(entry, Drawn):
            figure, rows = entry.draw(title, seed)
        else:
            if name not in measured:
                measured = estimate(entry.study, runs=runs, seed=seed, advance=advance)
            rows = measured[name]
            figure = entry.plot(title, rows, runs) if entry.plot else None
        files = [f"fig{name}.csv", f"fig{name}.png"] if figure else [f"{name}.csv"]
        with (folder / files[0]).open("x", encoding="utf-8", newline="") as file:
            cells = (
                [f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row.values()] for row in rows
            )
            csv.writer(file, lineterminator="\n").writerows([rows[0], *cells])
        if figure:
            figure.savefig(folder / files[1])
        yield {"title": entry.title, "files": files, "rows": rows}
