"""How soon after its epoch opens a detection reaches an MQTT broker."""

import json
import queue
import random
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path

from coordinator import record
from deploy.experiments.bench.broker import Heard, Listener, Mosquitto
from deploy.experiments.bench.commands import _HUSHNET as HUSHNET
from deploy.experiments.bench.figures import Reading
from nodes.errors import RunError

_EPOCHS, _PERIOD_S, _NEAR = 40, 0.5, 3
_PATIENCE_S = 120.0


def publishing(sensors: int, seed: int) -> Iterator[Reading]:
    """A live `run` with its defaults. Three sensors see an event in each epoch, and the rest see noise."""
    draw, names = random.Random(seed), [f"s{place}" for place in range(sensors)]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(closing(Mosquitto(folder)))
        home = stack.enter_context(closing(Listener(broker.port, "out/+", "echo")))
        # Enough for the rank of a lone reading to pass γ/m.
        rows = (f"{n},{name},{draw.gauss(0, 1):.4f}\n" for n in range(20 * sensors) for name in names)
        (folder / "empty.csv").write_text("epoch,sensor,level\n" + "".join(rows))
        options = (
            f"run --readings {broker.url}/in/+ --publish {broker.url}/out --names {','.join(names)} "
            f"--calibration empty.csv --period {_PERIOD_S}s --epochs {_EPOCHS} --out run"
        )
        quiet = subprocess.DEVNULL
        run = subprocess.Popen([*HUSHNET, *options.split()], cwd=folder, stdout=quiet, stderr=quiet)
        stack.enter_context(run)
        stack.callback(run.kill)
        give_up_at = time.monotonic() + _PATIENCE_S + _EPOCHS * _PERIOD_S
        while run.poll() is None and time.monotonic() < give_up_at:
            near = draw.sample(names, _NEAR)
            for name in names:
                home.client.publish(f"in/{name}", json.dumps({"level": draw.gauss(8 * (name in near), 1)}))
            time.sleep(_PERIOD_S / 2)
            home.client.publish("echo", repr(time.time()))
            time.sleep(_PERIOD_S / 2)
        if run.poll() not in (0, 3):
            raise RunError(f"the live run ended with {run.poll()}")
        opened = {
            line.epoch: datetime.fromisoformat(line.time).timestamp()
            for line in record.read_record(folder / "run")
            if isinstance(line, record.Open) and line.time
        }
    delays_ms, echoes_ms = [], []
    for heard in _drain(home.heard):
        if heard.topic == "echo":
            echoes_ms.append(1000 * (heard.unix_s - float(heard.payload)))
        elif (decision := json.loads(heard.payload))["detected"]:
            delays_ms.append(1000 * (heard.unix_s - opened[decision["epoch"]]))
    if len(delays_ms) < _EPOCHS:
        raise RunError(f"only {len(delays_ms)} detections reached the broker")
    where, what = f"{sensors} live sensors", "from an opening to a detection at the broker"
    yield Reading(f"{what}, median", where, "ms", statistics.median(delays_ms), most=100)
    yield Reading(f"{what}, 95th percentile", where, "ms", statistics.quantiles(delays_ms, n=20)[-1])
    yield Reading("a message through the broker alone, median", where, "ms", statistics.median(echoes_ms))


def _drain(heard: "queue.SimpleQueue[Heard]") -> Iterator[Heard]:
    while not heard.empty():
        yield heard.get()
