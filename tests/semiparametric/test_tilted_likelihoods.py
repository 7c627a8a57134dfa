"""The three empirical likelihoods, against a general optimiser and known special cases."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from numpy.polynomial.polynomial import polyval
from numpy.testing import assert_allclose
from sklearn.linear_model import LogisticRegression

from censored_mixture import TiltedMixtureEL, make_target
from censored_mixture.datasets import make_tilted_mixture
from censored_mixture.exceptions import IdentifiabilityWarning
from tests.semiparametric.reference import escapes_censoring, tilted_maximum

each_method = pytest.mark.parametrize("method", ["full", "weighted", "conditional"])


def small_arm(seed=0, n_rows=40):
    """Return telling probabilities, some of them 0 or 1, and lifetimes."""
    rng = np.random.default_rng(seed)
    probability = np.clip(rng.uniform(-0.4, 1.4, n_rows), 0, 1)
    life = rng.exponential(np.where(rng.random(n_rows) < probability, 4, 10))
    limit = np.minimum(rng.exponential(30, n_rows), 20)
    return probability, make_target(np.minimum(life, limit), life <= limit)


def assert_is_the_maximum(model, maximum):
    value, slopes, masses = maximum
    assert model.converged_
    assert model.trace_["objective"][-1] == pytest.approx(value, abs=1e-7)
    assert_allclose(model.coef_, slopes, atol=1e-4)
    assert_allclose(model.masses_, masses, atol=1e-5)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("tilt", [{}, {"degree": 2}, {"log_time": True}], ids=str)
@pytest.mark.parametrize(
    ("method", "tail"), [("full", "free"), ("full", "drop"), ("weighted", "drop")]
)
def test_full_and_weighted_against_an_optimiser(method, tail, tilt):
    probability, y = small_arm()
    model = TiltedMixtureEL(method=method, tail=tail, **tilt).fit(probability, y)
    maximum = tilted_maximum(probability, y, method, free_tail=tail == "free", **tilt)
    assert_is_the_maximum(model, maximum)


def test_tied_times_against_an_optimiser():
    probability, y = small_arm(n_rows=80)
    y["time"] = np.ceil(y["time"] / 2)
    model = TiltedMixtureEL().fit(probability, y)
    assert_is_the_maximum(model, tilted_maximum(probability, y, "full", free_tail=True))


@pytest.mark.parametrize("seed", [3, 5, 6])  # samples in which theta stays plausible
def test_conditional_against_an_optimiser(seed):
    probability, y = small_arm(seed)
    model = TiltedMixtureEL(method="conditional").fit(probability, y)
    value, slopes, masses = tilted_maximum(probability, y, "conditional")
    masses /= escapes_censoring(y, model.support_)
    assert_is_the_maximum(model, (value, slopes, masses / masses.sum(axis=1, keepdims=True)))


def test_a_runaway_theta_is_taken_from_who_failed():
    probability, y = small_arm()
    with pytest.warns(IdentifiabilityWarning, match="takes that from who failed"):
        model = TiltedMixtureEL(method="conditional").fit(probability, y)
    moved = make_target(np.where(y["event"], y["time"], 1e3), y["event"])
    value, slopes, _ = tilted_maximum(probability, moved, "full", free_tail=True)
    assert model.trace_["objective"][-1] == pytest.approx(value, abs=1e-7)
    assert_allclose(model.coef_, slopes, atol=1e-4)


@pytest.mark.usefixtures("quiet")
@pytest.mark.parametrize("parameters", [{}, {"tail": "drop"}, {"degree": 3, "log_time": True}])
@pytest.mark.parametrize("censoring", [{}, {"censoring_mean": 8}, {"follow_up": 5}], ids=str)
@each_method
def test_the_constraints_hold_and_no_step_loses(method, censoring, parameters):
    arm = make_tilted_mixture(500, **censoring, random_state=0)
    model = TiltedMixtureEL(method=method, **parameters).fit(arm.data, arm.target)
    values = np.log(model.support_) if model.log_time else model.support_
    tilted = model.masses_[0] * np.exp(polyval(values, [model.intercept_, *model.coef_]))
    assert_allclose(model.masses_[1], tilted, rtol=1e-8, atol=1e-15)
    totals = np.sum([model.masses_[0], tilted], axis=1) + model.tail_masses_
    assert_allclose(totals, 1, rtol=0, atol=1e-8)
    assert np.diff(model.trace_["objective"]).min() > -1e-8


@pytest.mark.parametrize("degree", [1, 2])
@each_method
def test_known_membership_without_censoring_is_logistic_regression(method, degree):
    arm = make_tilted_mixture(400, censoring_mean=None, random_state=0)
    model = TiltedMixtureEL(method=method, degree=degree).fit(arm.component, arm.target)
    powers = arm.lifetime[:, None] ** np.arange(1, degree + 1)
    logistic = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)
    logistic.fit(powers, arm.component)
    assert_allclose(model.coef_, logistic.coef_[0], rtol=1e-6)
    odds = arm.component.mean() / (1 - arm.component.mean())
    assert model.intercept_ == pytest.approx(logistic.intercept_[0] - np.log(odds))


def test_a_saturated_tilt_with_known_membership_is_kaplan_meier_by_group():
    arm = make_tilted_mixture(600, follow_up=9, random_state=0)
    y = make_target(np.ceil(arm.target["time"] / 3), arm.target["event"])
    model = TiltedMixtureEL(degree=2).fit(arm.component, y)
    for k, masses in enumerate(model.masses_):
        group = y[arm.component == k]
        expected = KaplanMeierFitter().fit(group["time"], group["event"]).predict(model.support_)
        assert_allclose(1 - np.cumsum(masses), expected, atol=1e-7)


def test_a_tail_that_belongs_to_one_component_takes_few_iterations():
    arms = (make_tilted_mixture(3000, random_state=seed) for seed in range(12))
    fits = [TiltedMixtureEL().fit(arm.data, arm.target) for arm in arms]
    one_sided = [fit for fit in fits if fit.tail_masses_.min() < 1e-6 * fit.tail_masses_.max()]
    assert one_sided
    assert max(fit.n_iter_ for fit in one_sided) < 25
