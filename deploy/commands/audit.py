"""`hushnet audit`."""

import sys
from collections.abc import Callable
from contextlib import ExitStack, closing
from itertools import islice
from pathlib import Path

import click

from coordinator.audit import AuditStream, EpochSummary, Summary, tables
from coordinator.audit.spool import Spool
from coordinator.record import read_record
from deploy.commands.common import check_new_file, json_option
from deploy.display.console import console, table
from deploy.display.summary import epoch_line, show
from deploy.launch.folders import claim_folder
from hushnet.result import Details, Result
from nodes.storage import replacing_text
from nodes.text import counted

_MOST_EXPLAINED = 20


@click.command()
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
@click.option(
    "--by", multiple=True, type=click.Choice(["epoch", "sensor", "kind"]), help="Print the cost this way too."
)
@click.option(
    "--csv",
    "csv_folder",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Write the three cost tables to a new folder.",
)
@click.option(
    "--max-messages", type=click.IntRange(0), metavar="N", help="Fail, as degraded, if any epoch took more."
)
@click.option(
    "--decisions",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Write a new table like decisions.csv, of the whole record.",
)
@json_option
def audit(
    folder: Path,
    by: tuple[str, ...],
    csv_folder: Path | None,
    max_messages: int | None,
    decisions: Path | None,
    as_json: bool,
) -> None:
    """Judge a saved run again, from its record alone, and account for its messages.

    \b
    Example:
      hushnet audit runs/first --by epoch --by sensor
      hushnet audit runs/first --max-messages 40 --csv costs
    """
    details = Details(with_values=False)
    spool = click.get_current_context().with_resource(closing(Spool[EpochSummary]()))
    stream = AuditStream(details.add, max_messages, spool=spool)
    if decisions:
        check_new_file(decisions)
    # The files take their names only once all of them have been written.
    with ExitStack() as files:
        if decisions:
            stream.subscribe(tables.DecisionsWriter(files.enter_context(replacing_text(decisions))))
        stream.take(read_record(folder))
        result = Result(stream.finish(), details, folder)
        summary = result.audited
        costs: dict[str, Callable[[], tables.Table]] = {
            "epoch": lambda: tables.cost_by_epoch(summary),
            "sensor": lambda: tables.cost_by_sensor(summary, result.sensors),
            "kind": lambda: tables.cost_by_kind(summary),
        }
        if csv_folder:
            claim_folder(csv_folder, option="csv")
            for name, cost in costs.items():
                file = files.enter_context(replacing_text(csv_folder / f"by-{name}.csv"))
                tables.write_table(file, cost())
                file.flush()
    if not as_json:
        for header, rows in (costs[name]() for name in by):
            console().print(
                table([title.replace("_", " ") for title in header], [[str(r[0]), *r[1:]] for r in rows]), ""
            )
        _explain(summary)
    show(summary, folder, as_json)
    sys.exit(result.exit_code)


def _explain(summary: Summary) -> None:
    out, troubled = console(), summary.totals.epochs - summary.totals.verdicts.get("match", 0)
    epochs = (epoch for epoch in summary.epochs if epoch.verdict != "match")
    for epoch in islice(epochs, min(troubled, _MOST_EXPLAINED)):
        out.print(epoch_line(epoch, summary.alarm_totals.epoch_length_s), soft_wrap=True)
    if troubled > _MOST_EXPLAINED:
        out.print(f"--json explains {counted(troubled - _MOST_EXPLAINED, 'more epoch')}")
    if troubled:
        out.print()
