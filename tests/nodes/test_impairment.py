import itertools
import statistics

import pytest

from nodes import wire
from nodes.transport.impairment import Impairment, LinkFaults

FRAMES = 40_000


def fates(name="a", seed=1, **faults):
    link = Impairment(LinkFaults(**faults), seed, name)
    return [link.receiving(10) for _ in range(FRAMES)]


def test_loss_duplication_delay_and_jitter_have_their_rates():
    arrived = [copies for copies in fates(loss=0.3, duplicate=0.1, delay_s=0.05, jitter_s=0.02) if copies]
    delays = list(itertools.chain(*arrived))
    assert len(arrived) / FRAMES == pytest.approx(0.7, abs=0.01)
    assert len(delays) / len(arrived) == pytest.approx(1.1, abs=0.01)
    assert (min(delays), statistics.mean(delays), max(delays)) == pytest.approx(
        (0.05, 0.06, 0.07), abs=0.0005
    )


def test_bursts_have_their_share_and_their_length():
    runs = [
        len(list(run))
        for arrived, run in itertools.groupby(fates(burst_loss=0.2, burst_length=5), bool)
        if not arrived
    ]
    assert sum(runs) / FRAMES == pytest.approx(0.2, abs=0.02)
    assert statistics.mean(runs) == pytest.approx(5, abs=0.3)


def test_each_link_direction_and_seed_has_its_own_repeatable_draws():
    link = Impairment(LinkFaults(loss=0.5), 1, "a")
    upward = [link.sending(wire.Leave(1, 1), 4) for _ in range(FRAMES)]
    assert fates(loss=0.5) == fates(loss=0.5)
    assert fates(loss=0.5) not in (upward, fates("b", loss=0.5), fates(seed=2, loss=0.5))
