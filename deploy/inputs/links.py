"""A table of links: from, to, and the chance of delivery."""

from pathlib import Path

from deploy.inputs.spec import DataSpec


def read_links(path: Path, spec: DataSpec, data: object) -> dict[tuple[str, str], float]:
    import csv

    return {(r["from"], r["to"]): float(r["delivery"]) for r in csv.DictReader(path.open())}
