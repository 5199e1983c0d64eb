"""`/metrics`: a snapshot in Prometheus's text format. docs/live-networks.md names the main ones."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime
from typing import get_args

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from coordinator.audit import EXIT_CODES
from coordinator.audit.health import STATES
from coordinator.monitor.readiness import Kind
from coordinator.monitor.snapshot import Snapshot
from nodes.text import printable

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"


def exposition(snapshot: Snapshot) -> bytes:
    return generate_latest(_Metrics(snapshot))


class _Metrics(Collector):
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot

    def collect(self) -> Iterator[Metric]:
        snapshot = self._snapshot
        yield _one("healthy", "Whether /healthz passes.", not snapshot.problems)
        yield _one("bus_connected", "Whether the observer has the bus.", snapshot.bus_connected)
        for group in (_health, _network, _epochs, _alarms, _sensors, _traffic):
            yield from group(snapshot)


def _health(snapshot: Snapshot) -> Iterator[Metric]:
    present = {problem.kind for problem in snapshot.problems}
    kinds = {kind: kind in present for kind in get_args(Kind)}
    yield _by("problem", "Why /healthz fails, by kind.", "kind", kinds)
    for name, help_, value_of in (
        ("notifications_total", "Messages that a service took.", lambda each: each.sent),
        ("notification_failures_total", "Attempts that failed.", lambda each: each.failed),
        ("notification_failing", "Whether the last attempt failed.", lambda each: bool(each.failure)),
    ):
        if snapshot.deliveries:
            yield _by(name, help_, "service", {each.service: value_of(each) for each in snapshot.deliveries})


def _network(snapshot: Snapshot) -> Iterator[Metric]:
    if settings := snapshot.summary.settings:
        yield _by("run_info", "The speaking rule, as a label.", "rule", {settings.rule: 1})
        yield _one("sensors", "The number of places in the network, m.", settings.sensors)
        yield _one("gamma", "The bound on the false discovery rate.", float(settings.gamma))
        yield _one("quorum", "Nobody detects unless this many do.", settings.quorum)


def _epochs(snapshot: Snapshot) -> Iterator[Metric]:
    totals, latest = snapshot.summary.totals, snapshot.latest
    verdicts: dict[str, int] = {verdict: totals.verdicts.get(verdict, 0) for verdict in EXIT_CODES}
    yield _by("epochs_total", "Epochs judged, by the audit's verdict.", "verdict", verdicts)
    yield _one("announcements_total", "Announcements in the epochs judged.", totals.messages)
    yield _one("detections_total", "Detections, by all sensors together.", sum(totals.detections.values()))
    if snapshot.period_s:
        yield _one("epoch_period_seconds", "The time from one opening to the next.", snapshot.period_s)
    if latest:
        yield _one("last_epoch", "The number of the latest epoch judged.", latest.evidence.epoch)
        yield _one("detecting_sensors", "Sensors that detected in the latest epoch.", len(latest.detected))
    if latest and latest.fit:
        yield _one("objects", "Objects that the latest epoch's survey found.", len(latest.fit.objects))
    if latest and latest.time:
        opened = datetime.fromisoformat(latest.time).timestamp()
        yield _one(
            "last_epoch_timestamp_seconds", "When the latest epoch opened, by the bus's clock.", opened
        )


def _alarms(snapshot: Snapshot) -> Iterator[Metric]:
    alarms, totals = snapshot.summary.alarms, snapshot.summary.alarm_totals
    yield _one("alarm_active", "Whether an alarm is on.", bool(alarms) and alarms[-1].ongoing)
    yield _one("alarms_total", "Alarms begun.", totals.alarms)
    yield _one("alarm_epochs_total", "Epochs in which somebody detected.", totals.alarm_epochs)


def _sensors(snapshot: Snapshot) -> Iterator[Metric]:
    sensors = dict(zip(_labels(each.name for each in snapshot.sensors), snapshot.sensors, strict=True))
    counts = dict.fromkeys(STATES, 0) | Counter(printable(each.state) for each in sensors.values())
    yield _by("sensors_in_state", "How many sensors are in each state.", "state", counts)
    states = _family("sensor_state", "Its present state, as a label.", ["sensor", "state"])
    for label, each in sensors.items():
        states.add_metric([label, printable(each.state)], 1)
    yield states
    detections = snapshot.summary.totals.detections
    stale = {each.sensor for each in snapshot.summary.stale}
    for name, help_, value_of in (
        ("sensor_detecting", "Whether it detected in the latest epoch.", lambda each: each.detecting),
        ("sensor_stale", "Whether its calibration has gone stale.", lambda each: each.name in stale),
        (
            "sensor_learnt_ratio",
            "How far its calibration or learning has come.",
            lambda each: each.progress and each.progress.learnt / 100,
        ),
        ("sensor_p_value", "Its p-value in the latest epoch, if it had a reading.", lambda each: each.p),
        ("sensor_statistic", "What it gave to BH in the latest epoch.", lambda each: each.statistic),
        ("sensor_announcements_total", "Epochs in which it announced.", lambda each: each.announcements),
        (
            "sensor_detections_total",
            "Epochs in which it detected.",
            lambda each: detections.get(each.name, 0),
        ),
    ):
        values = {label: float(v) for label, each in sensors.items() if (v := value_of(each)) is not None}
        yield _by(name, help_, "sensor", values)


def _traffic(snapshot: Snapshot) -> Iterator[Metric]:
    traffic = snapshot.summary.traffic.items()
    yield _by("frames_total", "Frames, by kind of traffic.", "kind", {kind: v.frames for kind, v in traffic})
    yield _by(
        "frame_bytes_total", "Bytes, by kind of traffic.", "kind", {kind: v.bytes for kind, v in traffic}
    )
    yield _by("dropped_frames_total", "Frames refused, by reason.", "reason", snapshot.summary.dropped)


def _family(name: str, help_: str, labels: list[str]) -> CounterMetricFamily | GaugeMetricFamily:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    return kind(f"hushnet_{name}", help_, labels=labels)


def _one(name: str, help_: str, value: float) -> Metric:
    family = _family(name, help_, [])
    family.add_metric([], value)
    return family


def _by(name: str, help_: str, label: str, values: Mapping[str, float]) -> Metric:
    family = _family(name, help_, [label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


def _labels(names: Iterable[str]) -> list[str]:
    """Names with their control characters spelled out, and still all different: Prometheus refuses twins."""
    names = list(names)
    taken, labels = set(names), []
    for name in names:
        label = printable(name)
        while label != name and label in taken:
            label += "'"
        taken.add(label)
        labels.append(label)
    return labels
