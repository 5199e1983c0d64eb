"""`hushnet report`."""

from pathlib import Path

import click

from coordinator.report import write_report
from deploy.display.console import console
from nodes.errors import RunError
from nodes.text import printable


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def report(folder: Path) -> None:
    """Write DIR/report.html: one page, to open offline, that shows what happened in a saved run.

    It exits 0 once the page is written, whatever the run's verdict.

    \b
    Example:
      hushnet run --out runs/first
      hushnet report runs/first
    """
    try:
        path, summary = write_report(folder)
    except OSError as error:
        raise RunError(f"{folder}: cannot write the report there: {error.strerror}") from None
    console().print(f"Wrote {printable(str(path))} (verdict: {summary.verdict})", soft_wrap=True)
