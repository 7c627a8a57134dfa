"""Bootstrap errors against theory, restricted means, and the test of homogeneity."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy.special import expit
from scipy.stats import chi2
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from censored_mixture import ScaleMixtureStEM, TiltedMixtureEL, make_target
from censored_mixture.datasets import make_scale_mixture, make_tilted_mixture
from censored_mixture.exceptions import IdentifiabilityWarning

ARM = make_tilted_mixture(500, censoring_mean=None, random_state=0)


@pytest.fixture(scope="module")
def known():
    """With known membership and no censoring, textbook formulas apply."""
    return TiltedMixtureEL(n_resamples=60).fit(ARM.component, ARM.target)


@pytest.fixture(scope="module")
def logistic():
    model = LogisticRegression(C=np.inf, solver="newton-cholesky", tol=1e-12)
    return model.fit(ARM.lifetime[:, None], ARM.component).predict_proba(ARM.lifetime[:, None])


def test_the_scale_mixtures_errors_are_those_of_two_samples():
    y = make_scale_mixture(400, scaling=0.02, censoring=None, random_state=0).target
    model = ScaleMixtureStEM(max_iter=5, n_resamples=40, random_state=0).fit(y)
    table = model.summary()
    of_weight, of_log_scaling = np.sqrt(0.4 * 0.6 / 400), 0.5 * np.sqrt(1 / 160 + 1 / 240)
    assert_allclose(table["std_error"], [of_weight, of_weight, 0.02 * of_log_scaling], rtol=0.3)
    assert table.loc["scaling", "lower"] < 0.02 < table.loc["scaling", "upper"]


def test_the_slopes_error_is_logistic_regressions(known, logistic):
    design = np.column_stack([np.ones(500), ARM.lifetime])
    covariance = np.linalg.inv(design.T * logistic.prod(axis=1) @ design)
    error = known.summary().loc["coef[0]", "std_error"]
    assert error == pytest.approx(np.sqrt(covariance[1, 1]), rel=0.3)


def test_restricted_means_are_the_groups_own(known):
    groups = [np.minimum(ARM.lifetime[ARM.component == k], 15) for k in range(2)]
    means = [group.mean() for group in groups]
    errors = [group.std() / np.sqrt(len(group)) for group in groups]
    table = known.restricted_means(15)
    assert_allclose(table["estimate"], [*means, means[1] - means[0]], atol=0.25)
    assert_allclose(table["std_error"], [*errors, np.hypot(*errors)], rtol=0.3)
    assert (table["lower"] < table["estimate"]).all()
    assert (table["estimate"] < table["upper"]).all()


def test_a_trial_finds_the_control_compliers_restricted_mean():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8000, 1))
    complies = rng.random(8000) < expit(2 * X[:, 0])
    life = rng.exponential(np.where(complies[4000:], 10, 5))
    probability = LogisticRegression().fit(X[:4000], complies[:4000]).predict_proba(X[4000:])
    y = make_target(np.minimum(life, 12), life <= 12)
    table = TiltedMixtureEL(n_resamples=20).fit(probability, y).restricted_means(10)
    truth = [5 * -np.expm1(-2), 10 * -np.expm1(-1)]
    assert np.all(np.abs(table["estimate"][:2] - truth) < 3 * table["std_error"][:2])
    assert table["std_error"].max() < 0.3


def test_the_homogeneity_statistic_is_logistic_regressions(known, logistic):
    null = np.full(500, ARM.component.mean())
    expected = 2 * 500 * (log_loss(ARM.component, null) - log_loss(ARM.component, logistic))
    result = known.homogeneity_test()
    assert result.statistic == pytest.approx(expected)
    assert (result.pvalue, result.n_failed) == (1 / 61, 0)


def test_the_null_distribution_is_chi_squared_where_theory_says_so():
    groups = np.random.default_rng(1).integers(2, size=200)
    result = TiltedMixtureEL(n_resamples=150).fit(groups, ARM.target[:200]).homogeneity_test()
    assert result.pvalue == pytest.approx(chi2.sf(result.statistic, 1), abs=0.1)


def test_resamples_repeat_the_fit_whatever_is_set_later():
    model = TiltedMixtureEL(n_resamples=5).fit(ARM.data, ARM.target)
    before = model.summary()
    assert_frame_equal(model.set_params(degree=3, method="weighted").summary(), before)


def test_resamples_without_a_failure_are_reported(quiet):
    y = make_target(np.arange(1, 13), np.arange(12) == 3)
    model = TiltedMixtureEL(n_resamples=10).fit(np.linspace(0, 1, 12), y)
    with pytest.warns(IdentifiabilityWarning, match=r"\d of 10 resamples could not be fitted"):
        assert "too few failures" in model.summary().attrs["note"]


@pytest.mark.parametrize(("arguments", "name"), [((0,), "horizon"), ((5, 95), "level")])
def test_bad_arguments_are_named(known, arguments, name):
    with pytest.raises(ValueError, match=name):
        known.restricted_means(*arguments)
