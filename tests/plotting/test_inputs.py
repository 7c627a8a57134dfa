"""Covariates, pipelines, every estimator, awkward data and bad arguments."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import censored_mixture as cm
from censored_mixture import CensoredMixture, datasets, make_interval_target, make_target, plotting
from censored_mixture.inference import survival_band
from censored_mixture.plotting import SurvivalDisplay

OVER_TIME = [
    plotting.SurvivalDisplay,
    plotting.DensityDisplay,
    plotting.HazardDisplay,
    plotting.ProbabilityPlotDisplay,
    plotting.MembershipDisplay,
]


def draw_all(model, *data, **options):
    for kind in [*OVER_TIME, plotting.TraceDisplay]:
        ax = Figure().subplots()
        display = kind.from_estimator(model, *data, ax=ax, **options)
        assert (display.ax_, display.figure_) == (ax, ax.figure)
        assert ax.get_xlabel()
        assert ax.get_ylabel()
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
        assert all(np.isfinite(line.get_xdata()).all() for line in ax.lines)


def with_covariates(n_samples):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_samples, 2))
    scale = np.where(X[:, 0] + rng.logistic(size=n_samples) > 0, 10, 1) * np.exp(0.3 * X[:, 1])
    return X, make_target(scale * rng.weibull(3, n_samples))


@pytest.mark.parametrize(
    ("covariates", "n_samples", "tolerance"),
    [("weights", 2000, 1e-12), ("both", 200, 1e-12), ("both", 7000, 0.005)],
)
def test_the_curve_is_the_average_of_the_rows_curves(covariates, n_samples, tolerance):
    X, y = with_covariates(n_samples)
    count = np.arange(n_samples) % 3
    model = CensoredMixture(covariates=covariates).fit(X, y)
    display = SurvivalDisplay.from_estimator(model, X, y, sample_weight=count)
    curves = model.predict_survival_function(X, display.times)
    assert_allclose(display.survival, np.average(curves, 0, count), atol=tolerance)
    lower, upper = display.band
    assert np.all((lower <= display.survival) & (display.survival <= upper))
    assert 0.01 < np.max(upper - lower) < 0.2


def test_the_band_of_one_row_is_that_rows():
    X, y = with_covariates(200)
    model = CensoredMixture(covariates="both").fit(X, y)
    display = SurvivalDisplay.from_estimator(model, X[:1])
    _, lower, upper = survival_band(model, display.times, X[:1])
    assert_allclose(display.band, [lower[0], upper[0]], atol=1e-6)


def test_a_search_over_a_pipeline_and_two_groups_on_one_axes():
    X, y = with_covariates(200)
    table = pd.DataFrame({"batch": np.where(X[:, 0] > 0, "new", "old")})
    pipeline = make_pipeline(OneHotEncoder(sparse_output=False), CensoredMixture())
    search = GridSearchCV(pipeline, {"censoredmixture__alpha": [1.0]}, cv=2).fit(table, y)
    draw_all(search, table, y)

    _, ax = plt.subplots()
    for batch, rows in table.groupby("batch").indices.items():
        shown = SurvivalDisplay.from_estimator(search, table.iloc[rows], y[rows], name=batch, ax=ax)
        expected = survival_band(search, shown.times, table.iloc[rows[:1]]).estimate
        assert_allclose(shown.survival, expected[0])
    colours = {line.get_label(): line.get_color() for line in ax.lines}
    assert colours["new"] != colours["old"]
    assert ax.get_xlim()[1] >= y["time"].max()


def hard_cases():
    y = datasets.make_two_weibulls(100, random_state=0).target
    counts = datasets.make_poisson_mixture(random_state=0).target
    signed = datasets.make_gaussian_mixture(random_state=0).target
    one = CensoredMixture(1, family="exponential")
    return {
        "cure": (
            CensoredMixture(1, cure=True),
            make_target([1, 2, 3, 4, 50, 50], [1] * 4 + [0, 0]),
        ),
        "poisson": (CensoredMixture(family="poisson"), counts),
        "all counts zero": (CensoredMixture(1, family="poisson"), np.array([0.0] * 2000 + [1])),
        "negative": (CensoredMixture(family="normal"), signed),
        "zeros": (CensoredMixture(1), np.array([0.0, 0, 1, 2, 5])),
        "one row": (one, np.array([3.0])),
        "one interval": (one, make_interval_target([1], [10])),
        "spare": (CensoredMixture(3), np.array([1.0, 2, 3, 4, 5])),
        "mostly zeros": (one, np.array([0.0, 0, 0, 1])),
        "variational": (cm.VBCMGaussian(log_time=True), y),
        "scale": (cm.ScaleMixtureStEM(max_iter=10, random_state=0), y),
        "early": (cm.EarlyFailureLognormal(cutoff=50.0), y),
    }


@pytest.mark.filterwarnings("ignore::censored_mixture.exceptions.CensoredMixtureWarning")
@pytest.mark.parametrize("case", hard_cases())
def test_awkward_fits_are_drawn_without_warnings(case):
    model, y = hard_cases()[case]
    model.fit(y)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", cm.exceptions.CensoredMixtureWarning)
        draw_all(model, y)
        SurvivalDisplay.from_estimator(model)


def test_a_semiparametric_band_is_drawn_on_request():
    arm = datasets.make_tilted_mixture(200, random_state=0)
    model = cm.TiltedMixtureEL(n_resamples=5).fit(arm.data, arm.target)
    draw_all(model, arm.data, arm.target)
    assert SurvivalDisplay.from_estimator(model).band is None
    display = SurvivalDisplay.from_estimator(model, [[1.0]], level=0.9)
    assert_allclose(display.survival, model.components_[1].sf(display.times))
    _, lower, upper = survival_band(model, display.times, [[1.0]], level=0.9)
    assert_allclose(display.band, [lower[0], upper[0]], atol=1e-9)


def test_rows_that_are_all_censored_can_be_compared(model):
    draw_all(model, make_target([10, 20], [0, 0]))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_of_time_changes_only_the_axis(model, y, unit):
    scaled = make_target(y["time"] * unit, y["event"])
    other = CensoredMixture().fit(scaled)
    draw_all(other, scaled)
    first, second = (SurvivalDisplay.from_estimator(*fit) for fit in [(model, y), (other, scaled)])
    assert_allclose(second.times, first.times * unit, rtol=1e-4)
    assert_allclose(second.band, first.band, atol=1e-4)


def test_the_axis_is_logarithmic_where_failures_span_decades(model, y):
    assert SurvivalDisplay.from_estimator(model, y).ax_.get_xscale() == "linear"
    spread_out = np.geomspace(0.01, 1000, 50)
    other = CensoredMixture(1).fit(spread_out)
    for group in (spread_out, spread_out[-8:]):
        assert SurvivalDisplay.from_estimator(other, group).ax_.get_xscale() == "log"


@pytest.mark.parametrize("kind", OVER_TIME)
def test_a_display_can_be_drawn_again(model, y, kind):
    display = kind.from_estimator(model, y)
    first = display.ax_
    display.plot().figure_.canvas.draw()
    assert display.ax_ is not first
    assert len(display.ax_.lines) == len(first.lines)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (SurvivalDisplay, {"xscale": "logit"}, "xscale must be one of"),
        (SurvivalDisplay, {"level": 95}, "level must be"),
        (SurvivalDisplay, {"times": [1]}, "two different values"),
        (SurvivalDisplay, {"times": [0, 1], "xscale": "log"}, "not positive at row 0"),
        (SurvivalDisplay, {"sample_weight": [1, 2]}, "sample_weight"),
        (SurvivalDisplay, {"sample_weight": 0}, "Every sample_weight is zero"),
        (plotting.ProbabilityPlotDisplay, {"paper": "gamma"}, "paper must be one of"),
        (plotting.TraceDisplay, {"parameter": "rate"}, "'weight', 'shape', 'scale'"),
    ],
)
def test_bad_arguments_are_named_and_open_no_figure(model, y, kind, options, message):
    plt.close("all")
    with pytest.raises(ValueError, match=message):
        kind.from_estimator(model, y, **options)
    assert not plt.get_fignums()


@pytest.mark.parametrize("kind", [*OVER_TIME, plotting.TraceDisplay])
def test_an_unfitted_estimator_is_refused(y, kind):
    with pytest.raises(NotFittedError):
        kind.from_estimator(CensoredMixture(), y)
