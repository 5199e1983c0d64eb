import itertools
import math
import statistics

import pytest

from nodes import wire
from nodes.transport.impairment import Impairment, LinkFaults, OneWay

FRAMES = 40_000


def fates(name="a", seed=1, **faults):
    link = Impairment(LinkFaults(down=OneWay(**faults)), seed, name)
    return [link.receiving(10) for _ in range(FRAMES)]


def test_loss_duplication_delay_and_jitter_have_their_rates():
    arrived = [
        copies for copies in fates(loss=0.3, duplicates=(0.1,), delay_s=0.05, jitters_s=(0.02,)) if copies
    ]
    delays = list(itertools.chain(*arrived))
    assert len(arrived) / FRAMES == pytest.approx(0.7, abs=0.01)
    assert len(delays) / len(arrived) == pytest.approx(1.1, abs=0.01)
    assert (min(delays), statistics.mean(delays), max(delays)) == pytest.approx(
        (0.05, 0.06, 0.07), abs=0.0005
    )


def test_bursts_have_their_share_and_their_length():
    runs = [
        len(list(run)) for arrived, run in itertools.groupby(fates(bursts=((0.2, 5),)), bool) if not arrived
    ]
    assert sum(runs) / FRAMES == pytest.approx(0.2, abs=0.02)
    assert statistics.mean(runs) == pytest.approx(5, abs=0.3)


def test_latency_is_exponential_with_its_mean():
    delays = [delay for (delay,) in fates(latencies_s=(0.05,))]
    assert (statistics.mean(delays), statistics.stdev(delays)) == pytest.approx((0.05, 0.05), abs=0.001)
    assert statistics.median(delays) == pytest.approx(0.05 * math.log(2), abs=0.001)


def test_faults_of_one_kind_act_independently():
    copies = fates(loss=0.1, bursts=((0.2, 2), (0.25, 4)), duplicates=(0.5, 0.5), jitters_s=(0.02, 0.04))
    delays = list(itertools.chain(*copies))
    assert statistics.mean(map(bool, copies)) == pytest.approx(0.9 * 0.8 * 0.75, abs=0.015)
    assert len(delays) / sum(map(bool, copies)) == pytest.approx(2, abs=0.02)
    assert statistics.mean(delays) == pytest.approx(0.03, abs=0.0005)


def test_each_link_direction_and_seed_has_its_own_repeatable_draws():
    link = Impairment(LinkFaults(up=OneWay(loss=0.5)), 1, "a")
    upward = [link.sending(wire.Leave(1, 1), 4) for _ in range(FRAMES)]
    assert fates(loss=0.5) == fates(loss=0.5)
    assert fates(loss=0.5) not in (upward, fates("b", loss=0.5), fates(seed=2, loss=0.5))
