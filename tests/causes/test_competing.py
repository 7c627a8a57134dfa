"""Competing risks as an estimator."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from censored_mixture import CensoredMixture, CompetingRisks, make_interval_target, make_target
from censored_mixture.exceptions import IdentifiabilityWarning
from censored_mixture.inference import profile, survival_band


def two_risks(n_rows=400, seed=0, slope=0.0):
    """Return a column, times, events and causes. Only wear depends on the column."""
    rng = np.random.default_rng(seed)
    X, limit = rng.normal(size=(n_rows, 1)), rng.uniform(0, 300, n_rows)
    surge = 300 * rng.weibull(0.8, n_rows)
    wear = 100 * rng.weibull(4, n_rows) * np.exp(slope * X[:, 0])
    time = np.minimum.reduce([surge, wear, limit])
    return X, time, time < limit, np.select([time == surge, time == wear], ["surge", "wear"], None)


@pytest.fixture(scope="module")
def model():
    _, time, failed, cause = two_risks()
    return CompetingRisks().fit(make_target(time, failed, cause=cause))


def laws(model):
    return [stats.weibull_min(p["shape"], scale=p["scale"]) for p in model.params_]


def test_recorded_causes_are_separate_fits_with_the_others_censored():
    X, time, failed, cause = two_risks(slope=0.3)
    y = make_target(time, failed, cause=cause)
    model = CompetingRisks(alpha=0).fit(X, y)
    targets = [make_target(time, cause == name) for name in model.component_names_]
    alone = [CensoredMixture(1, alpha=0).fit(X, own) for own in targets]
    assert_allclose(model.log_likelihood_, sum(fit.log_likelihood_ for fit in alone))
    assert_allclose(
        model.bic(X, y), sum(f.bic(X, own) for f, own in zip(alone, targets, strict=True))
    )
    rows = ["shape[{}]", "scale[{}]", "location[{}]:x0"]
    for k, fit in enumerate(alone):
        ours = model.summary().loc[[row.format(k) for row in rows]]
        assert_allclose(ours, fit.summary().loc[[row.format(0) for row in rows]], rtol=1e-3)
    assert_allclose(
        model.without("surge").predict_quantile(X[:3]), alone[1].predict_quantile(X[:3]), rtol=1e-4
    )
    band = survival_band(model.without(0), [80], X[:1])
    assert_allclose(band, survival_band(alone[1], [80], X[:1]), rtol=1e-3)


def test_weights_are_the_average_over_the_rows():
    X, time, failed, cause = two_risks(slope=2.0)
    model = CompetingRisks().fit(X, make_target(time, failed, cause=cause))
    assert_allclose(model.weights_, model.predict_proba(X).mean(axis=0), atol=1e-4)
    assert abs(model.weights_[0] - model.distribution_.weights[0]) > 0.03
    assert model.without("surge").weights_ == pytest.approx([0, 1])


def test_an_average_weight_has_the_limits_of_a_stratified_share():
    X, cause = np.repeat([0.0, 1.0], [60, 40])[:, None], np.repeat([0, 1, 0, 1], [54, 6, 12, 28])
    y = make_target(np.ones(100), cause=cause)
    model = CompetingRisks(family="exponential", alpha=0).fit(X, y)
    row, error = model.summary().loc["weight[0]"], np.sqrt(60 * 0.9 * 0.1 + 40 * 0.3 * 0.7) / 100
    assert_allclose(row[["estimate", "std_error"]], [0.66, error], rtol=1e-3)
    limits = profile(model, X, y, parameters=["weight[0]"]).iloc[0]
    assert_allclose(limits, row[limits.index], atol=0.005)


@pytest.mark.filterwarnings("ignore::censored_mixture.exceptions.IdentifiabilityWarning")
def test_a_risk_of_known_rate_is_never_dropped_as_spare():
    life = 100 * np.random.default_rng(0).weibull(3, 200)
    model = CompetingRisks(family=["exponential", "weibull"], fixed={"rate": 0.004}).fit(life)
    assert model.params_[0] == pytest.approx({"rate": 0.004})
    first, second = CompetingRisks(shared=["scale"]).fit(life).params_
    assert first["scale"] == pytest.approx(second["scale"])


def test_risks_of_one_shape_ask_for_causes():
    life = np.random.default_rng(0).exponential([50, 100], (200, 2)).min(axis=1)
    with pytest.warns(IdentifiabilityWarning, match="Record causes"):
        CompetingRisks(family="exponential").fit(life)


def test_exponential_risks_end_in_proportion_to_their_failures():
    y = make_target(np.arange(1.0, 13), cause=[1] * 3 + [2] * 3 + [3] * 6)
    table = CompetingRisks(family="exponential").fit(y).summary()[:3]
    shares = np.array([0.25, 0.25, 0.5])
    assert_allclose(table["estimate"], shares, rtol=1e-4)
    assert_allclose(table["std_error"], np.sqrt(shares * (1 - shares) / 12), rtol=1e-3)


def test_the_probability_of_each_cause_for_every_kind_of_row(model):
    surge, wear = laws(model)
    limits = [(0, np.inf), (0, 30), (60, 110), (120, np.inf)]
    expected = [
        integrate.quad(lambda t: surge.pdf(t) * wear.sf(t), a, min(b, 400))[0]
        / (surge.sf(a) * wear.sf(a) - surge.sf(b) * wear.sf(b))
        for a, b in limits
    ]
    hazards = np.array([law.pdf(70) / law.sf(70) for law in (surge, wear)])
    lower, upper = np.transpose([*limits, (70, 70), (1, 2)])
    y = make_interval_target(lower, upper, cause=[None] * 5 + ["wear"])
    assert_allclose(model.predict_proba(y)[:, 0], [*expected, hazards[0] / hazards.sum(), 0], 1e-6)
    assert_allclose([model.weights_[0], model.predict_proba()[0, 0]], expected[0], rtol=1e-6)
    assert model.predict_proba(make_target([1e9], [0])).round(9).tolist() == [[0, 1]]


@pytest.mark.parametrize("age", [None, 90.0])
def test_samples_follow_the_incidences(model, age):
    lifetimes, causes = model.sample(20_000, conditional_after=age, random_state=0)
    found = [[np.mean((lifetimes <= t) & (causes == k)) for t in (20, 100)] for k in (0, 1)]
    (expected,) = model.predict_cumulative_incidence(times=[20, 100], conditional_after=age)
    assert_allclose(found, expected, atol=0.012)
    assert_allclose(lifetimes.mean(), model.predict_restricted_mean(conditional_after=age), 0.02)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_intervals_with_causes_in_any_unit(model, unit):
    _, time, failed, cause = two_risks()
    y = make_target(time * unit, failed, cause=cause, resolution=1e-3 * unit)
    assert_allclose(CompetingRisks().fit(y).weights_, model.weights_, rtol=1e-3)


def test_partitions_give_the_fit_in_memory(model):
    da = pytest.importorskip("dask.array")
    _, time, failed, cause = two_risks()
    codes = np.select([cause == "surge", cause == "wear"], [0, 1], np.nan)
    time, failed, codes = (da.from_array(column, 200) for column in (time, failed, codes))
    lazy = CompetingRisks().fit(make_target(time, failed, cause=codes))
    assert_allclose(lazy.log_likelihood_, model.log_likelihood_)


def test_a_model_without_a_cause_is_a_copy_that_cannot_score(model):
    reduced = pickle.loads(pickle.dumps(model.without("wear")))
    assert_allclose(reduced.distribution_.sf(500), laws(model)[0].sf(500))
    assert reduced.weights_.tolist() == [1, 0]
    assert model.weights_[1] > 0.5
    with pytest.raises(ValueError, match="cannot be scored"):
        reduced.score([5.0])
    with pytest.raises(ValueError, match="at least one cause"):
        reduced.without("surge")
    with pytest.raises(ValueError, match="rust"):
        model.without("rust")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "poisson"}, "counts can tie"),
        ({"covariates": "both"}, "no mixing weights"),
        ({"fixed": {"weight[0]": 0.3}}, "follow from their scales"),
        ({"n_components": 1}, "set n_components=2"),
        ({"shared": ["shape"], "family": ["weibull", "lognormal"]}, "only one component"),
        ({"shared": {"shape": 2}}, "list of names"),
        ({"fixed": {"shap": 2}}, r"'shap'.*shape\[0\]"),
        ({"fixed": {"shape[0]": 1, "shape[1]": 2}, "shared": "shape"}, "contradict"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(options, message):
    with pytest.raises(ValueError, match=message):
        CompetingRisks(**options).fit(make_target([1, 2, 3, 4], cause=list("abab")))


def test_a_survivor_cannot_have_a_cause():
    with pytest.raises(ValueError, match=r"not failed has a cause at row 2 \('ok'\)"):
        CompetingRisks().fit(make_target([1, 2, 3], [1, 1, 0], cause=["a", "b", "ok"]))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_contradiction_is_found_in_any_unit(unit):
    fixed = {"mu[0]": unit, "mu[1]": 2 * unit}
    with pytest.raises(ValueError, match="contradict"):
        CompetingRisks(family="normal", fixed=fixed, shared="mu").fit(unit * np.arange(9))
