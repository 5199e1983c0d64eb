"""Twenty sensors on a real broker for 5,000 epochs, while every part is killed and restarted in turn."""

import itertools
import json
import queue
import random
import re
import time

import psutil
import pytest

from nodes.text import iso_time
from tests.processes import DEADLINE_S, hushnet

NAMES = [f"s{place}" for place in range(20)]
EPOCHS, SETTLED, BETWEEN_FAULTS = 5000, 500, 260
CALIBRATE = 400
READING_EVERY_EPOCHS = 8
# These are never killed, so that a leak has the whole run to show in.
SPARED = NAMES[:4]
# After a fault the observer waits up to 13 s for missing reports, which here is some 870 epochs. It holds
# their reports meanwhile, at 450 bytes each, and Python keeps that memory. tests/coordinator/test_history.py
# looks for a leak, which an observer that is killed so often would hardly show.
MOST_BACKLOG_BYTES = 450 * 870 * len(NAMES)
# Of a killed part's latest epochs, the reports may die with it.
IN_FLIGHT_EPOCHS = 30


class Network:
    """The parts, the devices, and a subscriber to the decisions. The epochs pace it, not a clock."""

    def __init__(self, start, address, broker, client, draw):
        self._start, self._broker, self._client, self._draw = start, broker, client, draw
        rules = "--period", "15ms", "--pace", "lockstep", "--join-wait", "60s"
        self._commands = {
            "bus": ("bus", "--listen", address, "--sensors", len(NAMES), "--state", "bus.json", *rules),
            "observer": ("observer", "--bus", address, "--out", "run"),
        }
        for name in NAMES:
            endpoints = "--input", f"{broker.url}/in/+", "--publish", f"{broker.url}/out"
            own = "--name", name, "--state", f"{name}.json", "--calibrate", CALIBRATE
            self._commands[name] = "node", "--bus", address, *endpoints, *own
        self.lives = {part: [] for part in self._commands}
        self.epoch = self._fed_at = 0
        # Sensors that have published a p-value since the last fault that could affect them.
        self.seeing, self._since = set(), dict.fromkeys(NAMES, "")
        self._planted = set()
        self._home = client(broker, "out/+")
        for part in self._commands:
            self.start(part)

    def start(self, part):
        if part == "broker":
            self._broker.start()
            self._home = self._client(self._broker, "out/+")
        else:
            self.lives[part].append(self._start(*self._commands[part]))
        self._doubt(part)

    def kill(self, part):
        if part == "broker":
            self._home.close()
            self._broker.close()
        else:
            self.lives[part][-1].close()
        self._doubt(part)

    def feed(self, names):
        for name in names:
            reading = {"temperature": self._draw.gauss(20, 1), "humidity": self._draw.gauss(40, 1)}
            self._home.client.publish(f"in/{name}", json.dumps(reading | {"linkquality": 80}))

    def plant(self, names):
        """Send each one reading that is far out, once, and wait until each has published a detection."""
        self._planted = set(names)
        for name in names:
            self._home.client.publish(f"in/{name}", json.dumps({"temperature": 60.0, "humidity": 40.0}))
        self.run_until(lambda: not self._planted, f"detections by {names}")

    def run_until(self, condition, what):
        give_up_at = time.monotonic() + DEADLINE_S
        while not condition():
            assert time.monotonic() < give_up_at, (
                f"at epoch {self.epoch}, timed out waiting for {what}: {self._planted or self.said()}"
            )
            try:
                self._hear(json.loads(self._home.heard.get(timeout=1).payload))
            except queue.Empty:
                continue

    def run_to(self, epoch):
        while self.epoch < epoch:
            goal = min(epoch, self.epoch + 100)
            self.run_until(lambda goal=goal: self.epoch >= goal, f"epoch {goal}")

    def memory(self, epoch):
        """Once the observer has judged that epoch. Until then it holds reports that only wait their turn."""

        def is_judged():
            last = re.search(r"epoch (\d+)", "".join(self.lives["observer"][-1].seen["stdout"][-1:]))
            return last and int(last[1]) >= epoch

        self.run_until(is_judged, f"the verdict on epoch {epoch}")
        pids = {part: lives[-1].process.pid for part, lives in self.lives.items()}
        return {part: psutil.Process(pid).memory_info().rss for part, pid in pids.items()}

    def is_observed(self):
        return "listening on" in self.lives["observer"][-1].text("stderr")

    def said(self):
        return {part: lives[-1].seen["stderr"][-2:] for part, lives in self.lives.items()}

    def _doubt(self, part):
        for name in NAMES if part in ("bus", "broker") else {part} & set(NAMES):
            self.seeing.discard(name)
            self._since[name] = iso_time(time.time() + 0.001)

    def _hear(self, decision):
        name, p = decision["sensor"], decision["p"]
        self.epoch = max(self.epoch, decision["epoch"])
        if p is not None and decision["time"] > self._since[name]:
            self.seeing.add(name)
        if decision["detected"] and p <= 1 / (CALIBRATE + 1):
            self._planted.discard(name)
        if self.epoch >= self._fed_at + READING_EVERY_EPOCHS:
            self._fed_at = self.epoch
            # A newer reading would displace the planted one.
            self.feed(name for name in NAMES if name not in self._planted)


@pytest.mark.slow
@pytest.mark.timed
@pytest.mark.timeout(1200)
def test_the_network_outlives_every_one_of_its_parts(tmp_path, start, address, broker, client):
    def calibrations():
        return [json.loads((tmp_path / f"{n}.json").read_text())["learnt"]["calibration"] for n in NAMES]

    draw = random.Random(12)
    network = Network(start, address, broker, client, random.Random(13))
    network.run_to(1)
    network.feed(NAMES * CALIBRATE)
    network.run_until(lambda: len(network.seeing) == len(NAMES), "the calibrations")
    network.run_to(SETTLED)
    network.run_until(lambda: all(len(rows) == CALIBRATE for rows in calibrations()), "the states")
    learnt, memory = calibrations(), network.memory(SETTLED)

    epochs = range(SETTLED + 50, EPOCHS - BETWEEN_FAULTS, BETWEEN_FAULTS)
    disturbed = set()
    for epoch, kind in zip(epochs, itertools.cycle(["bus", "observer", "broker", "sensors"])):
        network.run_to(epoch)
        victims = draw.sample(NAMES[len(SPARED) :], 3) if kind == "sensors" else [kind]
        since = network.epoch - IN_FLIGHT_EPOCHS
        for part in victims:
            network.kill(part)
        if kind in ("observer", "sensors"):
            network.plant(draw.sample([name for name in NAMES if name not in victims], 3))
        for part in victims:
            network.start(part)
        network.run_until(lambda: len(network.seeing) == len(NAMES), f"all to be back after {victims}")
        network.run_until(network.is_observed, "the observer to have read its record")
        # The network needs no broker to match, and an observer catches up on what it missed.
        until = {"broker": since, "observer": since + 2 * IN_FLIGHT_EPOCHS}.get(
            kind, network.epoch + IN_FLIGHT_EPOCHS
        )
        disturbed.update(range(since, until))
        network.plant(victims if kind == "sensors" else draw.sample(NAMES, draw.randint(1, 4)))
    network.run_to(EPOCHS)

    at_the_end = network.memory(EPOCHS)
    for part in ("bus", "observer", *NAMES):
        last = network.lives[part][-1]
        last.process.terminate()
        assert last.wait() in ((0, 3, 4) if part == "observer" else (0,)), last.text("stderr")
    assert calibrations() == learnt
    assert not any("calibrating" in life.text("stderr") for name in NAMES for life in network.lives[name][1:])
    audit = json.loads(hushnet("audit", tmp_path / "run", "--json").stdout)
    verdicts = [epoch["verdict"] for epoch in audit["epochs"]]
    print({verdict: verdicts.count(verdict) for verdict in set(verdicts)}, audit["causes"])
    assert "violation" not in (audit["verdict"], *verdicts), audit["causes"]
    assert not any("violation" in life.text() for life in network.lives["observer"])
    # An audit that could judge nothing would find no violation either.
    matched = {epoch["epoch"] for epoch in audit["epochs"] if epoch["verdict"] == "match"}
    calm = set(range(1, EPOCHS + 1)) - disturbed
    print(f"of {len(calm)} epochs away from the faults, these do not match: {sorted(calm - matched)}")
    assert len(calm & matched) >= 0.97 * len(calm)
    assert len(matched) > EPOCHS / 2

    growth = {part: round(now / memory[part], 3) for part, now in at_the_end.items()}
    in_all = sum(at_the_end.values()) / sum(memory.values())
    print(
        f"memory against epoch {SETTLED}: {in_all:.3f} in all, {growth}; the observer {memory['observer']:,}"
    )
    assert in_all <= 1.1
    assert max(ratio for part, ratio in growth.items() if part != "observer") <= 1.1
    assert at_the_end["observer"] - memory["observer"] <= MOST_BACKLOG_BYTES
