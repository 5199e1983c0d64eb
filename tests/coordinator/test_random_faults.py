"""Safety under random fault schedules.

HUSHNET_SCHEDULES=10000 runs more, HUSHNET_SMALL=1 plays smaller ones; HUSHNET_SCHEDULE=N replays one.
"""

import math
import os
import random

import pytest

from coordinator.bus.config import Timing
from tests.plans import RULES, plain_bh, played

ONE = os.environ.get("HUSHNET_SCHEDULE")
SEEDS = [int(ONE)] if ONE else range(int(os.environ.get("HUSHNET_SCHEDULES", 300)))
MOST_SENSORS, MOST_EPOCHS, MOST_LOSS = (10, 3, 0.3) if os.environ.get("HUSHNET_SMALL") else (30, 6, 0.6)


def random_p(draw, sensors, gamma):
    """Mostly near BH's line, where a lost message matters."""
    on_a_threshold = f"{draw.randint(0, sensors) * float(gamma) / sensors:.6f}"
    return draw.choice(
        [None, on_a_threshold, *(f"{draw.random() * float(gamma) * s:.6f}" for s in (0.1, 0.5, 1, 2))]
    )


def random_rule(draw):
    settings = {
        "rule": draw.choice(RULES),
        "pace": draw.choice(["quiet", "lockstep"]),
        "repair": draw.random() < 0.7,
    }
    if settings["rule"] == "paper":
        settings |= {
            "stop": draw.choice(["silent", "crossing"]),
            "cap": draw.choice([None, draw.randint(0, 12)]),
        }
    if settings["rule"] in ("paper", "first-crossing"):
        settings["preset"] = draw.choice([1, draw.randint(1, 8)])
    return settings


def random_faults(draw, sensors, epochs):
    def some():
        return ",".join(
            str(name) for name in draw.sample(range(1, sensors + 1), draw.randint(1, min(sensors, 4)))
        )

    def when():
        return f"@{draw.randint(1, epochs)}"

    def how_long():
        return draw.choice(["", "+50ms", "+450ms", "+2s", "+30s"])

    link = [
        f"loss={draw.uniform(0, MOST_LOSS):.2f}",
        f"burst={draw.uniform(0, MOST_LOSS / 2):.2f}x{draw.randint(1, 3)}",
        f"duplicate={draw.random():.2f}",
        f"delay={draw.randint(1, 400)}ms",
        f"jitter={draw.randint(1, 900)}ms",
    ]
    links = [spec + draw.choice(["", f":{some()}"]) for spec in link if draw.random() < 0.45]
    strikes = [
        draw.choice(
            [
                f"crash={some()}{when()}",
                f"restart={some()}{when()}",
                f"pause={some()}{when()}{how_long()}",
                f"partition={some()}{when()}{how_long()}",
                f"restart-bus{when()}",
            ]
        )
        for _ in range(draw.choice([0, 0, 1, 2, 4]))
    ]
    return links, strikes


def random_clock_faults(draw, sensors, epochs):
    step = f"{draw.choice('+-')}{draw.choice(['20ms', '1s', '40s'])}"
    faults = [
        f"drift={draw.choice([-1, 1]) * draw.choice([100, 5000, 100_000])}ppm:{draw.randint(1, sensors)}",
        f"step={draw.choice(['50%', '1'])}@{draw.randint(1, epochs)}{step}",
    ]
    return [spec for spec in faults if draw.random() < 0.25]


def with_memory(rows):
    """The statistics of sensors that never lose their evidence, a shade lower for rounding."""
    evidence = [0.0] * len(rows[0])
    for row in rows:
        gains = [math.log(0.75 + (0 if p is None else 0.025 * max(float(p), 1e-300) ** -0.7)) for p in row]
        evidence = [min(10, max(0, w + gain)) for w, gain in zip(evidence, gains, strict=True)]
        yield [math.exp(-w) * (1 - 1e-12) for w in evidence]


@pytest.mark.slow
@pytest.mark.parametrize("chunk", range(0, len(SEEDS), 100))
def test_no_rule_detects_outside_bh_and_no_run_hangs(chunk):
    for seed in SEEDS[chunk : chunk + 100]:
        try:
            check_schedule(seed)
        except Exception as error:
            error.add_note(f"replay with HUSHNET_SCHEDULE={seed}")
            raise


def check_schedule(seed):
    draw = random.Random(seed)
    sensors, gamma = draw.randint(1, MOST_SENSORS), draw.choice(["0.05", "0.1", "0.4"])
    rows = [
        [random_p(draw, sensors, gamma) for _ in range(sensors)] for _ in range(draw.randint(1, MOST_EPOCHS))
    ]
    settings = random_rule(draw)
    links, strikes = random_faults(draw, sensors, len(rows))
    timing = Timing(in_flight=draw.choice([1, 2, 128]), period_s=draw.choice([None, None, None, 0.05, 1.0]))
    if settings["rule"] != "paper":
        settings["quorum"] = draw.choice([1, draw.randint(1, sensors)])
        settings["memory"] = settings["rule"] != "horizon" and draw.random() < 0.3
        if draw.random() < 0.5:
            settings |= {"downlink": "speakers", "pace": "quiet"}
            timing = Timing(period_s=draw.choice([0.05, 1.0, 5.0]))
    if settings.get("memory"):
        # Evidence needs smaller p-values, and some epochs of them, to reach a rung.
        rows = [[p and f"{float(p) ** 3:.3e}" for p in row] for row in rows]
    clocks = random_clock_faults(draw, sensors, len(rows))

    summary = played(rows, gamma=gamma, faults=clocks + links + strikes, seed=seed, timing=timing, **settings)

    assert summary.verdict in ("match", "degraded"), summary.causes
    assert len(summary.epochs) == len(rows)
    for row, epoch in zip(with_memory(rows) if settings.get("memory") else rows, summary.epochs, strict=True):
        found = plain_bh(row, gamma)
        assert set(epoch.detected) <= set(found if len(found) >= settings.get("quorum", 1) else [])
        assert epoch.verdict == "match" or epoch.causes
    # A restart costs a sensor its evidence and the bus its standing count, and a wrong clock may cost a turn.
    forgets = settings.get("memory") or "downlink" in settings
    if (forgets and strikes) or ("downlink" in settings and clocks):
        return
    if settings["repair"] and all(spec.startswith(("restart=", "restart-bus")) for spec in strikes):
        flawless = played(rows, gamma=gamma, timing=timing, **settings)
        assert [(e.detected, e.messages) for e in summary.epochs] == [
            (e.detected, e.messages) for e in flawless.epochs
        ]
