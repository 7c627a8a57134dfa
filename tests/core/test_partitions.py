"""Rows of Dask collections stay paired, and the sample misses no group."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from censored_mixture import CensoredMixture, make_target
from censored_mixture._data import partitions as _partitions
from censored_mixture._lazy import partitions
from censored_mixture.exceptions import DataWarning

rng = np.random.default_rng(0)
LOAD = rng.normal(size=600)
TABLE = pd.DataFrame({"load": LOAD, "time": rng.exponential(np.exp(LOAD))}).assign(
    event=rng.random(600) < 0.8, count=1 + (LOAD > 0) * 5, key=rng.integers(40, size=600)
)


@pytest.fixture(autouse=True)
def _no_threads():
    with dask.config.set(scheduler="synchronous"):
        yield


@pytest.fixture(scope="module")
def parquet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    dd.from_pandas(TABLE, npartitions=4).to_parquet(folder)
    return dd.read_parquet(folder)


def arguments(table):
    return table[["load"]], make_target(table["time"], table["event"]), table["count"]


def regression():
    return CensoredMixture(1, family="exponential")


@pytest.fixture(scope="module")
def model():
    return regression().fit(*arguments(TABLE))


@pytest.mark.parametrize(
    "rearranged",
    [
        lambda table: table,
        lambda table: table.shuffle("key", shuffle_method="disk"),
        lambda table: table.merge(dd.from_dict({"key": range(40)}, 3), on="key", broadcast=False),
    ],
    ids=["parquet", "shuffle", "merge"],
)
def test_rows_stay_paired(parquet, model, rearranged):
    table, expected = rearranged(parquet), model.score(*arguments(TABLE))
    with dask.config.set(scheduler="threads"):  # on which a shuffle's order varies
        assert model.score(*arguments(table)) == pytest.approx(expected)
        alone = model.score(table[["time", "event"]], sample_weight=table["count"])
    assert alone == pytest.approx(model.score(None, *arguments(TABLE)[1:]))


def test_only_the_columns_in_use_are_read(parquet):
    (piece, *_) = partitions({"y": parquet[["time", "event"]], "sample_weight": parquet["count"]})
    results = dask.get(dict(piece.dask), list(piece.dask))
    read = {name for part in results if isinstance(part, pd.DataFrame) for name in part}
    assert {"time", "event"} <= read <= {"time", "event", "count"}


def test_partitions_of_other_sizes_are_cut_alike(parquet, model):
    X, y, weight = arguments(parquet)
    lazy = regression().fit(X.to_dask_array(), y, da.from_array(TABLE["count"].values, chunks=250))
    assert_allclose(lazy.scale_coef_, model.scale_coef_, rtol=1e-6)
    with pytest.raises(ValueError, match="lengths differ"):
        model.score(X, y, weight.partitions[:2])


def test_rows_that_cannot_be_paired_are_refused(parquet, model):
    shuffled = parquet.shuffle("key", shuffle_method="disk")
    X, y, _ = arguments(shuffled)
    with pytest.raises(ValueError, match="same shuffle"):
        model.score(X.persist(), y)
    backwards = parquet.map_partitions(lambda part: part[::-1])
    with pytest.raises(ValueError, match="same index in different orders"):
        model.score(backwards[["load"]], parquet[["time", "event"]])


def test_a_lazy_prediction_outlasts_a_refit(parquet):
    model, times = regression().fit(*arguments(TABLE)), np.array([1.0])
    lazy = model.predict_survival_function(parquet[["load"]], times)
    expected = model.predict_survival_function(TABLE[["load"]], times)
    model.fit(TABLE[["load"]], 100 * TABLE["time"])
    times *= 2
    assert_array_equal(lazy.compute(), expected)


def test_every_field_with_a_partition_without_failures():
    table = pd.DataFrame({"time": [1, 2, 3, 4], "status": [1, 1, 2, 2], "mode": [None] * 3 + ["a"]})

    def target(table):
        options = {"event_value": 2, "resolution": 0.5, "rounding": "up", "right_truncation": 9}
        return make_target(table["time"], table["status"], cause=table["mode"], **options)

    assert target(dd.from_pandas(table, npartitions=2)).compute().tolist() == target(table).tolist()


def test_events_in_place_of_lifetimes_are_noticed(parquet):
    with pytest.raises(ValueError, match=r"make_target\(time, event\)"):
        regression().fit(parquet["time"], parquet["event"].astype(int))
    with pytest.warns(DataWarning, match="only 0 and 1"):
        regression().fit(parquet[["load"]], parquet["event"].astype(int))


def test_other_columns_of_y_warn_once(parquet):
    with pytest.warns(DataWarning, match="'load', 'count', 'key'") as told:
        regression().fit(parquet)
    assert len(told) == 1


def test_the_sample_sees_stations_logged_in_turn_and_a_rare_group(monkeypatch):
    monkeypatch.setattr(_partitions, "_SAMPLE_ROWS", 2000)
    station = np.arange(20_000) % 10
    time = np.random.default_rng(0).weibull(2, 20_000) + 1
    time[:3] = 1e-3
    X, y = (da.from_array(x, chunks=5000) for x in (np.eye(10)[station], time))
    sample = regression()._read_training_data(X, y, None).in_memory
    (rows,), (pooled,) = sample.groups, sample.without_covariates().groups
    assert_allclose((rows.covariates > 0) @ rows.weight, 2000, rtol=0.25)
    assert pooled.weight[pooled.time < 0.01].sum() == 3
