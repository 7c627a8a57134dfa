"""Mini-batches and streams."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError

from censored_mixture import make_target
from censored_mixture.datasets import make_gaussian_mixture
from censored_mixture.variational import VBCMExponential, VBCMGaussian
from tests.variational.helpers import FAMILIES, censored, estimator, values


@pytest.mark.parametrize("family", FAMILIES)
def test_mini_batches_from_a_random_start_reach_the_batch_bound(family):
    y = censored(family, 500)
    model = estimator(family, algorithm="stochastic", batch_size=50, init="random", random_state=0)
    batch = estimator(family).fit(y).elbo_
    assert 1.01 * batch < model.fit(y).elbo_ < batch


def test_a_step_follows_the_papers_schedule():
    model = VBCMExponential(1, priors="paper", total_samples=100, learning_offset=3)
    model.partial_fit([1.0, 3.0]).partial_fit([5.0, 7.0])
    size = (3 + 2) ** -0.6
    total = (1 - size) * 200 + size * 600
    assert model.rates_[0] == pytest.approx((2 + 100) / (1 + total))


@pytest.mark.parametrize("total_samples", [None, 10_000])
def test_a_stream_reaches_the_batch_fit_in_constant_memory(total_samples):
    y = make_gaussian_mixture(10_000, random_state=0).target
    model, sizes = VBCMGaussian(total_samples=total_samples), set()
    for batch in np.split(y, 100):
        sizes.add(len(pickle.dumps(model.partial_fit(batch))))
    assert max(sizes) - min(sizes) < 100
    table, expected = model.summary(), VBCMGaussian().fit(y).summary()
    assert_allclose(table["estimate"], expected["estimate"], rtol=0.06)
    assert_allclose(table["std_error"], expected["std_error"], rtol=0.1)


@pytest.mark.parametrize("algorithm", ["stochastic", "stream"])
def test_covariates_are_learnt_from_batches(algorithm):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 2))
    x = values("normal", rng.logistic(size=5000) < 1.5 * X[:, 0], rng)
    model = VBCMGaussian(algorithm="stochastic", init="random", random_state=0)
    if algorithm == "stochastic":
        model.fit(X, x)
    else:
        for rows in np.split(np.arange(5000), 50):
            model.partial_fit(X[rows], x[rows])
    assert_allclose(model.membership_coef_[1], [1.5, 0], atol=0.2)
    with pytest.raises(ValueError, match="no covariates"):
        model.partial_fit(None, x)


@pytest.mark.parametrize("family", FAMILIES)
def test_later_batches_may_be_one_row_or_all_censored(family):
    model = estimator(family).fit(censored(family, 1000))
    before = model.weights_
    model.partial_fit(make_target([5.0], [True])).partial_fit(make_target([3.0, 4], [0, 0]))
    assert 0 < np.abs(model.weights_ - before).max() < 0.05


def test_a_bad_batch_changes_nothing():
    model = VBCMExponential()
    with pytest.raises(ValueError, match="censored"):
        model.partial_fit(make_target([1.0], [False]))
    with pytest.raises(NotFittedError):
        model.summary()
    stored = pickle.dumps(model.partial_fit(censored("exponential", 100)))
    with pytest.raises(ValueError, match="negative"):
        model.partial_fit([-1.0])
    with pytest.raises(ValueError, match="sample_weight is zero"):
        model.partial_fit([1.0], sample_weight=[0])
    assert pickle.dumps(model) == stored
