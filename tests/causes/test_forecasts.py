"""Incidences, restricted means and conditional samples of every estimator."""

import warnings
from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

from censored_mixture import CensoredMixture, make_target
from censored_mixture.exceptions import IdentifiabilityWarning
from tests.estimators.catalogue import ESTIMATORS, name_of, two_groups


@pytest.fixture(scope="module", params=ESTIMATORS, ids=name_of)
def fitted(request):
    X, y = two_groups()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return clone(request.param).fit(X, y), X[:2]


def test_forecasts_after_an_age_agree_with_the_survival_curve(fitted):
    model, X = fitted
    given = {"conditional_after": [3.0, 100.0]}
    survival = model.predict_survival_function(X, (np.arange(3000) + 0.5) / 10, **given)
    means = model.predict_restricted_mean(X, 300, **given)
    assert_allclose(means, survival.sum(axis=1) / 10, rtol=1e-4)
    incidence = model.predict_cumulative_incidence(X, [150.05], **given)[..., 0]
    assert_allclose(incidence.sum(axis=1), 1 - survival[:, 1500])
    assert_allclose(model.predict_cumulative_incidence(X, **given)[1](150.05), incidence[1])
    lives, labels = model.sample(2000, X[:1], conditional_after=3.0, random_state=0)
    shares = np.bincount(labels[lives <= 150.05], minlength=len(model.weights_)) / 2000
    assert_allclose(shares, incidence[0], atol=0.04)


def test_timedeltas_are_days_in_every_argument():
    model = CensoredMixture(1, fixed={"scale": timedelta(hours=240)}).fit([4.0, 9.0, 15.0])
    assert_allclose(model.params_[0]["scale"], 10)
    hours, missing = np.timedelta64(48, "h"), np.timedelta64("NaT", "h")
    for predict in (model.predict_restricted_mean, model.predict_cumulative_incidence):
        found = predict(None, hours, conditional_after=timedelta(hours=12))
        assert_allclose(found, predict(None, 2, conditional_after=0.5))
        with pytest.raises(ValueError, match="missing"):
            predict(None, missing)
        assert not predict(None, []).size


def test_only_a_quantile_far_beyond_the_data_warns():
    y, counts = make_target([1, 30, 900, 1000], [1, 1, 1, 0]), [1, 1, 1, 500]
    with pytest.warns(IdentifiabilityWarning, match="times as late as the data"):
        CensoredMixture(1).fit(y, sample_weight=counts).predict_quantile(q=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model = CensoredMixture(1, fixed={"shape": 1}).fit(y, sample_weight=counts)
        assert model.predict_quantile(q=0.5) > 100_000


def test_the_hazard_of_zero_inflated_counts():
    model = CensoredMixture(1, family="poisson", zero_inflated=True).fit([0] * 5 + [1, 2, 3, 3, 5])
    masses = model.weights_[1] * stats.poisson.pmf([0, 1], model.params_[1]["rate"])
    assert_allclose(model.predict_hazard_function(times=[0, 1]), [[0.5, masses[1] / 0.5]], 1e-4)
