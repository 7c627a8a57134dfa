"""ScaleMixtureStEM recovers simulated truths, with each of its options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from censored_mixture import CensoredMixture, ScaleMixtureStEM, make_target
from censored_mixture.datasets import make_scale_mixture
from censored_mixture.exceptions import IdentifiabilityWarning

Y = make_scale_mixture(3000, random_state=0).target
TIMES = np.array([10.0, 20.0, 40.0])
TRUTH = stats.lognorm(0.5, scale=np.exp(3))


def fit(*data, **parameters):
    return ScaleMixtureStEM(**{"max_iter": 30, "random_state": 0} | parameters).fit(*data)


@pytest.mark.parametrize("baseline", ["average", "final"])
@pytest.mark.parametrize("kernel", ["gaussian", "triangular", "adaptive"])
@pytest.mark.parametrize("scale_update", ["likelihood", "moment"])
def test_every_option_recovers_the_papers_setting(scale_update, kernel, baseline):
    model = fit(Y, scale_update=scale_update, kernel=kernel, baseline=baseline)
    assert model.weights_[0] == pytest.approx(0.4, abs=0.03)
    assert model.scaling_ == pytest.approx(0.1, rel=0.06)
    assert_allclose(model.components_[0].sf(TIMES), TRUTH.sf(TIMES), atol=0.04)


@pytest.mark.parametrize(
    "setting", [{"baseline": "loglogistic"}, {"censoring": (20, 435)}, {"censoring": None}]
)
def test_other_shapes_and_censoring(setting):
    model = fit(make_scale_mixture(3000, **setting, random_state=1).target)
    assert model.weights_[0] == pytest.approx(0.4, abs=0.03)
    assert model.scaling_ == pytest.approx(0.1, rel=0.06)


def test_overlapping_components_are_recovered_with_a_warning():
    y = make_scale_mixture(50_000, scaling=0.5, random_state=0).target
    with pytest.warns(IdentifiabilityWarning, match="components overlap"):
        model = fit(y)
    assert model.weights_[0] == pytest.approx(0.4, abs=0.05)
    assert model.scaling_ == pytest.approx(0.5, abs=0.03)


def test_a_shape_that_no_start_has():
    rng = np.random.default_rng(0)
    is_long = rng.random(4000) < 0.7
    model = fit(np.exp(rng.uniform(-0.5, 0.5, 4000)) * np.where(is_long, 4, 1))
    assert model.scaling_ == pytest.approx(0.25, rel=0.03)
    times = np.exp([-0.3, 0.0, 0.3])
    assert_allclose(model.components_[0].pdf(times) * times, 1, atol=0.12)


def test_the_long_life_is_the_short_one_stretched():
    model = fit(Y)
    short, long = model.components_
    assert_allclose(long.sf(TIMES / model.scaling_), short.sf(TIMES))
    assert_allclose(long.pdf(TIMES / model.scaling_), model.scaling_ * short.pdf(TIMES))
    assert model.scaling_ == pytest.approx(model.trace_["scaling"][1:].mean())


def test_the_final_baseline_differs_in_the_shape_alone():
    average, final = (fit(Y[:300], baseline=baseline) for baseline in ("average", "final"))
    assert final.scaling_ == average.scaling_
    assert 0 < abs(final.components_[0].median() / average.components_[0].median() - 1) < 0.03


def test_a_poor_given_start_is_forgotten():
    model = fit(Y, init={"weights": [0.3, 0.7], "scaling": 0.15}, max_iter=60)
    assert model.trace_["scaling"][0] == 0.15
    assert model.scaling_ == pytest.approx(fit(Y).scaling_, rel=0.02)


def test_covariates_set_the_weights():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(1500, 2))
    is_long = rng.random(1500) < expit(0.5 + 1.5 * X[:, 0])
    model = fit(X, rng.lognormal(np.where(is_long, 5, 3), 0.5))
    assert_allclose(model.membership_coef_[1], [1.5, 0], atol=0.25)
    assert model.membership_intercept_[1] == pytest.approx(0.5, abs=0.2)


def test_new_rows_score_as_under_the_true_family():
    new = make_scale_mixture(5000, random_state=1).target
    parametric = CensoredMixture(family="lognormal").fit(Y).score(new)
    assert fit(Y).score(new) == pytest.approx(parametric, abs=0.005)


def test_a_component_without_failures_warns():
    life = np.random.default_rng(0).lognormal(0, 0.3, 100)
    y = make_target(np.r_[life, np.full(50, 20.0)], np.arange(150) < 100)
    with pytest.warns(IdentifiabilityWarning, match=r"Component 1 has .* failures.*cure=True"):
        model = fit(y)
    assert model.distribution_.sf(10) == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"scale_update": "mean"}, "scale_update"),
        ({"kernel": "box"}, "kernel"),
        ({"baseline": "first"}, "baseline"),
        ({"bandwidth": 0}, "bandwidth"),
        ({"init": "random"}, "init must be"),
        ({"init": {"scaling": 2}}, "init's scaling"),
        ({"init": {"scaling": 0.1, "weights": [1]}}, "2 positive values"),
        ({"init": {"scaling": 0.1, "weights": "even"}}, "2 positive values"),
        ({"init": {"scaling": 0.1, "weights": [1, -1]}}, "init's weights"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(ValueError, match=message):
        fit(Y[:50], **parameters)
