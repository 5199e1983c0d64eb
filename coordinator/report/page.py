"""Fills in the template, and inlines its style, its script and its data."""

import base64
import hashlib
from importlib.resources import files
from pathlib import Path

import jinja2

from coordinator.audit import Summary, audit_folder
from coordinator.bus.traffic import KINDS
from coordinator.report.payload import Collector
from nodes.storage import write_atomically
from nodes.text import counted, printable

REPORT_NAME = "report.html"
# They become one module, in this order.
_SCRIPTS = ("data", "draw", "field", "statistics", "history", "timeline", "sensors", "main")


def write_report(folder: Path) -> tuple[Path, Summary]:
    """Audit the run in `folder`, and write its page there."""
    collector = Collector()
    summary = audit_folder(folder, collector.add)
    path = folder / REPORT_NAME
    write_atomically(path, _render(folder.resolve().name, summary, collector).encode())
    return path, summary


def _render(title: str, summary: Summary, collector: Collector) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(printable=printable, counted=counted, number=_number)
    style, script = _asset("page.css"), "\n".join(_asset(f"{name}.js") for name in _SCRIPTS)
    return environment.from_string(_asset("page.html")).render(
        title=title,
        run=summary,
        first_epoch=next(iter(collector.numbers), 1),
        detections=sum(len(epoch.detected) for epoch in summary.epochs),
        centralized=sum(len(epoch.centralized) for epoch in summary.epochs),
        kinds=KINDS,
        payload=collector.payload(summary),
        style=style,
        script=script,
        # The browser then runs nothing else and fetches nothing, whatever a sensor is called.
        policy=f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src {_digest(script)}",
    )


def _asset(name: str) -> str:
    return (files("coordinator.report") / "assets" / name).read_text(encoding="utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"


def _number(value: float) -> str:
    """Two significant digits at least, so that a rare event does not read as none."""
    return f"{value:.2g}" if 0 < value < 1 else f"{value:,.1f}".removesuffix(".0")
