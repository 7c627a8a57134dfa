import pickle
from datetime import timedelta
from functools import partial

import numpy as np
import pytest
import sklearn
from joblib.externals.loky.backend.reduction import dumps as loky_dumps
from numpy.testing import assert_allclose
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from censored_mixture import CensoredMixture, datasets, make_interval_target, make_target
from censored_mixture.exceptions import DataWarning
from censored_mixture.metrics import (
    bic_scorer,
    concordance_scorer,
    elbo_scorer,
    integrated_brier_scorer,
)
from censored_mixture.model_selection import FullData

SCORERS = {
    "bic": bic_scorer,
    "c": concordance_scorer,
    "brier": integrated_brier_scorer,
    "early": integrated_brier_scorer(times=[1, 2, 3]),
}

# Tied times, tied risks, and failures tied with censorings.
rng = np.random.default_rng(0)
X = rng.integers(0, 4, (150, 2)).astype(float)
lifetime, limit = np.ceil(rng.exponential(4 + 3 * X[:, 0])), rng.integers(1, 30, 150)
Y = make_target(np.minimum(lifetime, limit), lifetime <= limit)
COUNTS = rng.integers(0, 4, 150)


def regression():
    return CensoredMixture(1, covariates="scales")


@pytest.fixture(scope="module")
def model():
    return regression().fit(X, Y)


def test_agree_with_scikit_survival(model):
    peer = pytest.importorskip("sksurv.metrics")
    expected = peer.concordance_index_censored(Y["event"], Y["time"], model.predict_risk(X))[0]
    assert_allclose(concordance_scorer(model, X, Y), expected)
    times = np.array([1, 2.5, 7, 20])
    expected = peer.integrated_brier_score(Y, Y, model.predict_survival_function(X, times), times)
    assert_allclose(integrated_brier_scorer(model, X, Y, times=times), -expected)


def test_concordance_of_intervals_and_entries_counts_the_settled_pairs(model):
    lower, upper = Y["time"], np.where(Y["event"], Y["time"] + COUNTS, np.inf)
    entry, risk = lower * np.linspace(0, 0.9, 150), model.predict_risk(X)
    outlives = (lower > upper[:, None]) | ((lower == upper[:, None]) & (lower < upper))
    pairs = outlives & (entry < upper[:, None])
    expected = ((1 + np.sign(risk[:, None] - risk)) / 2)[pairs].mean()
    y = make_interval_target(lower, upper, entry=entry)
    assert_allclose(concordance_scorer(model, X, y), expected)


@pytest.mark.parametrize("scorer", SCORERS.values())
def test_weights_equal_copies(model, scorer):
    copies = np.repeat(X, COUNTS, axis=0), np.repeat(Y, COUNTS)
    scorer = pickle.loads(pickle.dumps(scorer))
    assert_allclose(scorer(model, X, Y, sample_weight=COUNTS), scorer(model, *copies))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scoring", [SCORERS["early"], SCORERS])
def test_a_search_passes_weights_to_the_scorers(routing, scoring):
    with sklearn.config_context(enable_metadata_routing=routing):
        estimator = regression().set_fit_request(sample_weight=True) if routing else regression()
        sent = pickle.loads(loky_dumps(scoring))  # as to the workers of n_jobs
        grid = {"alpha": [estimator.alpha]}
        search = GridSearchCV(estimator, grid, scoring=sent, cv=FullData(), refit=False)
        results = search.fit(X, Y, sample_weight=COUNTS).cv_results_
    fit = regression().fit(X, Y, COUNTS)
    for name, scorer in (scoring if scoring is SCORERS else {"score": scoring}).items():
        assert_allclose(results[f"mean_test_{name}"], scorer(fit, X, Y, COUNTS))


@pytest.mark.parametrize("scorer", SCORERS.values())
def test_through_a_pipeline(model, scorer):
    pipe = make_pipeline(StandardScaler(), "passthrough", make_pipeline(regression())).fit(X, Y)
    for wrapped in (pipe, FrozenEstimator(pipe), make_pipeline(FrozenEstimator(model))):
        assert_allclose(scorer(wrapped, X, Y), scorer(model, X, Y), rtol=1e-6)


def test_the_brier_scores_times_may_be_timedeltas(model):
    scorer = integrated_brier_scorer(times=[timedelta(hours=24 * n) for n in (1, 2, 3)])
    assert scorer(model, X, Y) == integrated_brier_scorer(model, X, Y, times=[1, 2, 3])


def test_a_partial_that_loses_its_weights_says_so():
    scorer = partial(integrated_brier_scorer, times=[1, 2, 3])
    with sklearn.config_context(enable_metadata_routing=True):
        estimator, params = (
            regression().set_fit_request(sample_weight=True),
            {"sample_weight": COUNTS},
        )
        with pytest.warns(DataWarning, match=r"unweighted.*integrated_brier_scorer\(times="):
            cross_validate(estimator, X, Y, scoring=scorer, cv=FullData(), params=params)


def test_with_the_target_alone():
    y = datasets.make_exponential_mixture(300, random_state=0).target
    estimator, grid = CensoredMixture(family="exponential"), {"n_components": [1, 2]}
    search = GridSearchCV(estimator, grid, scoring=SCORERS, cv=FullData(), refit="bic").fit(y)
    assert search.best_params_ == {"n_components": 2}
    assert list(search.cv_results_["mean_test_c"]) == [0.5, 0.5]
    assert np.argmax(search.cv_results_["mean_test_brier"]) == 1


def test_a_fold_without_failures_has_finite_scores(model):
    censored = ~Y["event"]
    with pytest.warns(DataWarning, match="0.5"):
        assert concordance_scorer(model, X[censored], Y[censored]) == 0.5
    assert -1 < integrated_brier_scorer(model, X[censored], Y[censored]) < 0


def test_refusals(model):
    with pytest.raises(ValueError, match="no ELBO"):
        elbo_scorer(model, X, Y)
    with pytest.raises(ValueError, match="end of follow-up at row 1"):
        integrated_brier_scorer(model, X[:2], make_target([1, 2], [1, 0]), times=[1, 2])
    with pytest.raises(ValueError, match="interval-censored at row 1"):
        integrated_brier_scorer(model, X[:2], make_interval_target([1, 1], [1, 2]))
    with pytest.raises(ValueError, match=r"entry.*row 1"):
        integrated_brier_scorer(model, X[:2], make_target([1, 2], entry=[0, 1]))
