"""The theorems of the paper's sections 2, 4.3, 5 and 6, and the bound that `horizon` promises."""

from decimal import Decimal
from functools import lru_cache

import numpy as np
import pytest
from msgspec.structs import replace
from scipy import integrate, stats

from deploy.experiments.kernel import Draws, centralized, speak
from deploy.experiments.studies.known_laws import SECTION_7_1_THETA, Trials
from deploy.experiments.studies.procedures import entropy_bound, false_share, power, rival
from nodes.settings import Settings
from nodes.statistics.distributions import Normal
from nodes.statistics.transforms import chi

SETTINGS = Settings(sensors=200)
RUNS = 4000


@lru_cache(1)
def trials_of(near, theta):
    return Trials(np.random.default_rng(near), RUNS, SETTINGS.sensors, theta)


def trial(near, statistic="chi", theta=SECTION_7_1_THETA):
    trials = trials_of(near, theta)
    truth = trials.truth(near)
    return trials.draws(truth, statistic), truth


def margin(values):
    return 4 * values.std() / np.sqrt(len(values))


def misses(settings, draws):
    """The share of runs in which the rule does not equal its centralized form."""
    return (speak(settings, draws).detected != centralized(settings, draws)).any(axis=1).mean()


def test_theorem_2_1_the_entropy_bound_matches_its_integral():
    def bits(x):
        return stats.norm.pdf(x, 1) * np.logaddexp2(0, -2 * x / np.log(2))

    trials = Trials(np.random.default_rng(0), RUNS, 50, (2.0,))
    bound = entropy_bound(trials.log_ratios(trials.truth(25)))
    assert bound.mean() == pytest.approx(integrate.quad(bits, -12, 12)[0] - 1 / 50, abs=margin(bound))


@pytest.mark.parametrize("statistic", ["chi", "radial", "per-dimension"])
@pytest.mark.parametrize("near", [0, 20, 100, 180])
def test_theorem_2_2_fdr_is_gamma_m0_over_m(near, statistic):
    draws, truth = trial(near, statistic)
    shares = false_share(speak(SETTINGS, draws), truth)
    assert shares.mean() == pytest.approx(0.1 * (1 - near / 200), abs=margin(shares))


@pytest.mark.parametrize("rival", ["radial", "per-dimension"])
def test_corollary_4_6_bh_detects_most_on_chi(rival):
    (ours, truth), (theirs, _) = trial(40), trial(40, rival)
    assert power(speak(SETTINGS, ours), truth).mean() > power(speak(SETTINGS, theirs), truth).mean() + 0.2


def test_corollary_4_7_the_ordered_statistics_are_convex_in_the_mean():
    ordered = np.sort(trial(60)[0].p_values, axis=1)[:, ::10]
    bends = np.diff(ordered, 2, axis=1)
    assert all(bend.mean() > -margin(bend) for bend in bends.T)
    assert bends.mean(axis=0).max() > 0.005


@pytest.mark.parametrize("stop", ["silent", "crossing"])
def test_section_5_a_cap_never_raises_fdr(stop):
    draws, truth = trial(60, theta=(3.0,))
    rules = [replace(SETTINGS, rule="paper", stop=stop, cap=cap) for cap in (0, 20, 30, 40, 50, 60, 80, None)]
    shares = np.array([false_share(speak(rule, draws), truth) for rule in rules])
    assert all(rise.mean() >= -margin(rise) for rise in np.diff(shares, axis=0))
    assert shares[0].mean() < shares[-1].mean() / 2


def test_section_5_the_five_steps_as_written_seldom_equal_bh():
    draws, _ = trial(60)
    assert misses(replace(SETTINGS, rule="paper"), draws) > 0.99
    assert misses(replace(SETTINGS, rule="paper", stop="crossing"), draws) < 0.1
    assert misses(SETTINGS, draws) == 0


@pytest.mark.parametrize("near", [20, 100, 180])
def test_section_5_learning_m1_keeps_the_fdr(near):
    draws, truth = trial(near)
    shares = false_share(speak(replace(SETTINGS, rule="first-crossing", adaptive=True), draws), truth)
    assert 0.1 * (1 - near / 200) - margin(shares) < shares.mean() < 0.1 + margin(shares)


@pytest.mark.parametrize("near", [5, 20, 100])
def test_theorem_5_1_the_mean_of_m1_over_r_is_at_least_one_minus_gamma(near):
    # A strong signal is the tight case: every object is found, and R exceeds m1 by the false alarms.
    draws, _ = trial(near, theta=(8.0,))
    ratios = near / speak(SETTINGS, draws).detected.sum(axis=1)
    assert 0.9 - margin(ratios) <= ratios.mean() < 0.96


def test_theorem_5_2_the_chance_of_stopping_early_falls_exponentially_with_k():
    # The theorem's premise with ε = 1/2: on average the 2k-th statistic is at the k-th threshold.
    ordered, ks = np.sort(hugging(2, 100, runs=20_000).p_values, axis=1), np.arange(2, 15, 2)
    chances = (ordered[:, ks - 1] > ks * 0.1 / 400).mean(axis=0)
    assert (chances < np.exp(-ks / 4)).all()
    assert stats.linregress(ks, np.log(chances)).rvalue < -0.99


def test_theorem_5_3_with_preset_tests_first_crossing_is_bh_at_a_cost_under_m1_over_one_minus_gamma():
    draws, _ = trial(40)
    early, preset = (replace(SETTINGS, rule="first-crossing", preset=k) for k in (1, 45))
    assert misses(preset, draws) < misses(early, draws) / 10
    assert speak(preset, draws).messages.mean() < 40 / 0.9


@pytest.mark.parametrize("near", [False, True], ids=["6.1 null", "6.2 alternative"])
def test_theorems_6_1_and_6_2_a_law_perturbed_by_epsilon_moves_chi_by_at_most_epsilon(near):
    epsilon, count, levels = 0.3, 400_000, np.array([0.003, 0.01, 0.1, 0.5, 0.9])
    null, alternative = (Normal(np.array([mean, 0.0]), np.eye(2)) for mean in (0.0, 2.0))
    law, rng = alternative if near else null, np.random.default_rng(0)
    readings = law.sample(rng, 2 * count)
    # The density times 1 ± ε, in the worst way: all of the gain goes where χ is small.
    tilt = 1 + epsilon * np.sign(readings[:, 0] - law.mean[0])
    values = chi(null, alternative)(readings[rng.random(2 * count) < tilt / 2], rng)
    nominal = stats.norm.sf(stats.norm.isf(levels) - law.mean[0])
    moved = np.abs((values[:, None] <= levels).mean(axis=0) / nominal - 1)
    assert (moved < epsilon + 4 / np.sqrt(count * nominal)).all()
    assert moved.max() > 0.9 * epsilon


def perturbed_trial(epsilon):
    """Null statistics as far from uniform as Theorem 6.3 allows: F0(y) = (1 + ε) y, up to y = 1/2."""
    draws, truth = trial(20)
    p = draws.p_values
    bent = np.where(p < (1 + epsilon) / 2, p / (1 + epsilon), 1 - (1 - p) / (1 - epsilon))
    return Draws(np.where(truth, p, bent)), truth


def test_theorem_6_3_fdr_is_at_most_gamma_times_one_plus_epsilon():
    draws, truth = perturbed_trial(0.5)
    assert 0.12 < false_share(speak(SETTINGS, draws), truth).mean() <= 0.15


def test_theorem_6_4_at_the_lowered_level_the_network_keeps_gamma_and_equals_its_centralized_form():
    draws, truth = perturbed_trial(0.5)
    corrected = replace(SETTINGS, epsilon=Decimal("0.5"))
    assert 0.08 < false_share(speak(corrected, draws), truth).mean() <= 0.1
    assert misses(corrected, draws) == 0


def test_dependence_any_keeps_the_fdr_where_bh_does_not():
    # In each run, with chance γ/k, exactly k statistics sit just under the k-th threshold.
    m, rng = 20, np.random.default_rng(0)
    chances = 0.1 / np.arange(1, m + 1)
    k = rng.choice(m + 1, (RUNS, 1), p=[1 - chances.sum(), *chances])
    low = rng.random((RUNS, m)).argsort(axis=1) < k
    draws = Draws(np.where(low, (k - rng.random((RUNS, m))) * 0.1 / m, rng.uniform(0.1, 1, (RUNS, m))))
    plain, truth = Settings(sensors=m, rule="exact"), np.zeros((RUNS, m), bool)
    assert (draws.p_values <= 0.05).mean() == pytest.approx(0.05, abs=0.01)
    assert false_share(rival("everyone", plain, draws), truth).mean() > 0.3
    assert false_share(speak(replace(plain, dependence="any"), draws), truth).mean() <= 0.1


def hugging(slope, knee, runs=RUNS, sensors=400):
    """A concave law that runs along BH's line, at `slope` times its steepness, for `knee` rungs."""
    height = min(slope * knee / sensors, 1)
    uniform = np.random.default_rng(knee).random((runs, sensors))
    return Draws(np.interp(uniform, [0, height, 1], [0, height * 0.1 / slope, 1]))


def test_horizon_keeps_its_bound_on_concave_laws_that_hug_the_bh_line():
    deltas = np.array([0.1, 0.01])
    families = (hugging(slope, knee) for slope in (0.9, 1, 1.1, 1.3) for knee in (10, 50, 200, 400))
    shares = [[misses(Settings(sensors=400, delta=delta), draws) for delta in deltas] for draws in families]
    worst = np.max(shares, axis=0)
    assert (worst > 0).all() and (worst <= deltas).all()


def test_horizon_needs_concavity():
    draws = Draws(np.random.default_rng(0).uniform(0.08, 0.1, (10, 200)))
    assert misses(SETTINGS, draws) == 1
    assert misses(replace(SETTINGS, rule="exact"), draws) == 0
