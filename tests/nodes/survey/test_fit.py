import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from nodes.survey import fit, geometry, posterior, search
from nodes.survey.fit import Survey, model_is_wrong, sample_stage
from nodes.survey.model import STAGES, Z_LIMIT, level_of, pack, z_at
from tests.nodes.survey.worlds import AMPLITUDE, D0, distances, grid, model_of, positions, signal, surveyed

pytestmark = pytest.mark.filterwarnings("error")

POINTS = grid()
MODEL = model_of(POINTS)
OBJECTS = np.array([(6.0, 10.0), (22.0, 38.0), (34.0, 14.0)])
CLEAN = signal(POINTS, OBJECTS)


def noisy(z, seed=0):
    return z + np.random.default_rng(seed).standard_normal(len(z))


def forget():
    for cached in (Survey.begin, fit._shared_after, geometry.geometry_of):
        cached.cache_clear()


def test_objects_are_found_and_only_their_neighbours_speak():
    survey, stages = surveyed(MODEL, CLEAN)
    near = set(np.flatnonzero(distances(POINTS, OBJECTS).min(axis=1) < 3))
    assert positions(survey) == pytest.approx(OBJECTS)
    assert {place for heard in stages for place, _ in heard} == near
    assert (len(stages), survey.stage) == (STAGES, STAGES + 1)
    assert all((survey.p_value(place, z) < 0.01) == (place in near) for place, z in enumerate(CLEAN))


def test_far_interference_leaves_out_the_object_in_range():
    survey, _ = surveyed(model_of(POINTS, fit_amplitude=False, fit_alpha=False), CLEAN)
    at = np.array([(7.0, 10.0), (20.0, 20.0)])
    expected = [signal(at, OBJECTS[1:])[0], signal(at, OBJECTS)[1]]
    assert survey.far_interference(at) == pytest.approx(expected, abs=0.2)


def test_in_an_empty_field_a_p_value_is_unchanged():
    survey, stages = surveyed(MODEL, np.zeros(len(POINTS)))
    assert (stages, survey.objects, survey.announced_p_values()) == ([()] * STAGES, (), {})
    for z in (-2, 0, 2.5, 30):
        assert survey.p_value(5, z) == pytest.approx(norm.sf(z), rel=1e-9)


def test_p_values_fall_from_1_to_near_0_as_z_rises():
    survey, _ = surveyed(MODEL, noisy(CLEAN))
    table = np.array([survey.p_values(np.full(len(POINTS), z)) for z in np.linspace(-Z_LIMIT, Z_LIMIT, 301)])
    assert (np.diff(table, axis=0) <= 0).all()
    assert (table[0] == 1).all()
    assert 0 <= table[-1].min() <= table[-1].max() < 0.05


def test_a_speakers_statistic_is_that_of_its_announced_level():
    survey, stages = surveyed(MODEL, noisy(CLEAN))
    expected = {place: survey.p_value(place, z_at(level)) for heard in stages for place, level in heard}
    assert survey.announced_p_values() == expected != {}


def test_order_is_ignored_and_equal_hearers_share_one_fit():
    heard = tuple((place, level_of(z)) for place, z in enumerate(CLEAN) if z > 3)
    assert Survey.begin(MODEL).after(heard) is Survey.begin(model_of(POINTS)).after(heard[::-1])


def test_strangers_and_second_announcements_are_ignored():
    first = Survey.begin(MODEL).after(((3, 60), (3, 90), (-1, 60), (len(POINTS), 60)))
    second = first.after(((3, 2),))
    assert second.announced_p_values() == {3: second.p_value(3, z_at(60))}


def test_a_finished_survey_takes_no_more():
    with pytest.raises(ValueError, match="no more stages"):
        surveyed(MODEL, CLEAN)[0].after(())


@pytest.mark.parametrize("lie", [6.0, 12.0, 30.0, Z_LIMIT, -Z_LIMIT])
@pytest.mark.parametrize("liar", [39, 130])
def test_one_liar_neither_makes_an_object_nor_hides_one(lie, liar):
    z, survey, spoke = CLEAN.copy(), Survey.begin(MODEL), {liar}
    survey = survey.after(((liar, level_of(lie)),))
    while not survey.finished:
        speakers = {place for place in range(len(z)) if survey.should_speak(place, z[place])} - spoke
        spoke |= speakers
        survey = survey.after(tuple((place, level_of(z[place])) for place in speakers))
    assert positions(survey) == pytest.approx(OBJECTS)


def test_a_dead_sensor_does_not_hide_a_strong_object():
    z = signal(POINTS, OBJECTS, 30.0)
    z[25] = -np.inf
    assert positions(surveyed(model_of(POINTS, [30.0]), z)[0]) == pytest.approx(OBJECTS)


def test_p_values_rounded_to_0_still_locate_an_object():
    z = signal(POINTS, OBJECTS, 10.0)
    survey, _ = surveyed(model_of(POINTS, [10.0]), np.where(z > 4, Z_LIMIT, z))
    assert positions(survey) == pytest.approx(OBJECTS)


def test_sensors_may_differ_in_amplitude_and_offset():
    amplitudes, offsets = np.random.default_rng(1).uniform((5, 0), (15, 2), (len(POINTS), 2)).T
    model = model_of(POINTS, amplitudes, offsets=pack(offsets))
    survey, _ = surveyed(model, signal(POINTS, OBJECTS, amplitudes) - offsets)
    assert positions(survey) == pytest.approx(OBJECTS)
    assert survey.amplitude == pytest.approx(np.median(amplitudes), rel=0.05)


@pytest.mark.parametrize(("unit", "origin"), [(1e-6, 0.0), (1.0, 5e6), (1e9, -1e10)])
def test_units_and_origin_do_not_matter(unit, origin):
    model = model_of(POINTS * unit + origin, d0=D0 * unit, d_min=D0 * unit, spacing=4 * unit)
    moved, usual = (surveyed(each, noisy(CLEAN))[0] for each in (model, MODEL))
    assert (positions(moved) - origin) / unit == pytest.approx(positions(usual))
    assert moved.announced_p_values() == pytest.approx(usual.announced_p_values(), rel=1e-5)


def test_an_object_anywhere_is_placed_about_as_closely_as_claimed():
    rng, errors, claimed, nearest_sensor = np.random.default_rng(2), [], [], []
    points = POINTS + rng.uniform(-1.5, 1.5, POINTS.shape)
    model = model_of(points, [12.0], sites="anywhere")
    for seed in range(60):
        true = rng.uniform(4, 40, (1, 2))
        survey, _ = surveyed(model, noisy(signal(points, true, 12.0), seed))
        off = distances(positions(survey), true)[:, 0]
        errors.append(off.min())
        nearest_sensor.append(distances(points, true).min())
        claimed.append(survey.objects[off.argmin()].uncertainty)
    assert np.linalg.norm(errors) < 0.75 * np.linalg.norm(nearest_sensor)
    assert 0.7 < np.linalg.norm(errors) / np.linalg.norm(claimed) < 1.4


@pytest.mark.parametrize(("amplitude", "alpha"), [(2.0, 2.0), (1.3, 2.0), (0.55, 2.0), (1.0, 3.0)])
def test_a_wrong_law_is_corrected_and_reported(amplitude, alpha):
    points = grid(20)
    objects = [(10.0 + 20 * x, 10.0 + 20 * y) for x in range(4) for y in range(3)]
    model = model_of(points, [AMPLITUDE * amplitude], alpha=alpha)
    surveys = [surveyed(model, noisy(signal(points, objects), seed))[0] for seed in range(6)]
    assert np.median([survey.amplitude for survey in surveys]) == pytest.approx(AMPLITUDE, rel=0.15)
    assert np.median([survey.alpha for survey in surveys]) < 2.7
    assert model_is_wrong(np.mean([survey.misfit for survey in surveys]), len(surveys))


@pytest.mark.parametrize("z", [CLEAN, 0 * CLEAN])
def test_a_right_model_is_not_reported(z):
    misfits = [surveyed(MODEL, noisy(z, seed))[0].misfit for seed in range(20)]
    assert not model_is_wrong(np.mean(misfits), 10_000)


def test_what_is_not_to_be_fitted_stays():
    survey, _ = surveyed(model_of(POINTS, [5.0], alpha=2.5, fit_amplitude=False, fit_alpha=False), CLEAN)
    assert (survey.amplitude, survey.alpha) == (5.0, 2.5)


@pytest.mark.parametrize("sites", ["cells", "anywhere"])
def test_another_machines_last_bit_changes_nothing(sites, monkeypatch):
    model = model_of(POINTS, sites=sites)
    fields = [CLEAN, *(noisy(CLEAN, seed) for seed in range(10))]
    here = [surveyed(model, z) for z in fields]
    exact, rng = geometry.attenuation, np.random.default_rng(0)
    for module in (fit, geometry, posterior, search):
        monkeypatch.setattr(
            module, "attenuation", lambda d, alpha: exact(d, alpha) * (1 + 4e-16 * rng.normal(size=d.shape))
        )
    forget()
    there = [surveyed(model, z) for z in fields]
    forget()
    for (first, heard), (second, heard_there) in zip(here, there, strict=True):
        assert heard == heard_there
        assert positions(first) == pytest.approx(positions(second), rel=1e-9)
        assert first.announced_p_values() == pytest.approx(second.announced_p_values(), rel=1e-9)


def test_working_in_parts_changes_nothing(monkeypatch):
    whole, _ = surveyed(MODEL, noisy(CLEAN))
    monkeypatch.setattr(geometry, "_CHUNK", 1)
    forget()
    assert surveyed(MODEL, noisy(CLEAN))[0].announced_p_values() == pytest.approx(whole.announced_p_values())
    forget()


def test_no_table_of_sites_or_objects_by_sensors_is_made():
    model = model_of(grid(70))
    tracemalloc.start()
    sample_stage(model)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # One table of its 196 objects by its sensors would take more.
    assert peak < 196 * model.sensors * 8


_LENGTHS = st.sampled_from([1e-30, 1e-3, 1.0, 3.0, 1e3, 1e30])


@settings(derandomize=True, max_examples=80, deadline=None)
@given(st.data())
def test_any_valid_model_and_any_words_give_finite_answers(data):
    coordinate = st.sampled_from([0.0, 1.0, 4.0, -4.0, 8.0, 1e30])
    points = data.draw(st.lists(st.tuples(coordinate, coordinate), min_size=1, max_size=12))
    model = model_of(
        points,
        [data.draw(st.sampled_from([1e-30, 0.5, 7.0, 100.0, 1e30]))],
        d0=data.draw(_LENGTHS),
        d_min=data.draw(_LENGTHS),
        spacing=data.draw(_LENGTHS),
        alpha=data.draw(st.sampled_from([None, 0.5, 2.0, 20.0])),
        sites=data.draw(st.sampled_from(["cells", "sensors", "anywhere"])),
    )
    model.check()
    word = st.integers(0, 200) | st.integers(0, 2**32 - 1)
    survey = Survey.begin(model)
    for _ in range(STAGES):
        survey = survey.after(tuple(data.draw(st.lists(st.tuples(st.integers(0, 12), word), max_size=12))))
    p_values = [*survey.announced_p_values().values(), *survey.p_values(np.zeros(len(points)))]
    assert all(0 <= p <= 1 for p in p_values)
    numbers = [survey.misfit, survey.amplitude, *(found.uncertainty for found in survey.objects)]
    assert np.isfinite(
        [*numbers, *positions(survey).ravel(), *survey.far_interference(np.array(points))]
    ).all()
    sample_stage(model)
