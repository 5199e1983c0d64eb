"""A monitor on loopback, and what tests ask of it."""

import http.client
import shutil
import subprocess
from contextlib import closing
from dataclasses import dataclass

from prometheus_client.parser import text_string_to_metric_families

from coordinator.audit import AuditStream
from tests.processes import DEADLINE_S, until
from tests.support import unavailable


def get(port, path, method="GET", **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=DEADLINE_S)) as connection:
        connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
        answer = connection.getresponse()
        answer.text = answer.read().decode()
        return answer


def samples(text):
    """By name without its prefix, followed by the labels' values if it has any."""
    found = [sample for family in text_string_to_metric_families(text) for sample in family.samples]
    assert all(sample.name.startswith("hushnet_") for sample in found)
    keys = [(sample.name.removeprefix("hushnet_"), *sample.labels.values()) for sample in found]
    assert len(set(keys)) == len(keys)
    return {key if key[1:] else key[0]: sample.value for key, sample in zip(keys, found, strict=True)}


def promtool(*arguments, **options):
    if not shutil.which("promtool"):
        unavailable("promtool is absent; install Debian's prometheus package")
    done = subprocess.run(["promtool", *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr


@dataclass
class Served:
    stream: AuditStream
    port: int

    @property
    def url(self):
        return f"http://127.0.0.1:{self.port}/"

    def get(self, path, method="GET", **headers):
        return get(self.port, path, method, **headers)

    def metrics_at(self, epoch):
        def scrape():
            found = samples(self.get("/metrics").text)
            return found.get("last_epoch") == epoch and found

        return until(scrape, f"the metrics of epoch {epoch}")
