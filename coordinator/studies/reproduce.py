"""Make the chosen figures and write them to a folder."""

import csv
import io
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from coordinator.studies.catalogue import CATALOGUE, Drawn, file_names, studies_for
from coordinator.studies.montecarlo import Row, estimate
from nodes.errors import InputError, RunError


@dataclass(frozen=True)
class Result:
    name: str
    title: str
    files: list[Path]
    rows: list[Row]


def prepare_folder(folder: Path, names: Sequence[str]) -> None:
    """Refuse before any work is done, rather than overwrite a result or fail at the end."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot make the folder {folder}: {error.strerror}") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"--out: cannot write to {folder}")
    for name in names:
        for file in file_names(name):
            if os.path.lexists(folder / file):
                raise InputError(f"--out: {folder / file} exists; choose another folder, or remove it")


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
            _write_new(file, content)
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


def _write_new(file: Path, content: bytes) -> None:
    try:
        with file.open("xb") as stream:
            stream.write(content)
    except OSError as error:
        raise RunError(f"cannot write {file}: {error.strerror}") from None
