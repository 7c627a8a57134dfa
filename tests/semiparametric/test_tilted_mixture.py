"""TiltedMixtureEL's curves, warnings and input."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from censored_mixture import CensoredMixture, TiltedMixtureEL, make_target
from censored_mixture.datasets import make_tilted_mixture
from censored_mixture.exceptions import ConvergenceWarning, IdentifiabilityWarning

ARM = make_tilted_mixture(400, random_state=0)
STOPPED = make_tilted_mixture(40_000, censoring_mean=None, follow_up=5, random_state=0)
CERTAIN = [[0.0], [1.0]]
TIMES = np.array([1.0, 3.0, 5.0])
TRUTH = np.exp(-np.outer([0.1, 0.2], TIMES))


@pytest.mark.parametrize("method", ["full", "weighted", "conditional"])
def test_each_method_recovers_the_papers_setting(method):
    arm = make_tilted_mixture(20_000, random_state=0)
    model = TiltedMixtureEL(method=method).fit(arm.data, arm.target)
    assert model.coef_[0] == pytest.approx(-0.1, abs=0.02)
    assert model.intercept_ == pytest.approx(np.log(2), abs=0.12)
    assert_allclose(model.predict_survival_function(CERTAIN, TIMES), TRUTH, atol=0.03)


def test_the_free_tail_gives_true_curves_within_follow_up():
    model = TiltedMixtureEL().fit(STOPPED.data, STOPPED.target)
    assert_allclose(model.predict_survival_function(CERTAIN, TIMES), TRUTH, atol=0.015)
    assert_allclose(model.tail_masses_, TRUTH[:, -1], atol=0.015)


@pytest.mark.filterwarnings("ignore:The failures alone")
@pytest.mark.parametrize(
    "parameters", [{"tail": "drop"}, {"method": "weighted"}, {"method": "conditional"}], ids=str
)
def test_without_the_tail_the_curves_are_conditional_and_say_so(parameters):
    with pytest.warns(IdentifiabilityWarning, match="conditional on failing within follow-up"):
        model = TiltedMixtureEL(**parameters).fit(STOPPED.data, STOPPED.target)
    conditional = (TRUTH - TRUTH[:, -1:]) / (1 - TRUTH[:, -1:])
    assert_allclose(model.predict_survival_function(CERTAIN, TIMES), conditional, atol=0.05)


def test_a_tilt_in_log_time_recovers_two_lognormals():
    rng = np.random.default_rng(0)
    probability = rng.random(10_000)
    life = rng.lognormal(rng.random(10_000) < probability)
    model = TiltedMixtureEL(log_time=True).fit(probability, life)
    assert_allclose([model.intercept_, *model.coef_], [-0.5, 1], atol=0.1)


def test_swapping_the_components_reverses_the_tilt():
    model, swapped = (TiltedMixtureEL().fit(p, ARM.target) for p in (ARM.data, 1 - ARM.data))
    assert_allclose(swapped.coef_, -model.coef_, rtol=1e-6)
    assert_allclose(swapped.masses_[::-1], model.masses_, atol=1e-8)


def test_a_certain_membership_stays_certain():
    probability = np.where(np.arange(400) < 200, ARM.component, ARM.data[:, 0])
    model = TiltedMixtureEL().fit(probability, ARM.target)
    posterior = model.predict_proba(probability, ARM.target)
    assert_allclose(posterior[:200, 1], ARM.component[:200], atol=1e-300)
    assert np.isfinite(model.score_samples(probability, ARM.target)).all()


def test_new_rows_score_as_under_the_true_family():
    arm, new = (make_tilted_mixture(4000, random_state=seed) for seed in (0, 1))
    ours = TiltedMixtureEL().fit(arm.data, arm.target).score(new.data, new.target)
    parametric = CensoredMixture(family="exponential").fit(arm.data, arm.target)
    assert ours == pytest.approx(parametric.score(new.data, new.target), abs=0.01)


@pytest.mark.parametrize("probability", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("method", ["full", "weighted", "conditional"])
def test_equal_probabilities_warn_and_give_equal_components(method, probability):
    with pytest.warns(IdentifiabilityWarning, match="equal or nearly equal probabilities"):
        model = TiltedMixtureEL(method=method).fit(np.full(400, probability), ARM.target)
    assert_allclose(model.masses_[0], model.masses_[1], atol=1e-9)


def test_separated_groups_warn_and_keep_their_curves():
    with pytest.warns(IdentifiabilityWarning, match="no finite estimate"):
        model = TiltedMixtureEL().fit([0] * 5 + [1] * 5, make_target(np.arange(1, 11)))
    assert_allclose(model.masses_, np.repeat(np.eye(2), 5, axis=1) / 5, atol=1e-5)


def test_too_few_iterations_warn():
    with pytest.warns(ConvergenceWarning, match="larger max_iter"):
        assert not TiltedMixtureEL(max_iter=2).fit(ARM.data, ARM.target).converged_


def test_one_column_two_columns_and_a_vector_are_the_same():
    forms = [ARM.data, np.hstack([1 - ARM.data, ARM.data]), ARM.data[:, 0].tolist()]
    first, *others = (TiltedMixtureEL().fit(X, ARM.target).masses_ for X in forms)
    for masses in others:
        assert_array_equal(masses, first)


@pytest.mark.parametrize(
    ("X", "message"),
    [
        (None, "needs X, the probability"),
        ([0.1, 1.2, 0.3], "not a probability.* row 1"),
        ([0.1, 0.2, np.nan], "NaN.* row 2"),
        ([[0.5, 0.5], [0.2, 0.2], [0, 1]], "do not sum to 1.* row 1"),
        (np.full((3, 3), 1 / 3), "X has 3 columns"),
    ],
)
def test_x_must_be_a_probability(X, message):
    with pytest.raises(ValueError, match=message):
        TiltedMixtureEL().fit(X, make_target([1, 2, 3]))


@pytest.mark.parametrize(
    "parameters", [{"method": "exact"}, {"tail": "keep"}, {"degree": 0}, {"log_time": "yes"}]
)
def test_bad_parameters_are_named(parameters):
    with pytest.raises(ValueError, match=next(iter(parameters))):
        TiltedMixtureEL(**parameters).fit(ARM.data, ARM.target)
