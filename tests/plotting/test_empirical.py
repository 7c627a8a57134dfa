"""The nonparametric curve under the fit."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from sksurv.nonparametric import kaplan_meier_estimator

from censored_mixture import make_interval_target, make_target
from censored_mixture.exceptions import DataWarning
from censored_mixture.plotting import SurvivalDisplay
from censored_mixture.plotting._scene import Scene


def curve_of(model, y, weight=None):
    return Scene.read(model, None, y, weight).empirical


def test_the_drawn_steps_are_kaplan_meier(model, y, drawn):
    times, survival = drawn(SurvivalDisplay.from_estimator(model, y), "Kaplan-Meier")
    at, expected = kaplan_meier_estimator(y["event"], y["time"])
    assert_allclose(np.interp(at, times, survival), expected, atol=1e-12)


def test_entry_with_ties_and_counts_matches_lifelines(model):
    rng = np.random.default_rng(0)
    entry = rng.integers(0, 5, 200)
    time, event = entry + rng.integers(1, 9, 200), rng.random(200) < 0.7
    count = rng.integers(1, 4, 200)
    curve = curve_of(model, make_target(time, event, entry=entry), count)
    expected = KaplanMeierFitter().fit(time, event, entry=entry, weights=count).survival_function_
    assert curve.name == "Kaplan-Meier"
    assert_allclose(curve.at(expected.index), expected.iloc[:, 0], atol=1e-9)


def test_a_curve_of_late_entrants_starts_from_the_fit(model):
    curve = curve_of(model, make_target([600, 700], [1, 0], entry=[500, 550]))
    assert_allclose(curve.at([500, 650]), model.distribution_.sf(500) * np.array([1, 0.5]))
    assert "joined to the fit at 500" in curve.name


def test_a_risk_set_that_dies_out_warns(model):
    with pytest.warns(DataWarning, match="falls to zero at 1,"):
        curve_of(model, make_target([1, 5, 6], [1, 1, 0], entry=[0, 2, 2]))


def test_early_failures_that_right_truncation_cuts_off_from_the_rest_warn(model):
    with pytest.warns(DataWarning, match="no failures before 5,"):
        curve_of(model, make_target([1, 5, 6], right_truncation=[2, 8, 9]))


def test_touching_inspection_intervals_give_the_life_table(model):
    y = make_interval_target([0, 10, 20, 30], [10, 20, 30, None])
    curve = curve_of(model, y, [1, 2, 3, 4])
    assert curve.name == "Turnbull"
    assert_allclose(curve.at([0, 10, 20, 30]), [1, 0.9, 0.7, 0.4])


def test_values_below_a_limit_lie_below_a_value_at_it(model):
    curve = curve_of(model, make_interval_target([None, 1, 2], [1, 1, 2]), [2, 1, 1])
    assert_allclose([curve.before(1), curve.at(1)], [0.5, 0.25])


@pytest.mark.parametrize("truncated", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_turnbull_matches_the_self_consistency_iteration(model, seed, truncated):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 4, 80) * truncated
    lower = entry + rng.integers(0, 7, 80)
    upper = np.where(rng.random(80) < 0.3, np.inf, lower + rng.integers(1, 4, 80))
    count = rng.uniform(0.5, 3, 80)
    curve = curve_of(model, make_interval_target(lower, upper, entry=entry), count)

    days = np.arange(1, 15)
    within = (lower[:, None] < days) & (days <= upper[:, None])
    watched = entry[:, None] < days
    mass = np.full(len(days), 1 / len(days))
    for _ in range(5000):
        mass *= (count / (within @ mass)) @ within + (count / (watched @ mass)) @ ~watched
        mass /= mass.sum()
    assert_allclose(curve.at(days[:7]), 1 - np.cumsum(mass)[:7], atol=2e-4)


def test_turnbull_on_many_distinct_inspections_finds_the_truth(model):
    rng = np.random.default_rng(0)
    lifetime, visit = rng.exponential(1, 20_000), rng.uniform(0, 3, 20_000)
    failed = lifetime <= visit
    y = make_interval_target(np.where(failed, 0, visit), np.where(failed, visit, np.inf))
    times = np.linspace(0.5, 2.5, 9)
    assert_allclose(curve_of(model, y).at(times), np.exp(-times), atol=0.04)


def test_fractional_weights_count_as_frequencies(model, y):
    count = np.arange(len(y)) % 3
    copies, halves = curve_of(model, np.repeat(y, count)[::-1]), curve_of(model, y, count / 2)
    assert_allclose(halves.times, copies.times)
    assert_allclose(halves.survival, copies.survival, atol=1e-12)


@pytest.mark.parametrize("seed", range(4))
def test_uncensored_rows_with_any_weights_end_at_exactly_zero(model, seed):
    weight = np.random.default_rng(seed).random(50)
    assert curve_of(model, np.arange(1.0, 51), weight).survival[-1] == 0
