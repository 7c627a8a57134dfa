"""The displays of residuals, forecasts and profiles."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from censored_mixture import CensoredMixture, inference, make_target
from censored_mixture.plotting import ForecastDisplay, ProfileDisplay, ResidualDisplay


@pytest.fixture(scope="module")
def exponential():
    lifetime = np.random.default_rng(0).exponential(10, 100)
    y = make_target(np.minimum(lifetime, 15), lifetime < 15)
    return CensoredMixture(1, family="exponential").fit(y), y


def test_cox_snell_residuals_stand_at_their_cumulative_hazard(exponential, drawn):
    model, y = exponential
    rate, failures = y["event"].sum() / y["time"].sum(), np.sort(y["time"][y["event"]])
    residuals, hazard = drawn(ResidualDisplay.from_estimator(model, y), "Residuals")
    assert_allclose(residuals, rate * failures, rtol=1e-6)
    assert_allclose(hazard, -np.log1p(-(np.arange(len(failures)) + 0.5) / 100))


def test_a_row_of_many_units_gets_a_quantile_residual_for_each():
    lifetime = np.ceil(np.random.default_rng(0).exponential(3, 3000))
    time, count = np.unique(lifetime, return_counts=True)
    y = make_target(time, resolution=1, rounding="up")
    model = CensoredMixture(1, family="exponential").fit(y, sample_weight=count)
    display = ResidualDisplay.from_estimator(model, y, sample_weight=count, kind="quantile")
    normal, residuals = display.points
    assert_allclose(normal, stats.norm.ppf((np.arange(3000) + 0.5) / 3000))
    assert np.abs(normal - residuals)[100:-100].max() < 0.12


def test_mean_martingale_residuals_by_label(exponential):
    model, y = exponential
    site, count = np.array(["b", "a"] * 50), 1 + np.arange(100) % 3
    display = ResidualDisplay.from_estimator(
        model, y, sample_weight=count, kind="martingale", against=site
    )
    units = pd.DataFrame({"site": site, "r": display.residuals}).loc[np.repeat(range(100), count)]
    by_site = units.groupby("site")["r"]
    assert display.categories == ["a", "b"]
    assert_allclose(display.means[1], by_site.mean())
    assert_allclose(display.means[2], by_site.agg(lambda r: 2 * np.linalg.norm(r) / len(r)))
    assert ResidualDisplay.from_estimator(model, y, kind="deviance").means is None
    with pytest.raises(ValueError, match="use kind='martingale'"):
        ResidualDisplay.from_estimator(model, y, against=site)


def test_one_horizon_gives_a_curve_and_a_few_give_bars(exponential, drawn):
    model, y = exponential
    rate, n_working = y["event"].sum() / y["time"].sum(), np.sum(~y["event"])
    display = ForecastDisplay.from_estimator(model, y, horizons=20, level=0.9, random_state=0)
    horizons, expected = drawn(display, "Expected")
    assert_allclose(expected, n_working * -np.expm1(-rate * horizons), rtol=1e-6)
    assert display.ax_.collections[0].get_label() == "90% prediction interval"

    few = display.table.iloc[[20, 5]]
    (bars,) = ForecastDisplay.from_table(few).ax_.collections
    assert_allclose(np.array(bars.get_segments())[::-1, :, 1], few[["lower", "upper"]])
    with pytest.raises(ValueError, match="pass the result of forecast_failures"):
        ForecastDisplay.from_table(few[["expected"]])


def test_the_profile_of_a_rate_is_its_likelihood(exponential):
    model, y = exponential
    display = ProfileDisplay.from_estimator(model, y, parameters=["rate[0]"], level=0.9)
    rate, deviance = display.ax_.lines[0].get_xydata().T
    n_failures, ratio = y["event"].sum(), rate * y["time"].sum() / y["event"].sum()
    # But for its limits, the curve is found only as closely as it can be seen.
    assert_allclose(deviance, 2 * n_failures * (ratio - 1 - np.log(ratio)), atol=0.02)
    curve = display.curves["rate[0]"]
    assert_allclose(curve.threshold, stats.chi2.ppf(0.9, 1))
    limits = inference.profile(model, y, level=0.9).loc["rate[0]", ["lower", "upper"]]
    assert_allclose([curve.lower, curve.upper], limits)


def test_each_profile_gets_a_panel(exponential):
    display = ProfileDisplay.from_estimator(*exponential, quantiles=[0.1, 0.5])
    assert [ax.get_xlabel() for ax in display.axes_] == [
        f"Time until {q}% have failed" for q in (10, 50)
    ]
    with pytest.raises(ValueError, match="ax has 1 axes"):
        display.plot(plt.subplots()[1])
