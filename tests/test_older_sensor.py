"""A sensor of an earlier release, taken from this repository's history, on today's bus."""

import json
import os
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from tests.processes import HUSHNET, Started, free_address, hushnet
from tests.support import ROOT

FIRST = "051e719"
# At γ = 0.1, BH finds a and b, and b only along with a.
CHAIN = {"a": 0.03, "b": 0.06, "c": 0.9}
SENSOR = """
import os, sys, nodes.api
assert nodes.api.__file__.startswith(os.environ["PYTHONPATH"])
bus, name, p = sys.argv[1:]
print([each.detected for each in nodes.api.join(bus, name, lambda epoch: float(p), keys="keys")])
"""


class Network:
    def __init__(self, folder, stack):
        self.folder, self._stack, self.address = folder, stack, free_address()
        hushnet("keys", "keys", *CHAIN, cwd=folder)

    def serve(self, *words):
        part = self._start([HUSHNET, *words, "--keys", "keys"])
        part.line("listening", "stderr")
        return part

    def sensor(self, name, release=None):
        source = self._unpack(release) if release else ROOT
        command = [sys.executable, "-P", "-c", SENSOR, self.address, name, CHAIN[name]]
        return self._start(command, env=os.environ | {"PYTHONPATH": str(source)})

    def _start(self, command, **options):
        return self._stack.enter_context(closing(Started(command, cwd=self.folder, **options)))

    def _unpack(self, release):
        archive = subprocess.run(["git", "archive", release, "nodes"], cwd=ROOT, capture_output=True)
        if archive.returncode:
            pytest.skip(
                f"{release} is not in this copy's history; in a shallow clone, `git fetch --unshallow`"
            )
        (source := self.folder / release).mkdir()
        subprocess.run(["tar", "-xC", source], input=archive.stdout, check=True)
        return source


@pytest.fixture
def network(tmp_path):
    with ExitStack() as stack:
        yield Network(tmp_path, stack)


@pytest.mark.parametrize(
    ("release", "options"),
    [(FIRST, "--rule horizon"), ("026f720", "--quorum 2"), ("610b184", "--rule exact")],
)
def test_an_older_sensor_joins_and_decides_with_the_others(network, release, options):
    observer = network.serve("observer", "--bus", network.address, "--out", "run", "--json")
    pace = "--pace", "lockstep", "--deadline", "60s", "--epochs", 2
    network.serve("bus", "--listen", network.address, *pace, *options.split())
    sensors = [network.sensor("a"), network.sensor("b", release), network.sensor("c")]
    for part in (*sensors, observer):
        assert part.wait() == 0, part.text("stderr")
    assert [sensor.text() for sensor in sensors] == ["[True, True]\n", "[True, True]\n", "[False, False]\n"]
    summary = json.loads(observer.text())
    assert (summary["verdict"], summary["processes"], summary["dropped"]) == ("match", 3, {})


@pytest.mark.parametrize("option", ["--memory", "--quorum 2"])
def test_an_older_sensor_is_refused_by_name_from_a_run_that_it_cannot_follow(network, option):
    network.serve("bus", "--listen", network.address, *option.split())
    sensor = network.sensor("b", FIRST)
    assert sensor.wait() and not sensor.text()
    reason = sensor.seen["stderr"][-1]
    assert "the bus refused this sensor" in reason and "'b'" in reason and option.split()[0][2:] in reason
