"""The generalised gamma, Gompertz and threshold families, and the gamma's tails."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from censored_mixture import CensoredMixture, CompetingRisks, make_target
from censored_mixture._data.rows import Kind
from censored_mixture._data.terms import pairs
from censored_mixture.distributions._parametric import distribution_of
from censored_mixture.exceptions import IdentifiabilityWarning
from censored_mixture.families import as_family


def gengamma(mu, sigma, q):
    if q == 0:
        return stats.lognorm(sigma, scale=np.exp(mu))
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q * q) ** (sigma / q))


SCIPY = {
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "gengamma": gengamma,
    "gompertz": lambda shape, rate: stats.gompertz(rate / shape, scale=1 / shape),
    "weibull3": lambda shape, scale, start: stats.weibull_min(shape, start, scale),
    "lognormal3": lambda mu, sigma, start: stats.lognorm(sigma, start, np.exp(mu)),
}
CASES = [
    *[("gamma", (shape, 5 / shape)) for shape in (0.05, 1.5, 25.0, 400.0)],
    *[("gengamma", (1.5, 0.3, q)) for q in (-2.5, -0.4, -0.02, 0.0, 0.025, 0.04, 1.0, 6.0)],
    *[("gompertz", (shape, 0.1)) for shape in (0.4, 0.003, 1e-4)],
    ("weibull3", (1.7, 4.0, 2.2)),
    ("weibull3", (0.6, 4.0, 2.2)),
    ("lognormal3", (1.0, 0.6, 2.2)),
]
TIMES = np.array([1, 2.5, 4, 4.6, 5.2, 7, 12])


def ours(name, *params):
    family = as_family(name)
    return distribution_of(family, family.from_params(params))


@pytest.mark.parametrize(("name", "params"), CASES)
def test_distributions_match_scipy(name, params):
    mine, theirs, levels = ours(name, *params), SCIPY[name](*params), [0, 1e-6, 0.3, 0.99, 1]
    for function in ("pdf", "sf", "cdf"):
        assert_allclose(getattr(mine, function)(TIMES), getattr(theirs, function)(TIMES), rtol=1e-9)
    assert_allclose(mine.hazard(4.6), theirs.pdf(4.6) / theirs.sf(4.6))
    assert_allclose(mine.ppf(levels), theirs.ppf(levels))
    last = 99 if theirs.sf(1e6) else 25  # in log time; SciPy overflows far into a light tail
    area = integrate.quad(
        lambda y: np.exp(y + theirs.logsf(np.exp(y))), -25, last, points=[0, 1, 2, 4]
    )
    assert mine.mean() == pytest.approx(area[0], rel=1e-6)


@pytest.mark.parametrize("kind", [Kind.EXACT, Kind.RIGHT, Kind.LEFT])
@pytest.mark.parametrize(
    ("name", "params"), [*CASES, ("gompertz", (-0.3, 0.2)), ("gompertz", (0.0, 0.2))]
)
def test_derivatives_match_finite_differences(name, params, kind):
    family, times, step = as_family(name), TIMES[1:-2], 1e-6
    theta = np.array(family.from_params(params))
    with np.errstate(all="ignore"):
        here = family._terms(kind, times, np.log(times), theta, 2)
        moved = [
            [family._terms(kind, times, np.log(times), theta + s * unit, 1) for s in (step, -step)]
            for unit in np.eye(len(theta))
        ]
    for first, (up, down) in zip(here.first, moved, strict=True):
        assert_allclose(first, (up.value - down.value) / (2 * step), rtol=1e-6, atol=1e-6)
    for second, (i, j) in zip(here.second, pairs(len(theta)), strict=True):
        up, down = moved[j]
        expected = (up.first[i] - down.first[i]) / (2 * step) + here.first[i] * here.first[j]
        assert_allclose(second, expected, rtol=1e-5, atol=1e-5)


def test_gamma_tails_keep_their_digits_for_every_shape():
    shape = np.geomspace(0.01, 1e4, 60)[:, None]
    levels = np.r_[1e-200, 1e-30, np.geomspace(1e-8, 0.5, 30)]
    x = np.c_[special.gammaincinv(shape, levels), special.gammainccinv(shape, levels)] + 1e-250
    gamma = as_family("gamma")
    for shapes in (shape, shape + 0 * x):  # one for all rows, and one for each
        theta = gamma.from_params((shapes, 1.0))
        assert_allclose(np.exp(gamma.log_survival(x, theta)), special.gammaincc(shape, x), 5e-11)
        assert_allclose(np.exp(gamma.log_cdf(x, theta)), special.gammainc(shape, x), 5e-11)


@pytest.mark.parametrize("q", [-2e-3, -9e-4, -1e-7, 1e-12, 1e-5, 9e-4])
def test_the_generalised_gamma_is_smooth_through_the_lognormal(q):
    mine, w = ours("gengamma", 0.0, 1.0, q), np.array([-6.0, -1, 0, 0.5, 6])
    edgeworth = stats.norm.cdf(w) + q * stats.norm.pdf(w) * (w * w + 2) / 6
    assert_allclose(mine.cdf(np.exp(w)), edgeworth, atol=q * q + 1e-13)
    assert_allclose(np.log(mine.ppf(mine.cdf(np.exp(w)))), w, atol=1e-6)
    assert mine.mean() == pytest.approx(np.exp(0.5 - 2 * q / 3), rel=2 * q * q + 1e-13)


# Each family, the one within it, and the parameters of an early and a late population.
POPULATIONS = {
    "gengamma": ("lognormal", (1.0, 0.5, -0.5), (4.0, 0.3, 1.5)),
    "gompertz": ("exponential", (0.2, 0.3), (0.15, 1e-4)),
    "weibull3": ("weibull", (2.0, 10.0, 5.0), (2.5, 20.0, 40.0)),
    "lognormal3": ("lognormal", (1.0, 0.5, 5.0), (2.0, 0.7, 40.0)),
}


def censored(life, rng, unit=1.0):
    limit = rng.uniform(0, 200, len(life))
    return make_target(unit * np.minimum(life, limit), life <= limit)


def log_likelihood(laws, weights, y):
    terms = [np.where(y["event"], law.pdf(y["time"]), law.sf(y["time"])) for law in laws]
    return np.log(np.dot(weights, terms)).sum()


@pytest.mark.parametrize("name", POPULATIONS)
def test_a_mixture_is_recovered(name):
    rng, (simpler, *truth) = np.random.default_rng(0), POPULATIONS[name]
    laws = [SCIPY[name](*params) for params in truth]
    y = censored(np.concatenate([law.rvs(400, random_state=rng) for law in laws]), rng)
    model = CensoredMixture(family=name).fit(y)
    fitted = [SCIPY[name](*params.values()) for params in model.params_]
    assert model.log_likelihood_ == pytest.approx(log_likelihood(fitted, model.weights_, y))
    # Twice the gain over the truth is chi-squared, on at most 7 degrees of freedom.
    assert 0 < model.log_likelihood_ - log_likelihood(laws, [0.5, 0.5], y) < 10
    assert model.log_likelihood_ > CensoredMixture(family=simpler).fit(y).log_likelihood_


@pytest.mark.parametrize("name", POPULATIONS)
def test_regressions_do_not_depend_on_the_time_unit(name):
    rng = np.random.default_rng(0)
    life, X = SCIPY[name](*POPULATIONS[name][2]).rvs(200, random_state=rng), rng.random((200, 1))
    model, curves = CensoredMixture(1, family=name, covariates={"scales": [0], "shapes": [0]}), []
    for unit in (1e-9, 1e9):
        model.fit(X, censored(life, np.random.default_rng(1), unit))
        curves.append(model.predict_survival_function(X[:3], times=unit * np.array([45, 60])))
    assert_allclose(*curves, rtol=1e-4)


def test_a_negative_gompertz_shape_leaves_units_that_never_fail():
    rng = np.random.default_rng(0)
    exposure = rng.exponential(size=3000)  # of the hazard 0.1 exp(-0.1 t), whose total is 1
    life = np.where(exposure < 1, -10 * np.log1p(-np.minimum(exposure, 1 - 1e-12)), np.inf)
    model = CensoredMixture(1, family="gompertz").fit(censored(life, rng))
    law = model.distribution_
    assert model.params_[0] == pytest.approx({"shape": -0.1, "rate": 0.1}, rel=0.1)
    assert_allclose(law.sf([1e300, np.inf]), np.exp(-1), atol=0.02)
    assert law.mean() == law.ppf(0.7) == np.inf
    assert np.isinf(law.rvs(3000, random_state=0)).mean() == pytest.approx(np.exp(-1), abs=0.04)


def test_a_distant_threshold_is_found_on_more_rows_than_the_summary_has():
    life = 1000 + 10 * np.random.default_rng(0).weibull(1.3, 20_000)
    model = CensoredMixture(1, family="weibull3").fit(life)
    assert model.params_[0] == pytest.approx({"shape": 1.3, "scale": 10, "threshold": 1000}, 0.02)
    assert life.min() - 0.05 < model.params_[0]["threshold"] < life.min()


def test_a_threshold_without_a_maximum_stops_short_of_the_first_failure():
    life = np.sort(100 + 10 * np.random.default_rng(0).weibull(0.6, 300))
    with pytest.warns(IdentifiabilityWarning, match="all the way to a failure"):
        (params,) = CensoredMixture(1, family="weibull3").fit(life).params_
    assert 0.005 < (life[0] - params["threshold"]) / (life[1] - life[0]) < 0.101
    assert params["shape"] == pytest.approx(0.6, rel=0.1)


def test_a_threshold_of_zero_is_the_simpler_fit_and_says_so():
    life = stats.gamma(2).rvs(200, random_state=0) ** -0.1 * 50
    life = life.max() + 1 - life  # skewed to the left, as no lognormal is
    with pytest.warns(IdentifiabilityWarning, match="ends on its bound of 0"):
        model = CensoredMixture(1, family="lognormal3").fit(life)
    expected = {"mu": np.log(life).mean(), "sigma": np.log(life).std(), "threshold": 0}
    assert model.params_[0] == pytest.approx(expected)


def test_a_threshold_fixed_after_a_failure_is_refused():
    with pytest.raises(ValueError, match="failed by time 20, but the threshold is fixed at 50"):
        CensoredMixture(1, family="weibull3", fixed={"threshold": 50}).fit([20, 60, 70, 90])


def test_a_maximum_on_the_cusp_at_an_inspection_is_reached():
    life = 10 + 20 * np.random.default_rng(2).weibull(0.7, 200)
    y = make_target(life // 5 * 5, resolution=5, rounding="down")
    with pytest.warns(IdentifiabilityWarning, match="to an inspection"):
        model = CensoredMixture(1, family="weibull3").fit(y)
    known = CensoredMixture(1, family="weibull3", fixed={"threshold": 10}).fit(y)
    assert model.converged_
    assert model.params_[0] == pytest.approx(known.params_[0], rel=1e-4)


def test_a_spike_at_a_late_failure_does_not_outrank_a_true_maximum():
    rng = np.random.default_rng(1)
    life = np.minimum(10 + 100 * rng.weibull(1.8, 200), 90 * rng.weibull(5, 200))
    limit = rng.uniform(20, 300, 200)
    y = make_target(np.minimum(life, limit), life < limit)
    early, _ = CompetingRisks(family=["weibull3", "weibull"]).fit(y).params_
    assert early["shape"] > 1.5
    assert early["threshold"] == pytest.approx(10, abs=5)
