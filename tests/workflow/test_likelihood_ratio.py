import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from censored_mixture import CensoredMixture, EMCensoredExponential, datasets, make_interval_target, make_target
from censored_mixture._workflow.censoring import censoring_law
from censored_mixture._workflow.units import Units
from censored_mixture.model_selection import likelihood_ratio_test
from tests.workflow.test_simulation import late_entry_sample

Y = datasets.make_exponential_mixture(200, random_state=0).target


def run(estimator, *data, **options):
    options = {"n_resamples": 4, "random_state": 0, "progress": False} | options
    return likelihood_ratio_test(estimator, *data, **options)


def test_finds_a_second_component_but_no_third():
    second = run(EMCensoredExponential(), Y, n_components=1, n_resamples=9)
    one, two = (EMCensoredExponential(k).fit(Y).log_likelihood_ for k in (1, 2))
    assert_allclose(second.statistic, 2 * (two - one))
    assert second.pvalue == 0.1
    third = run(EMCensoredExponential(), Y, n_resamples=9)
    assert third.pvalue > 0.1
    assert third.alternative_estimator.n_components == 3


def test_counts_equal_copies_in_parallel():
    rows, counts = np.unique(Y, return_counts=True)
    weighted = run(EMCensoredExponential(1), rows, sample_weight=counts, n_jobs=2)
    assert_allclose(weighted.null_distribution, run(EMCensoredExponential(1), Y).null_distribution)


def test_a_pipeline_with_covariates():
    X = np.random.default_rng(0).normal(size=(len(Y), 2))
    result = run(make_pipeline(StandardScaler(), EMCensoredExponential(1)), X, Y)
    assert (result.pvalue, result.n_failed) == (0.2, 0)


def test_censoring_estimate_agrees_with_lifelines():
    y = late_entry_sample(200)
    weight, times = np.arange(len(y)) % 3 + 1.0, np.linspace(0, 2.5, 9)
    peer = KaplanMeierFitter().fit(y["time"], ~y["event"], entry=y["entry"], weights=weight)
    ours = censoring_law(Units.read(y, None, None).target, weight)
    assert_allclose(ours.sf(times), peer.predict(times))


def test_refusals():
    with pytest.raises(ValueError, match=r"left-censored.*row.*select_n_components"):
        run(CensoredMixture(1), make_interval_target([0, 1, 2, 5], [3, 4, 2, 6]))
    with pytest.raises(ValueError, match="over the limit"):
        run(EMCensoredExponential(1), Y, sample_weight=1e9)
