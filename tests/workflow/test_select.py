import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from censored_mixture import (
    CensoredMixture,
    EMCensoredExponential,
    datasets,
    make_interval_target,
    make_target,
)
from censored_mixture.exceptions import DataWarning
from censored_mixture.model_selection import FullData, StratifiedSurvivalKFold, select_n_components

Y = datasets.make_exponential_mixture(300, random_state=0).target


def test_table_holds_each_fit_and_losers_stay_quiet():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        table, best = select_n_components(EMCensoredExponential(), Y)
    assert table.attrs["criterion"] == "bic"
    assert list(table["n_components"]) == [1, 2, 3, 4]
    assert best.n_components == 2
    n_failures = Y["event"].sum()
    one_rate = n_failures * (np.log(n_failures / Y["time"].sum()) - 1)
    assert_allclose(table.loc[0, ["bic", "aic"]], [np.log(300) - 2 * one_rate, 2 - 2 * one_rate])
    assert_allclose(table.loc[1, "icl"], best.icl(Y))


def test_the_winner_gives_its_warnings():
    with pytest.warns(DataWarning, match="time 0"):
        select_n_components(CensoredMixture(), [0.0, 1, 2, 3, 5], n_components=1)


def test_families_are_compared():
    y = datasets.make_scale_mixture(random_state=0).target
    families = ["exponential", "lognormal", ["weibull", "gamma"]]
    table, best = select_n_components(CensoredMixture(), y, n_components=2, families=families)
    assert list(table["family"]) == ["exponential"] * 2 + ["lognormal"] * 2 + ["weibull + gamma"]
    assert (best.family, best.n_components) == ("lognormal", 2)


def test_cross_validation_agrees_with_scikit_learn_through_a_pipeline():
    X = np.random.default_rng(0).normal(size=(len(Y), 1))
    pipe = make_pipeline(StandardScaler(), EMCensoredExponential())
    table, best = select_n_components(
        pipe, X, Y, n_components=2, criterion="cv", cv=KFold(3), n_jobs=2
    )
    assert_allclose(table.loc[1, "cv"], cross_val_score(pipe, X, Y, cv=KFold(3)).mean())
    assert best[-1].n_components == 2


def test_folds_split_units_so_counts_equal_copies():
    rows, counts = np.unique(make_target(np.ceil(Y["time"] * 8), Y["event"]), return_counts=True)
    options = {"n_components": 2, "criterion": "cv", "cv": 3}
    model = EMCensoredExponential()
    weighted = select_n_components(model, rows, sample_weight=counts, **options)
    copies = select_n_components(model, np.repeat(rows, counts)[::-1], **options)
    assert_frame_equal(weighted.table, copies.table)
    fractions = select_n_components(model, rows, sample_weight=counts * 0.7, **options)
    assert_allclose(fractions.table["cv"], copies.table["cv"], rtol=0.01)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (EMCensoredExponential(), {"criterion": "elbo", "n_components": 1}, "no 'elbo'"),
        (EMCensoredExponential(), {"criterion": "r2"}, "criterion must be"),
        (EMCensoredExponential(), {"families": ["gamma"]}, "no parameter family"),
        (EMCensoredExponential(), {"n_components": []}, "nothing to compare"),
        (EMCensoredExponential(), {"n_components": range(1, 10**12)}, "n_components"),
        (EMCensoredExponential(), {"criterion": "cv", "cv": 301}, "fewer folds"),
        (CensoredMixture(family=["weibull", "gamma"]), {}, "list of families"),
    ],
)
def test_bad_arguments(estimator, options, message):
    with pytest.raises(ValueError, match=message):
        select_n_components(estimator, Y, **options)


@pytest.mark.parametrize("shuffle", [True, False])
def test_stratified_folds_share_each_kind_evenly(shuffle):
    kind = np.repeat(np.arange(4), [3, 7, 4, 87])
    y = make_interval_target(np.take([1, np.nan, 1, 1], kind), np.take([1, 2, 2, np.inf], kind))
    splits = list(StratifiedSurvivalKFold(5, shuffle=shuffle).split(np.ones((101, 2)), y))
    counts = np.array([np.bincount(kind[test], minlength=4) for _, test in splits])
    assert np.ptp(counts, axis=0).max() == np.ptp(counts[:, :3].sum(axis=1)) == 1
    assert_array_equal(np.sort(np.concatenate([test for _, test in splits])), np.arange(101))
    assert all(len(np.union1d(*split)) == sum(map(len, split)) == 101 for split in splits)


def test_splitters_take_the_target_alone():
    for cv in (StratifiedSurvivalKFold(3), FullData()):
        scores = cross_val_score(EMCensoredExponential(1), Y, cv=cv)
        assert np.isfinite(scores).sum() == cv.get_n_splits()
        assert type(cv).__name__ in repr(cv)
