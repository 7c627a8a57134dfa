"""Coarsely recorded times, and curves that cross."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

from censored_mixture import ScaleMixtureStEM, TiltedMixtureEL, make_target
from censored_mixture.datasets import make_scale_mixture, make_tilted_mixture
from censored_mixture.exceptions import DataWarning, IdentifiabilityWarning

ARM = make_tilted_mixture(5000, random_state=0)
LIVES = make_scale_mixture(1500, censoring=None, random_state=0).lifetime
ROUNDINGS = {"up": np.ceil, "nearest": np.round, "down": np.floor}
GROUPS, TIMES = [[0.0], [1.0]], np.array([2.0, 5.0, 7.5, 10.0, 20.0])
TRUE_CURVES = np.exp(-TIMES / [[10.0], [5.0]])


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_curves_pass_through_the_masses_of_coarse_times(unit):
    time = 5 * np.ceil(ARM.lifetime / 5)
    model = TiltedMixtureEL().fit(ARM.data, make_target(np.minimum(time, 25) * unit, time <= 25))
    at_support = model.predict_survival_function(GROUPS, times=model.support_)
    assert_allclose(at_support, 1 - model.masses_.cumsum(axis=1), atol=1e-3)
    assert_allclose(model.predict_survival_function(GROUPS, TIMES * unit), TRUE_CURVES, atol=0.03)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("step", [0.1, 5.0])
def test_the_tilt_takes_a_resolution(step, rounding):
    time = step * ROUNDINGS[rounding](ARM.lifetime / step)
    model = TiltedMixtureEL().fit(ARM.data, make_target(time, resolution=step, rounding=rounding))
    assert_allclose(model.predict_survival_function(GROUPS, TIMES), TRUE_CURVES, atol=0.03)


@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_the_scaling_is_right_with_a_resolution(rounding):
    y = make_target(20 * ROUNDINGS[rounding](LIVES / 20), resolution=20, rounding=rounding)
    model = ScaleMixtureStEM(max_iter=20, random_state=0).fit(y)
    assert model.scaling_ == pytest.approx(0.1, rel=0.08)


@pytest.mark.parametrize("rounding", ["up", "nearest"])
def test_coarse_times_without_a_resolution_are_recognised(rounding):
    model = ScaleMixtureStEM(max_iter=20, random_state=0)
    with pytest.warns(DataWarning) as caught:
        model.fit(20 * ROUNDINGS[rounding](LIVES / 20))
    assert f"resolution=20, rounding='{rounding}'" in str(caught[-1].message)
    assert model.scaling_ == pytest.approx(0.1, rel=0.08)


def at_visits(life):
    visits = np.array([2, 5, 10, 20, 30, 60, 90, 180, 365, 730, 1e4])
    return visits[np.searchsorted(visits, life)]


def at_middles(life, step):
    return step * (np.floor(life / step) + 0.5)


def mostly_rounded_up(life, step):
    return np.where(np.arange(len(life)) % 25, step * np.ceil(life / step), life)


@pytest.mark.parametrize("record", [at_middles, mostly_rounded_up])
def test_steps_are_found_though_the_times_are_not_all_multiples(record):
    model = TiltedMixtureEL().fit(ARM.data, record(ARM.lifetime, 5))
    assert_allclose(model.predict_survival_function(GROUPS, TIMES), TRUE_CURVES, atol=0.03)
    with pytest.warns(DataWarning, match="resolution=20,"):
        model = ScaleMixtureStEM(max_iter=20, random_state=0).fit(record(LIVES, 20))
    assert model.scaling_ == pytest.approx(0.1, rel=0.08)


def test_failures_found_at_uneven_visits_came_since_the_last_one():
    with pytest.warns(DataWarning, match="since the recorded time before"):
        tilt = TiltedMixtureEL().fit(ARM.data, at_visits(ARM.lifetime))
    assert_allclose(tilt.predict_survival_function(GROUPS, TIMES), TRUE_CURVES, atol=0.03)
    with pytest.warns(DataWarning, match="since the recorded time before"):
        scale = ScaleMixtureStEM(max_iter=20, random_state=0).fit(at_visits(LIVES))
    assert scale.scaling_ == pytest.approx(0.1, rel=0.08)


def test_short_lives_within_one_step_leave_the_scaling_unidentified():
    y = make_target(80 * np.ceil(LIVES / 80), resolution=80, rounding="up")
    with pytest.warns(IdentifiabilityWarning, match="short lives end between 0 and 80"):
        ScaleMixtureStEM(max_iter=20, random_state=0).fit(y)


@pytest.mark.parametrize("n_rows", [1000, 6000])  # the larger is checked on pooled rows
def test_crossing_curves_warn_and_name_a_tilt_that_fits(n_rows):
    rng = np.random.default_rng(0)
    probability = rng.random(n_rows)
    lives = 10 * rng.weibull(0.7, n_rows), 8 * rng.weibull(3, n_rows)
    life = np.where(rng.random(n_rows) < probability, lives[1], lives[0])
    with pytest.warns(IdentifiabilityWarning, match="The tilt does not fit") as caught:
        TiltedMixtureEL().fit(probability, life)
    degree, log_time = re.search(r"degree=(\d), log_time=(\w+)", str(caught[0].message)).groups()
    model = TiltedMixtureEL(degree=int(degree), log_time=log_time == "True").fit(probability, life)
    assert_allclose(model.predict_survival_function(GROUPS, [5.0])[:, 0], [0.54, 0.78], atol=0.05)


def test_the_tilt_owns_up_to_guessing_the_way_of_rounding():
    time = 5 * np.floor(ARM.lifetime / 5) + 10
    with pytest.warns(DataWarning, match="resolution=5, rounding='up'"):
        TiltedMixtureEL().fit(ARM.data, time)
