"""Under truncation, a background hazard or recorded causes, the data estimate what the fit does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from sksurv.nonparametric import cumulative_incidence_competing_risks

from censored_mixture import (
    CensoredMixture,
    CompetingRisks,
    make_interval_target,
    make_target,
    plotting,
)
from censored_mixture.plotting import IncidenceDisplay, SurvivalDisplay

pytestmark = pytest.mark.filterwarnings(
    "ignore::censored_mixture.exceptions.IdentifiabilityWarning"
)


def legend_of(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def curve_of(model, y, weight=None):
    return SurvivalDisplay.from_estimator(model, y, sample_weight=weight, level=None).empirical


def two_risks(n_samples, effect=0.0):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, n_samples)
    wear, shock = (
        10 * np.exp(effect * x) * rng.weibull(4, n_samples),
        rng.exponential(15, n_samples),
    )
    time, limit = np.minimum(wear, shock), rng.uniform(0, 30, n_samples)
    cause = np.where(time > limit, None, np.where(wear < shock, "wear", "shock"))
    return x[:, None], np.minimum(time, limit), time <= limit, cause


@pytest.fixture(scope="module")
def risks():
    _, time, event, cause = two_risks(300)
    y = make_target(time, event, cause=cause)
    return CompetingRisks().fit(y), y


@pytest.mark.parametrize("width", [0, 2])
def test_right_truncation_matches_the_self_consistency_iteration(model, width):
    rng = np.random.default_rng(0)
    limit = rng.integers(3, 12, 120)
    upper = rng.integers(1, limit + 1)
    lower = np.maximum(upper - rng.integers(1, width + 1, 120), 0) if width else upper
    count = rng.uniform(0.5, 3, 120)
    y = make_interval_target(100 * lower, 100 * upper, right_truncation=100 * limit)
    curve = curve_of(model, y, count)

    days = np.arange(1, 12)
    within = (np.minimum(lower, upper - 1)[:, None] < days) & (days <= upper[:, None])
    watched = days <= limit[:, None]
    mass = np.full(len(days), 1 / len(days))
    for _ in range(3000):
        mass *= (count / (within @ mass)) @ within + (count / (watched @ mass)) @ ~watched
        mass /= mass.sum()
    expected = 1 - model.distribution_.cdf(1100) * np.cumsum(mass)
    assert_allclose(curve.at(100 * days), expected, atol=3e-4)
    assert curve.name == f"{'Turnbull' if width else 'Lynden-Bell'}, joined to the fit at 1,100"


def test_one_window_for_all_is_joined_to_the_fit_at_both_ends(model):
    curve = curve_of(model, make_target([300, 500], entry=[100, 100], right_truncation=[900, 900]))
    top, bottom = model.distribution_.sf([100, 900])
    assert_allclose(curve.at([200, 400, 900]), [top, (top + bottom) / 2, bottom])


def test_with_a_background_hazard_the_curve_is_of_net_survival(model):
    rng = np.random.default_rng(0)
    background = rng.uniform(0.05, 0.5, 20_000)
    time = np.minimum(3 * rng.weibull(0.8, 20_000), rng.exponential(1 / background))
    y = make_target(np.minimum(time, 5), time < 5, background_hazard=background)
    times = np.array([0.5, 1, 2, 4])
    assert_allclose(
        curve_of(model, y).at(times), stats.weibull_min(0.8, scale=3).sf(times), atol=0.015
    )


@pytest.mark.parametrize(
    "kind",
    [SurvivalDisplay, IncidenceDisplay, plotting.ProbabilityPlotDisplay, plotting.HazardDisplay],
)
def test_data_that_estimate_something_else_are_left_out_with_the_reason(model, kind):
    y = make_target([300, 500], entry=[100, 200], right_truncation=[600, 900])
    display = kind.from_estimator(model, y)
    assert "both entry and\nright truncation vary" in display.note
    assert display.note in legend_of(display)
    assert all(
        getattr(display, name, None) is None for name in ("empirical", "points", "histogram")
    )


def test_rounded_times_give_the_share_failed_at_the_edges_of_their_steps(model):
    curve = curve_of(model, make_target([100, 100, 200, 400], resolution=100))
    assert_allclose(curve.at([50, 150, 250, 450]), [1, 0.5, 0.25, 0])


def test_the_dead_on_arrival_are_in_the_curves_but_have_no_density():
    time = np.r_[np.zeros(20), np.random.default_rng(0).weibull(2, 80)]
    model = CensoredMixture(1, zero_inflated=True).fit(time)
    survival = SurvivalDisplay.from_estimator(model, time)
    assert_allclose([survival.survival[0], survival.empirical.at(0)], 0.8, atol=1e-6)
    density = plotting.DensityDisplay.from_estimator(model, time)
    assert_allclose(density.histogram[1].sum(), 0.8)
    assert density.density[0] == 0
    assert "Dead on arrival (20%)" in legend_of(density)
    hazard = plotting.HazardDisplay.from_estimator(model, time)
    assert_allclose(hazard.hazard[1:], hazard.component_hazards[1, 1:])


def test_incidence_is_drawn_over_aalen_johansen(risks, drawn):
    model, y = risks
    display = IncidenceDisplay.from_estimator(model, y)
    codes = (y["cause"] == "shock") + 2 * (y["cause"] == "wear")
    at, expected = cumulative_incidence_competing_risks(codes, y["time"])
    times, incidence, name = display.empirical
    assert name == "Aalen-Johansen"
    assert_allclose([np.interp(at, times, row) for row in incidence], expected[1:], atol=1e-12)

    shock, wear = (stats.weibull_min(p["shape"], scale=p["scale"]) for p in model.params_)
    time, fitted = drawn(display, "wear")[:, 200]
    assert_allclose(fitted, quad(lambda t: wear.pdf(t) * shock.sf(t), 0, time)[0], rtol=1e-6)


def test_the_band_of_a_final_incidence_is_that_of_the_weight(risks):
    model, _ = risks
    lower, upper = IncidenceDisplay.from_estimator(model, times=[1, 1000], level=0.9).band
    limits = model.summary(0.9).loc["weight[0]", ["lower", "upper"]]
    assert_allclose([lower[0, -1], upper[0, -1]], limits, rtol=1e-3)


@pytest.mark.parametrize("recording", ["masked", "inspected", "entered late"])
def test_incomplete_records_still_find_the_incidence(risks, recording):
    _, time, event, cause = two_risks(6000)
    rng = np.random.default_rng(1)
    if recording == "masked":
        y = make_target(time, event, cause=np.where(rng.random(6000) < 0.4, None, cause))
    elif recording == "inspected":
        shift = rng.integers(0, 2, 6000)
        upper = np.ceil((time + shift) / 2) * 2 - shift
        lower = np.where(event, np.maximum(upper - 2, 0), time)
        y = make_interval_target(lower, np.where(event, upper, np.inf), cause=cause)
    else:
        seen = (entry := rng.uniform(1, 4, 6000)) < time
        y = make_target(time[seen], event[seen], cause=cause[seen], entry=entry[seen])
    times, incidence, name = IncidenceDisplay.from_estimator(risks[0], y, level=None).empirical
    truth = [
        quad(lambda t: stats.expon.pdf(t, scale=15) * np.exp(-((t / 10) ** 4)), 0, end)[0]
        for end in (5, 9)
    ]
    assert_allclose(np.interp([5, 9], times, incidence[0]), truth, atol=0.03)
    assert ("unknown causes" in name) == (recording == "masked")


def test_incidence_without_recorded_causes_says_why_it_has_no_data(model, y):
    display = IncidenceDisplay.from_estimator(model, y)
    assert display.empirical is None
    assert "no cause is recorded" in display.note


def test_competing_risks_with_covariates_are_averaged_over_the_rows():
    X, time, event, cause = two_risks(300, effect=0.7)
    y = make_target(time, event, cause=cause)
    model, times = CompetingRisks().fit(X, y), np.array([2.0, 8, 14])
    expected = model.predict_cumulative_incidence(X, times).mean(axis=0)
    assert_allclose(IncidenceDisplay.from_estimator(model, X, y, times=times).incidence, expected)
    survival = model.predict_survival_function(X, times).mean(axis=0)
    assert_allclose(SurvivalDisplay.from_estimator(model, X, y, times=times).survival, survival)

    before, after = (
        model.predict_cumulative_incidence(X, times + h).mean(0) for h in (-1e-4, 1e-4)
    )
    hazards = plotting.HazardDisplay.from_estimator(model, X, y, times=times).component_hazards
    assert_allclose(hazards, (after - before) / 2e-4 / survival, rtol=1e-4)
    to_come = model.predict_proba(X).mean(axis=0)[:, None] - expected
    membership = plotting.MembershipDisplay.from_estimator(model, X, y, times=times)
    assert_allclose(membership.if_survived, to_come / survival, atol=1e-5)


def test_the_probability_plot_marks_each_point_by_its_cause(risks, drawn):
    model, y = risks
    display = plotting.ProbabilityPlotDisplay.from_estimator(model, y)
    for k, name in enumerate(model.component_names_):
        assert_allclose(
            display.points[0][display.causes[k]], np.sort(y["time"][y["cause"] == name])
        )
        times, alone = drawn(display, name)
        params = model.params_[k]
        assert_allclose(alone, stats.weibull_min.cdf(times, params["shape"], scale=params["scale"]))
        assert f"shape {params['shape']:.3g}" in display.labels[k]
