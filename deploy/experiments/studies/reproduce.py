"""Make the chosen figures and write them to a folder."""

import csv
import io
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from deploy.experiments.studies.catalogue import CATALOGUE, Drawn, file_names, studies_for
from deploy.experiments.studies.montecarlo import Row, estimate


@dataclass(frozen=True)
class Result:
    name: str
    title: str
    files: list[Path]
    rows: list[Row]


def reproduce(
    names: Sequence[str],
    folder: Path,
    *,
    runs: int,
    seed: int,
    advance: Callable[[int], None] = lambda runs: None,
) -> Iterator[Result]:
    """Each result is on disk when it is yielded, so an interruption loses only the one under way."""
    studies = studies_for(names)
    measured: dict[str, list[Row]] = {}
    for name in names:
        entry = CATALOGUE[name]
        title = f"Figure {name}. {entry.title}"
        figure: Figure | None
        if isinstance(entry, Drawn):
            figure, rows = entry.draw(title, seed)
        else:
            if name == studies[entry.study][0]:
                measured = estimate(entry.study, runs=runs, seed=seed, advance=advance)
            rows = measured[name]
            figure = entry.plot(title, rows, runs) if entry.plot else None
        contents = [_csv(rows)] if figure is None else [_csv(rows), _png(figure)]
        files = [folder / file for file in file_names(name)]
        for file, content in zip(files, contents, strict=True):
            with file.open("xb") as stream:
                stream.write(content)
        yield Result(name, entry.title, files, rows)


def _csv(rows: Sequence[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    writer.writerows(
        [f"{cell:.6g}" if isinstance(cell, float) else cell for cell in row.values()] for row in rows
    )
    return text.getvalue().encode()


def _png(figure: Figure) -> bytes:
    picture = io.BytesIO()
    figure.savefig(picture, format="png")
    return picture.getvalue()
