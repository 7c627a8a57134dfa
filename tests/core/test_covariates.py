import numpy as np
import pandas as pd
import pytest
from lifelines import WeibullAFTFitter
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from censored_mixture import CensoredMixture, datasets, make_target
from censored_mixture.exceptions import IdentifiabilityWarning


def regression(n_samples, seed=0, slopes=(0.0, 0.0)):
    """Two Weibulls, with `dose` on the membership and `age` on the scales."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"dose": rng.normal(5, 2, n_samples), "age": rng.normal(50, 10, n_samples)})
    late = rng.random(n_samples) < expit(0.6 * (X["dose"] - 5))
    log_scale = np.where(late, 5, 0) + np.where(late, *slopes[::-1]) * (X["age"] - 50)
    return X, make_target(np.exp(log_scale) * rng.weibull(4, n_samples)), late


def test_one_component_matches_lifelines():
    X, y = datasets.load_rossi(return_X_y=True)
    theirs = WeibullAFTFitter().fit(X.assign(time=y["time"], event=y["event"]), "time", "event")
    model = CensoredMixture(1, covariates="scales", alpha=0).fit(X, y)
    assert model.log_likelihood_ == pytest.approx(theirs.log_likelihood_)
    table, expected = model.summary(), theirs.summary.loc["lambda_"]
    for name in [*X, "Intercept"]:
        row = table.loc[f"location[0]:{name.lower()}", ["estimate", "std_error"]]
        assert_allclose(row, expected.loc[name, ["coef", "se(coef)"]].astype(float), rtol=2e-3)
    survival = theirs.predict_survival_function(X, times=[10, 40], conditional_after=X["age"])
    ours = model.predict_survival_function(X, [10, 40], conditional_after=X["age"])
    assert_allclose(ours, survival.T, atol=1e-4)
    assert_allclose(model.predict_quantile(X), theirs.predict_median(X), rtol=1e-3)


def test_separate_groups_give_logistic_regression():
    X, y, late = regression(400)
    model = CensoredMixture(alpha=0).fit(X, y)
    theirs = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10).fit(X, late)
    assert_allclose(model.membership_coef_[1], theirs.coef_[0], rtol=1e-4)
    assert_allclose(model.predict_proba(X), theirs.predict_proba(X), atol=1e-5)
    assert_allclose(model.weights_, [1 - late.mean(), late.mean()], atol=1e-5)
    design, p = np.c_[np.ones(400), X], theirs.predict_proba(X)[:, 1]
    errors = np.sqrt(np.diag(np.linalg.inv(design.T * (p * (1 - p)) @ design)))
    assert_allclose(model.summary().filter(like="membership", axis=0)["std_error"], errors, 1e-3)
    assert np.array_equal(model.predict(X, y), late)


def test_errors_under_a_ridge_do_not_depend_on_the_order_of_components():
    X, y, late = regression(80)
    model = CensoredMixture(alpha=30).fit(X, y)
    scaled = ((X - X.mean()) / X.std(ddof=0)).to_numpy()
    design, p = np.c_[np.ones(80), scaled], model.predict_proba(X)[:, 1]
    # Two components carry half the log odds each, so the ridge on the log odds is alpha / 2.
    information = design.T * (p * (1 - p)) @ design + np.diag([0, 15, 15])
    errors = np.sqrt(np.diag(np.linalg.inv(information)))[1:] / X.std(ddof=0)
    assert_allclose(model.summary()["std_error"].iloc[-2:], errors, rtol=1e-3)
    theirs = LogisticRegression(C=1 / 15, tol=1e-10).fit(scaled, late)
    assert_allclose(model.predict_proba(X), theirs.predict_proba(scaled), atol=1e-4)


@pytest.mark.parametrize("n_samples", [1000, 20_000])
def test_each_component_has_its_own_slopes(n_samples):
    X, y, _ = regression(n_samples, slopes=(0.1, -0.1))
    model = CensoredMixture(covariates="both").fit(X, y)
    assert_allclose(model.scale_coef_, [[0, 0.1], [0, -0.1]], atol=0.02)
    assert_allclose(model.membership_coef_[1], [0.6, 0], atol=0.12)
    assert model.score(X, y) == pytest.approx(model.log_likelihood_ / n_samples)
    lifetimes, _ = model.sample(n_samples, X, random_state=0)
    assert np.mean(lifetimes < model.predict_quantile(X, 0.3)) == pytest.approx(0.3, abs=0.04)


@pytest.mark.parametrize("family", ["weibull", "normal"])
def test_the_units_of_columns_and_of_time_change_nothing(family):
    X, y, _ = regression(200, slopes=(0.01, 0.02))
    model = CensoredMixture(family=family, covariates="both")
    expected = model.fit(X, y).predict_survival_function(X, [1.0, 150.0])
    X = X * [1e6, 1e-6] + [1e7, 0]
    model.fit(X, y["time"] * 1e9)
    assert_allclose(model.predict_survival_function(X, [1e9, 150e9]), expected, atol=1e-6)


def test_constant_columns_carry_nothing():
    X, y, _ = regression(200)
    with_constant = CensoredMixture().fit(X.assign(one=0.1), y)
    assert with_constant.membership_coef_[1, 2] == 0
    assert with_constant.aic(X.assign(one=0.1), y) == pytest.approx(
        CensoredMixture().fit(X, y).aic(X, y)
    )
    only_constant = CensoredMixture().fit(np.ones((200, 1)), y)
    assert_allclose(only_constant.summary(), CensoredMixture().fit(y).summary())


def test_collinear_columns_share_a_ridge_or_warn_without_one():
    X, y, _ = regression(200)
    X["again"] = X["dose"]
    model = CensoredMixture().fit(X, y)
    assert model.membership_coef_[1, 0] == pytest.approx(model.membership_coef_[1, 2])
    with pytest.warns(IdentifiabilityWarning, match="alpha"):
        model.set_params(alpha=0).fit(X, y)
    with pytest.warns(IdentifiabilityWarning):
        missing = model.summary()["std_error"].isna()
    assert missing[missing].index.tolist() == ["membership[1]:dose", "membership[1]:again"]


@pytest.mark.filterwarnings("ignore::censored_mixture.exceptions.CensoredMixtureWarning")
@pytest.mark.parametrize("alpha", [0, 1])
@pytest.mark.parametrize("covariates", ["weights", "both"])
@pytest.mark.parametrize("trouble", ["separation", "wide"])
def test_troublesome_columns_give_a_finite_fit(trouble, covariates, alpha):
    _, y, late = regression(24)
    X = (
        np.c_[late] * 1.0
        if trouble == "separation"
        else np.random.default_rng(0).normal(size=(24, 30))
    )
    model = CensoredMixture(covariates=covariates, alpha=alpha).fit(X, y)
    assert np.isfinite(model.summary()["estimate"]).all()
    assert model.score(X, y) == pytest.approx(model.log_likelihood_ / 24)
    assert_allclose(model.predict_proba(X).sum(axis=1), 1)


def test_columns_are_never_silently_ignored():
    X, y, _ = regression(100)
    with pytest.raises(ValueError, match="expecting 0 features"):
        CensoredMixture().fit(y).predict_proba(X.to_numpy())
    with pytest.raises(ValueError, match="NaN or infinity in column 'age' at row 3"):
        CensoredMixture().fit(X.assign(age=X["age"].mask(X.index == 3)), y)
    ignoring = CensoredMixture(covariates="ignore").fit(X.assign(text="a"), y)
    assert_allclose(ignoring.predict_proba(X, y), CensoredMixture().fit(y).predict_proba(y))
