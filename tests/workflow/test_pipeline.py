"""Memberships as features, and the Pipeline that forwards a mixture's methods."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from censored_mixture import CensoredMixture, EMCensoredExponential, make_target
from censored_mixture.exceptions import DataWarning
from censored_mixture.pipeline import Pipeline, make_pipeline

rng = np.random.default_rng(0)
IS_LONG = rng.random(200) < 0.5
X = pd.DataFrame({"load": rng.normal(IS_LONG)}, index=np.arange(200)[::-1])
Y = make_target(rng.exponential(np.where(IS_LONG, 100, 1)), rng.random(200) < 0.9)


def test_features_come_from_the_covariates_alone():
    model = EMCensoredExponential().set_output(transform="pandas")
    features = model.fit_transform(X, Y)
    log_odds = model.membership_intercept_ + X.to_numpy() @ model.membership_coef_.T
    assert_allclose(features, softmax(log_odds, axis=1))
    assert list(features) == ["emcensoredexponential0", "emcensoredexponential1"]
    assert features.index.equals(X.index)
    assert features.equals(model.transform(X))
    assert isinstance(model.predict_proba(X), np.ndarray)
    with pytest.raises(ValueError, match="cannot leak"):
        model.transform(Y)


def test_features_from_lifetimes_serve_a_later_step():
    table = pd.DataFrame(Y).assign(other=1.0)
    columns = make_column_transformer((EMCensoredExponential(), ["time", "event"]))
    classifier = make_pipeline(columns, LogisticRegression()).fit(table, IS_LONG)
    assert_allclose(classifier[0].transform(table), EMCensoredExponential().fit(Y).predict_proba(Y))
    assert len(classifier[0].get_feature_names_out()) == 2
    assert not hasattr(classifier, "summary")


def test_features_that_cannot_vary_warn():
    with pytest.warns(DataWarning, match="same in every row"):
        EMCensoredExponential(covariates="scales").fit_transform(X, Y)


@pytest.mark.parametrize("last", ["mixture", "search", "frozen"])
def test_a_pipeline_forwards_to_its_mixture(last):
    scaled = StandardScaler().fit_transform(X)
    model = CensoredMixture(1).fit(scaled, Y)
    steps = {
        "mixture": clone(model),
        "search": GridSearchCV(model, {"verbose": [0]}, cv=2),
        "frozen": FrozenEstimator(model),
    }
    pipeline = clone(make_pipeline(StandardScaler(), steps[last])).fit(X, Y)
    pipeline = pickle.loads(pickle.dumps(pipeline))
    assert isinstance(pipeline[:1], Pipeline)
    for name in filter(lambda name: name.startswith("predict_"), vars(Pipeline)):
        arguments = () if name == "predict_risk" else (0.5,)
        expected = getattr(model, name)(scaled, *arguments)
        assert_allclose(getattr(pipeline, name)(X, *arguments), expected, err_msg=name)
    assert_allclose(pipeline.predict_quantile(q=0.1), model.predict_quantile(q=0.1))
    assert_allclose(pipeline.summary(0.9), model.summary(0.9))
    assert_allclose(pipeline.score_samples(X, Y), model.score_samples(scaled, Y))
    assert pipeline.bic(X, Y) == pytest.approx(model.bic(scaled, Y))
    assert_array_equal(
        pipeline.sample(200, X, random_state=0), model.sample(200, scaled, random_state=0)
    )


def test_an_unfitted_pipeline_says_so():
    with pytest.raises(NotFittedError):
        make_pipeline(StandardScaler(), CensoredMixture()).summary()


def test_a_sparse_encoder_before_the_mixture():
    sites = pd.DataFrame({"site": np.where(X["load"] > 0.5, "north", "south")})
    from_sparse, from_dense = (
        make_pipeline(OneHotEncoder(sparse_output=flag), EMCensoredExponential()).fit(sites, Y)
        for flag in (True, False)
    )
    assert_allclose(from_sparse.predict_quantile(sites), from_dense.predict_quantile(sites))
    assert from_sparse.summary().index[-1] == "membership[1]:site_south"
