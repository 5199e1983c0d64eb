"""The example alert rules, run by promtool on what the monitor really serves."""

import json
import random

import pytest
from msgspec.structs import replace
from prometheus_client.parser import text_string_to_metric_families

from coordinator import record
from coordinator.audit import AuditStream
from coordinator.monitor.metrics import exposition
from coordinator.monitor.outbox import Delivery
from coordinator.monitor.snapshot import NetworkState
from tests.coordinator.monitor.served import promtool
from tests.coordinator.report.runs import by_the_clock
from tests.support import ROOT

RULES = ROOT / "deploy" / "prometheus" / "alerts.yml"
QUIET, MINUTES = ["0.9", "0.6", "0.4"], 70


def scrapes(batches, every=1, edit=lambda line: line, connected=True, deliveries=()):
    """Each series' values, with one scrape for so many epochs."""
    state, series = NetworkState(stream := AuditStream(), float, lambda: deliveries), {}
    stream.set_bus(connected)
    for index, batch in enumerate(batches):
        lines = [line for line in map(edit, batch) if line] + [record.Cutoff(index)] * bool(index)
        stream.take(lines)
        if index and index % every == 0:
            for family in text_string_to_metric_families(exposition(state.snapshot()).decode()):
                for name, labels, value, *_ in family.samples:
                    labels = ",".join(f'{k}="{v}"' for k, v in (labels | {"job": "hushnet"}).items())
                    series.setdefault(f"{name}{{{labels}}}", {})[index // every] = value
    return series | {'up{job="hushnet"}': dict.fromkeys(range(1, MINUTES + 1), 1)}


def steady(p_values=QUIET, **options):
    return by_the_clock([p_values] * MINUTES, **options)


def is_report_of_3(line):
    return isinstance(line, record.Report) and line.sensor == "3"


def lying():
    return scrapes(steady(), edit=lambda line: replace(line, detected=True) if is_report_of_3(line) else line)


def drifted():
    draw = random.Random(1).uniform
    epochs = [[f"{draw(low, 1):.4f}" for low in (0.05, 0.05, 0.9)] for _ in range(20 * MINUTES)]
    return scrapes(by_the_clock(epochs), every=20)


CASES = {
    "quiet": (lambda: scrapes(steady()), []),
    "detecting": (lambda: scrapes(steady(["0.0001", *QUIET[1:]])), ["Alarm"]),
    "no bus": (lambda: scrapes(steady(), connected=False), ["Unhealthy"]),
    "blind": (lambda: scrapes(steady([None, *QUIET[1:]])), ["SensorCannotDetect"]),
    "absent": (
        lambda: scrapes(steady(), edit=lambda line: None if is_report_of_3(line) else line),
        ["Degraded", "SensorCannotDetect"],
    ),
    "undelivered": (
        lambda: scrapes(steady(), deliveries=[Delivery("1 (ntfy)", 0, 9, "no")]),
        ["CannotNotify"],
    ),
    "lying": (lying, ["Alarm", "Violation"]),
    "drifted": pytest.param(drifted, ["CalibrationStale"], marks=pytest.mark.slow),
    "down": (lambda: {'up{job="hushnet"}': dict.fromkeys(range(1, MINUTES + 1), 0)}, ["ObserverDown"]),
    "never scraped": (dict, ["ObserverDown"]),
}


def test_promtool_finds_no_fault_in_the_rules():
    promtool("check", "rules", "--lint-fatal", RULES)


@pytest.mark.parametrize(("make", "firing"), CASES.values(), ids=CASES)
def test_each_trouble_fires_its_own_alerts_and_no_other(tmp_path, make, firing):
    series = [
        {"series": name, "values": " ".join(str(values.get(minute, "_")) for minute in range(MINUTES + 1))}
        for name, values in make().items()
    ]
    check = {
        "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": f"{MINUTES}m",
        "exp_samples": [{"labels": f'{{alertname="Hushnet{name}"}}', "value": 1} for name in firing],
    }
    test = {"interval": "1m", "input_series": series, "promql_expr_test": [check]}
    (tmp_path / "test.yml").write_text(json.dumps({"rule_files": [str(RULES)], "tests": [test]}))
    promtool("test", "rules", tmp_path / "test.yml")
