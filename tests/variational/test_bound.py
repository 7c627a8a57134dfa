"""The evidence lower bound, against closed forms, quadrature and scikit-learn."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats
from sklearn.mixture import BayesianGaussianMixture

from censored_mixture import make_interval_target
from censored_mixture.datasets import make_gaussian_mixture
from censored_mixture.variational import VBCMExponential, VBCMGaussian, VBCMPoisson
from tests.variational.helpers import FAMILIES, censored, estimator

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NORMAL_PRIOR = {
    "mean_prior": 0.5,
    "mean_precision_prior": 0.3,
    "degrees_of_freedom_prior": 5.0,
    "covariance_prior": 4.0,
}
RATE_PRIOR = {"shape_prior": 2.5, "exposure_prior": 1.5}


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    family=st.sampled_from(FAMILIES),
    kinds=st.sets(st.sampled_from(["left", "right", "interval"])),
    n=st.integers(2, 120),
    n_components=st.integers(1, 4),
    concentration=st.sampled_from([1e-3, 1.0, 20.0]),
    n_columns=st.sampled_from([0, 0, 0, 2]),
    seed=st.integers(0, 1000),
)
def test_bound_never_falls(family, kinds, n, n_components, concentration, n_columns, seed):
    model = estimator(family, n_components, init="random", random_state=seed, max_iter=16)
    model.set_params(weight_concentration_prior=concentration)
    X = np.random.default_rng(seed).normal(size=(n, n_columns))
    model.fit(X, censored(family, n, sorted(kinds), seed))
    assert np.diff(model.trace_["objective"]).min() > -1e-10
    assert len(model.lower_bounds_) == model.n_iter_
    assert model.elbo_ == model.lower_bounds_[-1]


@pytest.mark.parametrize("log_time", [False, True])
def test_one_normal_component_gives_the_evidence(log_time):
    x = np.random.default_rng(0).normal(1, 2, 12)
    shape = 4 / 5 * (np.eye(12) + 1 / 0.3)
    evidence = stats.multivariate_t(np.full(12, 0.5), shape, df=5).logpdf(x) - log_time * x.sum()
    model = VBCMGaussian(1, log_time=log_time, **NORMAL_PRIOR).fit(np.exp(x) if log_time else x)
    assert model.elbo_ == pytest.approx(evidence, abs=1e-9)


@pytest.mark.parametrize("family", ["exponential", "poisson"])
def test_one_rate_gives_the_evidence(family):
    x = np.array([0.0, 1, 1, 3, 4, 7])
    events, exposure = (len(x), x.sum()) if family == "exponential" else (x.sum(), len(x))
    evidence = special.gammaln(2.5 + events) - (2.5 + events) * np.log(1.5 + exposure)
    evidence -= special.gammaln(2.5) - 2.5 * np.log(1.5)
    evidence -= special.gammaln(x + 1).sum() * (family == "poisson")
    assert estimator(family, 1, **RATE_PRIOR).fit(x).elbo_ == pytest.approx(evidence, abs=1e-9)


def test_well_separated_components_give_the_evidence_of_their_partition():
    parts = [np.array([-50.0, -51, -49.5]), np.array([50.0, 52, 49, 50.5])]
    prior = NORMAL_PRIOR | {"mean_precision_prior": 1e-4}
    evidence = sum(VBCMGaussian(1, **prior).fit(part).elbo_ for part in parts)
    evidence += special.betaln(0.7 + 3, 0.7 + 4) - special.betaln(0.7, 0.7)
    model = VBCMGaussian(weight_concentration_prior=0.7, **prior).fit(np.concatenate(parts))
    assert model.elbo_ == pytest.approx(evidence, abs=1e-8)


@pytest.mark.parametrize("family", ["normal", "exponential", "poisson"])
def test_bound_lies_just_below_the_evidence_by_quadrature(family):
    y = censored(family, 30)
    rate, step = np.linspace(0.002, 1.5 if family != "poisson" else 15, 300, retstep=True)
    if family == "normal":
        mean, mean_step = np.linspace(-4, 4, 81, retstep=True)
        mean = mean[:, None]
        law = stats.norm(mean[..., None], rate[:, None] ** -0.5)
        log_prior = stats.gamma.logpdf(rate, 2.5, scale=0.5) + np.log(mean_step)
        log_prior = log_prior + stats.norm.logpdf(mean, 0.5, (0.3 * rate) ** -0.5)
    else:
        column = rate[:, None]
        law = stats.poisson(column) if family == "poisson" else stats.expon(scale=1 / column)
        log_prior = stats.gamma.logpdf(rate, 2.5, scale=1 / 1.5)
    lower, upper = y["lower"], y["upper"]
    density = law.pmf(lower.clip(-1)) if family == "poisson" else law.pdf(lower)
    likelihood = np.where(lower == upper, density, law.sf(lower) - law.sf(upper))
    evidence = special.logsumexp(np.log(likelihood + 1e-300).sum(-1) + log_prior) + np.log(step)

    model = estimator(family, 1, **(NORMAL_PRIOR if family == "normal" else RATE_PRIOR)).fit(y)
    assert evidence - 0.3 < model.elbo_ < evidence


def test_posterior_is_scikit_learns_without_censoring():
    x = np.random.default_rng(0).normal(np.repeat([-2.0, 1.5], [120, 200]))
    ours = VBCMGaussian(weight_concentration_prior=2.0, **NORMAL_PRIOR).fit(x)
    theirs = BayesianGaussianMixture(
        n_components=2,
        weight_concentration_prior_type="dirichlet_distribution",
        weight_concentration_prior=2.0,
        reg_covar=0,
        tol=1e-13,
        max_iter=2000,
        random_state=0,
        **NORMAL_PRIOR | {"mean_prior": [0.5], "covariance_prior": [[4.0]]},
    ).fit(x[:, None])
    order = np.argsort(theirs.means_.ravel())
    names = ["weights_", "means_", "precisions_", "mean_precision_", "degrees_of_freedom_"]
    for name in [*names, "weight_concentration_"]:
        assert_allclose(getattr(ours, name), getattr(theirs, name).ravel()[order], rtol=1e-5)


def test_bound_picks_two_components():
    for seed in range(2):
        y = make_gaussian_mixture(100, random_state=seed).target
        assert np.argmax([VBCMGaussian(k).fit(y).elbo_ for k in range(1, 6)]) == 1


@pytest.mark.parametrize(("lower", "upper"), [(40, np.inf), (-np.inf, -40), (40, 41), (-41, -40)])
def test_a_limit_forty_deviations_out_gives_the_truncated_mean(lower, upper):
    # A firm prior holds the precision at 1, so the mean is the average of the filled-in values.
    prior = {"degrees_of_freedom_prior": 1e12, "covariance_prior": 1e12, "mean_prior": 0.0}
    y = make_interval_target([0.0, lower], [0.0, upper])
    model = VBCMGaussian(1, **prior).fit(y, sample_weight=[1000, 1])
    (mean,) = model.means_
    hidden = stats.truncnorm.mean(lower - mean, upper - mean, loc=mean)
    assert mean == pytest.approx(hidden / 1001.001, rel=1e-7)


def test_far_limits_give_the_truncated_means_of_rates():
    y = make_interval_target([1.0, 2000], [1.0, np.inf])
    prior = {"shape_prior": 1.0, "exposure_prior": 1.0}
    (rate,) = VBCMExponential(1, **prior).fit(y, sample_weight=[1e5, 1]).rates_
    assert rate == pytest.approx((1e5 + 1) / (1e5 + 2001), rel=1e-9)

    (rate,) = VBCMPoisson(1, **prior).fit(y, sample_weight=[1e5, 1]).rates_
    counts = np.arange(2001, 2050)
    hidden = special.softmax(stats.poisson.logpmf(counts, rate)) @ counts
    assert rate == pytest.approx((1e5 + 1 + hidden) / (1e5 + 2), rel=1e-9)
