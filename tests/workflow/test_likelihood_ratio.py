import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from censored_mixture import CensoredMixture, EMCensoredExponential, datasets, make_target
from censored_mixture._workflow.censoring import censoring_law
from censored_mixture._workflow.units import Units
from censored_mixture.model_selection import likelihood_ratio_test
from censored_mixture.model_selection._likelihood_ratio import _Simulation

Y = datasets.make_exponential_mixture(200, random_state=0).target


def run(estimator, *data, **options):
    options = {"n_resamples": 4, "random_state": 0, "progress": False} | options
    return likelihood_ratio_test(estimator, *data, **options)


def simulate(model, X, y):
    return _Simulation(model.fit(X, y), Units.read(X, y, None)).draw(np.random.default_rng(1))


def late_entry_sample(n_units):
    rng = np.random.default_rng(0)
    entry = rng.uniform(0, 1, n_units) * (rng.random(n_units) < 0.7)
    lifetime, limit = 2 * rng.weibull(3, n_units), entry + rng.exponential(3, n_units)
    seen = lifetime > entry
    lifetime, limit = lifetime[seen], limit[seen]
    return make_target(np.minimum(lifetime, limit), lifetime <= limit, entry=entry[seen])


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


def test_simulated_samples_look_like_the_data():
    y = late_entry_sample(10_000)
    _, drawn, _ = simulate(CensoredMixture(1), None, y)
    for failed in (True, False):
        real, new = (data["time"][data["event"] == failed] for data in (y, drawn))
        assert_allclose(len(new), len(real), rtol=0.04)
        assert_allclose(np.quantile(new, [0.3, 0.6, 0.9]), np.quantile(real, [0.3, 0.6, 0.9]), 0.05)


def test_simulated_lifetimes_follow_their_covariates():
    X = np.tile([[0.0], [1.0]], (500, 1))
    y = np.random.default_rng(0).exponential(1 + 9 * X[:, 0])
    X, drawn, _ = simulate(CensoredMixture(1, covariates="scales"), X, y)
    assert drawn["event"].all()
    assert_allclose([drawn["time"][X[:, 0] == x].mean() for x in (0, 1)], [1, 10], rtol=0.2)


def test_cured_units_are_censored_though_the_last_time_is_a_failure():
    y = make_target(np.r_[np.linspace(0.1, 1, 30), np.full(30, 9), 9.5], np.arange(61) // 30 != 1)
    _, drawn, _ = simulate(CensoredMixture(1, family="exponential", cure=True), None, y)
    assert drawn["time"].max() <= 9.5


def test_refusals():
    with pytest.raises(ValueError, match=r"left-censored.*row.*select_n_components"):
        run(CensoredMixture(family="normal"), datasets.make_gaussian_mixture(random_state=0).target)
    with pytest.raises(ValueError, match="over the limit"):
        run(EMCensoredExponential(1), Y, sample_weight=1e9)
