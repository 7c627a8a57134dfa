"""Slips that are easy to make, and that must not pass for data."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from censored_mixture import CensoredMixture, EMCensoredExponential, VBCMPoisson, make_target
from censored_mixture.exceptions import DataWarning, IdentifiabilityWarning
from censored_mixture.model_selection import select_n_components

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "load": RNG.normal(50, 10, 90).round(1),
        "site": RNG.integers(1, 4, 90),
        "time": RNG.exponential(100, 90),
        "event": RNG.random(90) < 0.6,
    }
)
Y = TABLE[["time", "event"]]


def fit(*data):
    return EMCensoredExponential(1).fit(*data)


@pytest.fixture
def lazy():
    with dask.config.set(scheduler="synchronous"):
        yield dd.from_pandas(TABLE, npartitions=2)


@pytest.mark.parametrize(
    ("method", "name"),
    [("quantile", "q"), ("restricted_mean", "horizon"), ("survival_function", "times")],
)
def test_a_grid_in_the_place_of_X(method, name):
    predict = getattr(fit(Y), f"predict_{method}")
    with pytest.warns(DataWarning, match=f"{name}="):
        predict([0.1, 0.9])
    with pytest.raises(ValueError, match=f"{name}="):
        predict(0.1)
    assert len(predict(Y)) == len(predict(Y["time"], [0.1])) == len(Y)


def test_a_bound_without_failures_is_not_called_remote():
    with pytest.warns(IdentifiabilityWarning):
        model = CensoredMixture(1, fixed={"shape": 2}).fit(make_target([500] * 10, [False] * 10))
    assert model.predict_quantile(q=0.1) > 500_000


def test_a_dict_keeps_categories_and_gaps():
    table = TABLE[["load", "site"]].astype({"site": "category"})
    model = fit({"load": table["load"].set_axis(table.index[::-1]), "site": table["site"]}, Y)
    pd.testing.assert_frame_equal(model.summary(), fit(table, Y).summary())
    assert_allclose(model.predict_quantile(dict(table.iloc[0])), model.predict_quantile(table[:1]))
    with pytest.raises(ValueError, match=r"missing.* row 89"):
        fit({"site": [*"ab" * 44, "a", np.nan]}, Y)


def test_a_dict_can_be_resampled():
    X, options = {"load": TABLE["load"].tolist()}, {"n_components": [1], "criterion": "cv", "cv": 2}
    found, expected = (
        select_n_components(EMCensoredExponential(), given, Y, **options).table
        for given in (X, TABLE[["load"]])
    )
    pd.testing.assert_frame_equal(found, expected)


def test_a_masked_record_is_missing():
    records = np.ma.array(TABLE[["load"]].to_records(index=False))
    records["load"][3] = np.ma.masked
    with pytest.raises(ValueError, match=r"NaN.*'load' at row 3"):
        fit(records, Y)


@pytest.mark.parametrize(
    "form", ["{},5", "1,0{}", "${}", "{}%", "{} kg", "<{}", "1/5/19{}", "19{}-01-05T10:00:00Z"]
)
def test_formatted_numbers_and_dates_are_no_levels(form):
    column = pd.DataFrame({"load": [form.format(10 + row % 12) for row in range(len(Y))]})
    with pytest.raises(ValueError, match=r"'load' is not a number at row 0.*category dtype"):
        fit(column, Y)
    assert fit(column.astype("category"), Y).scale_coef_.shape == (1, 11)


@pytest.mark.parametrize(("form", "n_levels"), [("{}A", 12), ("lot {}", 12), ("{}-99", 3)])
def test_codes_and_a_few_ranges_are_levels(form, n_levels):
    column = pd.DataFrame({"lot": [form.format(row % n_levels) for row in range(len(Y))]})
    assert fit(column, Y).scale_coef_.shape == (1, n_levels - 1)


def test_integers_among_timedeltas_are_days():
    assert make_target([2, np.timedelta64(12, "h")])["time"].tolist() == [2, 0.5]


def test_events_before_times():
    with pytest.raises(ValueError, match=r"make_target\(time, event\)"):
        make_target(TABLE["event"], TABLE["time"])


def test_flags_that_are_named_for_the_survivors():
    with pytest.warns(DataWarning, match="'censored' is read as a failure"):
        fit(np.rec.fromarrays([~TABLE["event"], TABLE["time"]], names="censored,time"))


def test_booleans_can_be_counts():
    flags = TABLE["event"]
    assert VBCMPoisson(1).fit(flags).elbo_ == VBCMPoisson(1).fit(flags.astype(int)).elbo_


@pytest.mark.filterwarnings("ignore::censored_mixture.exceptions.IdentifiabilityWarning")
@pytest.mark.parametrize("name", ["time", "event"])
def test_the_outcome_among_the_covariates(name, lazy):
    for table in (TABLE.sort_values("event"), lazy):
        with pytest.warns(DataWarning, match=f"'{name}' holds the {name}s of y"):
            fit(table[["load", name]], table[["time", "event"]])


def test_results_per_row_after_a_shuffle(lazy):
    model, shuffled = fit(TABLE[["load"]], Y), lazy.shuffle("site", shuffle_method="disk")
    with pytest.warns(DataWarning, match="will not line up"):
        model.predict_quantile(shuffled[["load"]])
    model.score(shuffled[["load"]], shuffled[["time", "event"]])
    kept = shuffled.persist()
    expected = model.predict_quantile(kept.compute()[["load"]])
    assert_allclose(model.predict_quantile(kept[["load"]]).compute(), expected)


def test_dask_where_it_cannot_go(lazy):
    with pytest.raises(ValueError, match="dict cannot hold Dask"):
        fit({"time": lazy["time"], "event": lazy["event"]})
    with pytest.raises(ValueError, match="times is a Dask collection"):
        fit(Y).predict_survival_function(times=lazy["time"])


def test_a_mistyped_event_value_is_noticed_in_partitions():
    table = pd.DataFrame({"time": np.arange(1.0, 41), "status": ["failed", "running"] * 20})
    model = CensoredMixture(1).fit(make_target(table["time"], table["status"] == "failed"))
    lazy = dd.from_pandas(table, npartitions=2)
    with pytest.warns(DataWarning, match="'faild' is not in event"):
        model.score(make_target(lazy["time"], lazy["status"], event_value="faild"))
