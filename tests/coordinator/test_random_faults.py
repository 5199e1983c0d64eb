"""Safety and recovery under random fault schedules.

HUSHNET_SCHEDULES=10000 runs more, HUSHNET_SMALL=1 plays smaller ones; HUSHNET_SCHEDULE=N replays one.
HUSHNET_LONG_EVERY=N makes one in so many last 200 epochs, and HUSHNET_RADIO_EVERY=N gives one a radio.
"""

import dataclasses
import math
import os
import random

import pytest

from coordinator import record
from coordinator.audit import audit_events
from coordinator.bus.config import Timing
from coordinator.bus.traffic import Radio
from coordinator.channel.network import Network
from coordinator.simulation import simulated_events
from tests.plans import RULES, plain_bh, plan_of, played

ONE = os.environ.get("HUSHNET_SCHEDULE")
SEEDS = [int(ONE)] if ONE else range(int(os.environ.get("HUSHNET_SCHEDULES", 300)))
MOST_SENSORS, MOST_EPOCHS, MOST_LOSS = (6, 3, 0.2) if os.environ.get("HUSHNET_SMALL") else (30, 6, 0.6)
LONG_EVERY, LONG_EPOCHS = int(os.environ.get("HUSHNET_LONG_EVERY", 10)), 200
BURSTS = [1, 2, 3] if os.environ.get("HUSHNET_SMALL") else [1, 2, 3, 10, 25]
RADIO_EVERY = int(os.environ.get("HUSHNET_RADIO_EVERY", 3))
# `make test` plays the first few schedules, and the long tests play the rest.
USUAL_SCHEDULES, CHUNK = 60, 20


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
        f"burst={draw.uniform(0, MOST_LOSS / 2):.2f}x{draw.choice(BURSTS)}",
        f"duplicate={draw.random():.2f}",
        f"delay={draw.randint(1, 400)}ms",
        f"jitter={draw.randint(1, 900)}ms",
        draw.choice([f"latency={draw.randint(1, 200)}ms", f"delay={draw.randint(1, 20)}s", "loss=0.1"]),
    ]
    links = [
        draw.choice(["", "", "up:", "down:"]) + spec + draw.choice(["", f":{some()}"])
        for spec in link
        if draw.random() < 0.45
    ]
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
@pytest.mark.parametrize(
    "chunk",
    [
        pytest.param(chunk, marks=[pytest.mark.long] if chunk >= USUAL_SCHEDULES else [])
        for chunk in range(0, len(SEEDS), CHUNK)
    ],
)
def test_no_rule_detects_outside_bh_and_no_run_hangs(chunk):
    for seed in SEEDS[chunk : chunk + CHUNK]:
        try:
            check = check_radio if seed % RADIO_EVERY == 1 else check_schedule
            (check if (seed + 1) % LONG_EVERY else check_recovery)(seed)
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


def random_network(draw, sensors):
    if draw.random() < 0.3:
        return Network(sensors, draw.randrange(sensors))
    pairs = {(draw.randrange(place), place) for place in range(1, sensors) for _ in range(draw.randint(1, 2))}
    chances = draw.choice([[1.0], [1.0, 0.9, 0.6], [1.0, 0.5, 0.2]])
    links = [(a, b, draw.choice(chances)) for pair in sorted(pairs) for a, b in (pair, pair[::-1])]
    return Network(sensors, draw.randrange(sensors), links)


def check_radio(seed):
    """Links, airtime and up to F liars, with every other fault."""
    draw = random.Random(seed)
    sensors = draw.randint(2, MOST_SENSORS // 2 + 2)
    rows = [[random_p(draw, sensors, "0.1") for _ in range(sensors)] for _ in range(draw.randint(1, 3))]
    settings, faults, liars = random_rule(draw), sum(random_faults(draw, sensors, len(rows)), []), 0  # noqa: RUF017
    if settings["rule"] != "paper":
        settings["rule"] = draw.choice([settings["rule"]] * 3 + ["censored", "everyone"])
        settings.pop("preset", None)
        settings["distrust"] = draw.choice([0, draw.randrange(sensors)])
        liars = draw.randint(0, settings["distrust"])
        faults += [f"lie=1-{liars}"] * bool(liars) + [f"mute={sensors}"] * (draw.random() < 0.2)
        if draw.random() < 0.5:
            settings |= {"downlink": "speakers", "pace": "quiet", "timing": Timing(period_s=10.0)}
    plan = dataclasses.replace(
        plan_of(rows, "0.1", faults, seed, **settings),
        network=draw.choice([None, *[random_network(draw, sensors)] * 5]),
        radio=Radio(bits_per_second=draw.choice([50_000, 250_000])),
    )

    summary = audit_events(simulated_events(plan))

    assert summary.verdict in ("match", "degraded"), summary.causes
    for row, epoch in zip(rows, summary.epochs, strict=True):
        assert set(epoch.detected) <= set(plain_bh([None] * liars + row[liars:], "0.1"))
        assert epoch.verdict == "match" or epoch.causes


def passing_faults(draw, sensors):
    """Faults that end, each with its epoch and its seconds."""
    for _ in range(draw.randint(1, 3)):
        who = ",".join(map(str, draw.sample(range(1, sensors + 1), draw.randint(1, min(sensors, 3)))))
        epoch, ms = draw.choice([1, *range(1, 40)]), round(10 ** draw.uniform(1, 4.2))
        yield draw.choice(
            [
                *[(f"pause={who}@{epoch}+{ms}ms", epoch, ms / 1000)] * 3,
                (f"partition={who}@{epoch}+{ms}ms", epoch, ms / 1000),
                (f"restart={who}@{epoch}", epoch, 0),
                (f"restart-bus@{epoch}", epoch, 0),
            ]
        )


def check_recovery(seed):
    """Soon after the faults have ended every epoch matches again, and until then the causes name them."""
    draw = random.Random(seed)
    sensors, period_s = draw.randint(2, MOST_SENSORS // 2), draw.choice([0.2, 0.5, 1.0, 5.0])
    rows = [[random_p(draw, sensors, "0.1") for _ in range(sensors)] for _ in range(LONG_EPOCHS)]
    settings = draw.choice([{"downlink": "speakers"}] * 3 + [{"pace": "quiet"}, {"pace": "lockstep"}])
    faults = list(passing_faults(draw, sensors))
    links = draw.choice([[], [], ["loss=0.1"], ["jitter=30ms", "duplicate=0.2"], ["drift=100ppm:50%"]])
    specs = links + [spec for spec, _, _ in faults]
    plan = plan_of(rows, "0.1", specs, seed, Timing(period_s=period_s), **settings)

    lines = list(simulated_events(plan))
    summary = audit_events(lines)

    assert summary.verdict in ("match", "degraded"), summary.causes
    opened = {line.epoch: line.at for line in lines if isinstance(line, record.Open)}
    well_at = 0.0
    for spec, epoch, seconds in faults:
        # One that was cut off from a schedule has to ask for it, and does so after 4 s if it never had one.
        asking_s = max(4, seconds) if spec.startswith("partition") and "downlink" in settings else 0
        well_at = max(well_at, opened[epoch] + seconds + asking_s + 3 * period_s)
    assert opened[LONG_EPOCHS] > well_at
    for row, epoch in zip(rows, summary.epochs, strict=True):
        assert set(epoch.detected) <= set(plain_bh(row, "0.1"))
        assert epoch.verdict == "match" or opened[epoch.epoch] < well_at, (specs, epoch.epoch, epoch.causes)
        named = any(spec in cause for spec, _, _ in faults for cause in epoch.causes)
        assert epoch.verdict == "match" or named, (specs, epoch.epoch, epoch.causes)
