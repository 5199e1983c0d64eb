"""Fills in the template, and inlines its style, its script and its data."""

import base64
import hashlib
import statistics
from contextlib import closing
from functools import cache
from importlib.resources import files
from pathlib import Path

import jinja2
from msgspec.structs import replace

from coordinator import record
from coordinator.alarms.alarm import causes_of, sentences
from coordinator.audit import AuditStream, EpochSummary, Summary
from coordinator.audit.costs import BATCHED
from coordinator.audit.health import REMEDIES, WARMING_UP
from coordinator.audit.skipped import skipped_in
from coordinator.audit.spool import Spool
from coordinator.bus.traffic import KINDS
from coordinator.faults import blames_liars
from coordinator.report import wording
from coordinator.report.collector import Block, Collector
from coordinator.report.excerpts import charts
from coordinator.report.payload import payload
from coordinator.report.traces import Charts, Traces
from nodes.storage import write_atomically
from nodes.survey.model import STAGES
from nodes.text import counted, printable, shown_label

REPORT_NAME = "report.html"
# They become one module, in this order.
_CHART_SCRIPTS = (
    *("data", "draw", "camera", "objects", "network", "field", "statistics"),
    *("history", "evidence", "timeline", "sequence", "sensors", "tip", "main"),
)


def write_report(folder: Path) -> tuple[Path, Summary]:
    """Audit the run in `folder`, and write its page there. The summary lists no epochs."""
    spool = Spool[EpochSummary]()
    stream, collector, traces = AuditStream(spool=spool), Collector(), Traces()
    stream.subscribe(collector)
    stream.subscribe(traces)
    with closing(spool):
        stream.take(record.read_record(folder))
        # The page has its own compact form of each epoch.
        summary = replace(stream.finish(), epochs=[])
    path = folder / REPORT_NAME
    title, blocks = folder.resolve().name, collector.blocks()
    page = render(title, summary, stream.header, blocks, folder=folder, sequences=traces.charts())
    write_atomically(path, page.encode())
    return path, summary


def render(
    title: str,
    summary: Summary,
    header: record.Run | None,
    blocks: list[Block],
    live: object = None,
    folder: Path | None = None,
    sequences: Charts | None = None,
) -> str:
    """The page. With `live`, the observer's snapshot, it shows the present too and keeps itself current."""
    data = payload(header, blocks, summary, sequences) if header else None
    settings = summary.settings
    sizes = [block.lineup.settings.sensors for block in blocks for _ in block.epochs]
    scripts = ("times", *(_CHART_SCRIPTS if data else ()), *(("live",) if live else ()))
    style, script = _asset("page.css"), "\n".join(_asset(f"{name}.js") for name in scripts)
    # The browser then runs nothing else, and fetches nothing but a live page's updates.
    policy = f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}"
    return _template().render(
        # A live page loads itself afresh when this changes, as its fixed parts then may have.
        shape=_digest(f"{script}{style}{title}{header and header.run}{settings}"),
        title=title,
        run=summary,
        live=live,
        causes=causes_of(summary.alarms),
        skipped=skipped_in(folder, summary.notes),
        settings=settings,
        procedure=wording.procedure_of(settings),
        rival=settings and settings.rule in wording.RIVALS,
        features=wording.features(settings) if settings else [],
        other_settings=wording.other_settings(settings) if settings else [],
        epochs=[epoch for block in blocks for epoch in block.epochs],
        places=round(summary.totals.epochs * statistics.fmean(sizes or [0])),
        kinds=KINDS,
        batched=BATCHED,
        warming_up=WARMING_UP,
        remedies=REMEDIES,
        stages=STAGES,
        sequences=sequences,
        payload=data,
        style=style,
        script=script,
        policy=policy + ("; connect-src 'self'" if live else ""),
    )


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(_asset),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        printable=printable,
        shown_label=shown_label,
        counted=counted,
        number=wording.number,
        clock=wording.clock,
        duration=wording.duration,
        sentences=sentences,
        charts=charts,
        blames_liars=blames_liars,
    )
    return environment.get_template("page.html")


@cache
def _asset(name: str) -> str:
    return (files("coordinator.report") / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
