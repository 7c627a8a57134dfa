"""The workflow with the variational and semiparametric estimators."""

import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from censored_mixture import datasets
from censored_mixture.inference import bootstrap, quantile_interval, survival_band
from censored_mixture.metrics import elbo_scorer
from censored_mixture.model_selection import FullData, select_n_components
from censored_mixture.semiparametric import ScaleMixtureStEM, TiltedMixtureEL
from censored_mixture.variational import VBCMExponential, VBCMGaussian

GAUSSIANS = datasets.make_gaussian_mixture(random_state=0)


def test_a_variational_estimator_is_chosen_by_its_elbo():
    table, best = select_n_components(VBCMGaussian(), GAUSSIANS.target, n_components=3)
    assert table.attrs["criterion"] == "elbo"
    assert (best.n_components, best.elbo_) == (2, table["elbo"].max())


@pytest.mark.parametrize("routing", [False, True])
def test_a_search_by_elbo_through_a_pipeline(routing):
    X = np.random.default_rng(0).normal(GAUSSIANS.component)[:, None]
    pipe, grid = make_pipeline(StandardScaler(), VBCMGaussian()), [1, 2]
    search = GridSearchCV(
        pipe, {"vbcmgaussian__n_components": grid}, scoring=elbo_scorer, cv=FullData(), n_jobs=2
    )
    with sklearn.config_context(enable_metadata_routing=routing):
        search.fit(X, GAUSSIANS.target)
    assert search.best_index_ == 1
    assert_allclose(search.best_score_, VBCMGaussian().fit(X, GAUSSIANS.target).elbo_)


def test_credible_limits_of_one_exponential_are_the_gamma_posterior():
    times = stats.expon.ppf(np.linspace(0.01, 0.99, 100))
    _, *limits = quantile_interval(VBCMExponential(1).fit(times), 0.1)
    rates = stats.gamma.ppf([0.975, 0.025], len(times), scale=1 / times.sum())
    assert_allclose(np.ravel(limits), -np.log(0.9) / rates, rtol=0.04)


def test_bootstrap_of_a_variational_fit():
    result = bootstrap(VBCMGaussian(), GAUSSIANS.target, n_resamples=3, random_state=0)
    assert_allclose(result.replicates[["mean[0]", "mean[1]"]], [[-3, 3]] * 3, atol=0.7)


def test_semiparametric_limits_agree_with_each_other():
    data = datasets.make_tilted_mixture(150, random_state=0)
    model = TiltedMixtureEL(n_resamples=6, random_state=0).fit(data.data, data.target)
    X = [[0.0], [1.0]]
    interval = quantile_interval(model, 0.5, X)
    assert np.all(interval.lower < interval.upper)
    assert np.all(np.diag(survival_band(model, interval.lower * 0.999, X).lower) >= 0.5)
    assert np.all(np.diag(survival_band(model, interval.lower * 1.001, X).lower) <= 0.5)


def test_components_with_fixed_roles_are_not_relabelled():
    y = datasets.make_scale_mixture(150, random_state=0).target
    result = bootstrap(ScaleMixtureStEM(), y, n_resamples=2, random_state=0)
    assert_allclose(result.replicates[["weight[0]", "scaling"]], [[0.4, 0.1]] * 2, rtol=0.4)
    with pytest.raises(ValueError, match="no parameter n_components"):
        select_n_components(ScaleMixtureStEM(), y)
