"""Posterior predictives and credible intervals, against SciPy and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from censored_mixture import make_interval_target
from censored_mixture.inference import survival_band
from censored_mixture.variational._predictive import NegativeBinomial, StudentT
from tests.variational.helpers import FAMILIES, censored, estimator

X = np.array([1.0, 2, 2, 4, 7])
# Under the paper's priors.
STRENGTH, SHAPE = 5.001, 3.5
MEAN = X.sum() / STRENGTH
RATE = 1 + (X @ X - STRENGTH * MEAN**2) / 2
PREDICTIVES = {
    "normal": stats.t(2 * SHAPE, MEAN, np.sqrt(RATE * (STRENGTH + 1) / (SHAPE * STRENGTH))),
    "exponential": stats.lomax(7, scale=17),
    "poisson": stats.nbinom(17, 6 / 7),
}
POSTERIORS = {
    "normal": {
        "mean[0]": stats.t(2 * SHAPE, MEAN, np.sqrt(RATE / (SHAPE * STRENGTH))),
        "precision[0]": stats.gamma(SHAPE, scale=1 / RATE),
    },
    "exponential": {"rate[0]": stats.gamma(7, scale=1 / 17)},
    "poisson": {"rate[0]": stats.gamma(17, scale=1 / 6)},
}


@pytest.mark.parametrize("family", PREDICTIVES)
def test_scores_and_curves_use_the_exact_predictive(family):
    model, law = estimator(family, 1, priors="paper").fit(X), PREDICTIVES[family]
    times, q = np.array([0.0, 1, 3, 10, 40]), [0.01, 0.5, 0.9]
    log_density = law.logpmf if family == "poisson" else law.logpdf
    assert_allclose(model.score_samples(times), log_density(times))
    assert_allclose(model.predict_survival_function(times=times)[0], law.sf(times))
    assert_allclose(model.predict_quantile(q=q)[0], law.ppf(q))
    assert_allclose(model.score(make_interval_target([1], [4])), np.log(law.cdf(4) - law.cdf(1)))
    assert model.distribution_.mean() == pytest.approx(law.mean())
    draws, _ = model.sample(20_000, random_state=0)
    assert np.mean(draws <= 3) == pytest.approx(law.cdf(3), abs=0.015)


def test_log_time_is_the_normal_model_of_the_logarithms():
    model, law = estimator("lognormal", 1, priors="paper").fit(np.exp(X)), PREDICTIVES["normal"]
    assert_allclose(model.score_samples(np.exp(X)), law.logpdf(X) - X)
    assert_allclose(model.distribution_.cdf([-1, 0, np.e, np.inf]), [0, 0, law.cdf(1), 1])
    assert model.components_[0].ppf(0.1) == pytest.approx(np.exp(law.ppf(0.1)))
    assert model.distribution_.mean() == np.inf


@pytest.mark.parametrize(("df", "z"), [(1e7, 40.0), (1e4, 45.0), (300.0, 1e3)])
def test_student_tail_beyond_underflow(df, z):
    law, at_limit = StudentT(df, 0.0, 1.0), stats.t.logpdf(z, df)
    ratio, _ = integrate.quad(lambda x: np.exp(stats.t.logpdf(x, df) - at_limit), z, 1.2 * z)
    assert law.logsf(z) == pytest.approx(at_limit + np.log(ratio), abs=1e-6)
    assert law.logcdf(-z) == law.logsf(z)


def test_negative_binomial_tails_beyond_underflow():
    log_mass = stats.nbinom.logpmf(np.arange(9000), 2e5, 100 / 101)
    law = NegativeBinomial(2e5, 100.0)
    assert law.logsf(5000) == pytest.approx(special.logsumexp(log_mass[5001:]), abs=1e-7)
    assert law.logcdf(100) == pytest.approx(special.logsumexp(log_mass[:101]), abs=1e-7)


@pytest.mark.parametrize("family", POSTERIORS)
def test_summary_gives_the_posteriors_quantiles(family):
    table = estimator(family, 1, priors="paper").fit(X).summary(level=0.9)
    assert table.loc["weight[0]"].tolist() == [1, 0, 1, 1]
    for name, law in POSTERIORS[family].items():
        assert_allclose(table.loc[name], [law.mean(), law.std(), *law.interval(0.9)])


@pytest.mark.parametrize("family", FAMILIES)
def test_hidden_groups_widen_the_dirichlet_and_the_likelihood_is_the_scores_sum(family):
    y = censored(family, 200)
    model = estimator(family).fit(y)
    law, row = stats.beta(*model.weight_concentration_), model.summary().loc["weight[0]"]
    assert row["estimate"] == pytest.approx(law.mean())
    assert 1 < row["std_error"] / law.std() < 1.5
    assert model.log_likelihood_ == pytest.approx(model.score_samples(y).sum())


def test_band_holds_the_posteriors_quantiles():
    model = estimator("exponential", 1, priors="paper").fit(X)
    band = survival_band(model, times=[0.0, 2.0], level=0.8)
    expected = np.exp(-2 * POSTERIORS["exponential"]["rate[0]"].ppf([0.9, 0.1]))
    assert_allclose([band.lower[0], band.upper[0]], np.c_[[1, 1], expected], atol=0.03)
