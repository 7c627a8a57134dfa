import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import entr, logit

from censored_mixture import CensoredMixture, EMCensoredExponential, make_target
from tests.core.reference import SCIPY, log_likelihoods, mixed_sample


def test_one_exponential_by_hand():
    y = make_target([4, 1, 2, 2, 7], [1, 1, 0, 1, 0])
    model = EMCensoredExponential(1).fit(y)
    rate, reach = 3 / 16, np.exp(1.6448536 / np.sqrt(3))
    expected = [[1, 0, 1, 1], [rate, rate / np.sqrt(3), rate / reach, rate * reach]]
    assert_allclose(model.summary(level=0.9), expected, rtol=1e-4)
    assert model.bic(y) == pytest.approx(np.log(5) - 2 * (3 * np.log(rate) - 3))


def test_covariance_is_the_inverse_of_the_observed_information():
    y = mixed_sample("weibull")
    model = CensoredMixture().fit(y)
    table = model.summary()

    def log_likelihood(v):
        parts = [SCIPY["weibull"](*v[1:3]), SCIPY["weibull"](*v[3:])]
        return log_likelihoods([1 - v[0], v[0]], parts, y).sum()

    center, steps = table["estimate"].to_numpy()[1:], 1e-4 * np.eye(5)
    hessian = [
        [
            sum(s * t * log_likelihood(center + s * a + t * b) for s in (1, -1) for t in (1, -1))
            for b in steps
        ]
        for a in steps
    ]
    assert_allclose(model.covariance_[1:, 1:], np.linalg.inv(hessian) * -4e-8, rtol=1e-2, atol=1e-6)
    ends = logit(table.loc["weight[0]", ["lower", "upper"]].to_numpy())
    assert ends.mean() == pytest.approx(logit(model.weights_[0]))


def test_criteria_count_parameters_and_frequencies():
    y = mixed_sample("weibull")
    weight = np.arange(len(y)) % 3
    model = CensoredMixture().fit(y, sample_weight=weight)
    bic = 5 * np.log(weight.sum()) - 2 * model.log_likelihood_
    entropy = weight @ entr(model.predict_proba(y)).sum(axis=1)
    assert model.bic(y, sample_weight=weight) == pytest.approx(bic)
    assert model.icl(np.repeat(y, weight)) == pytest.approx(bic + 2 * entropy)
