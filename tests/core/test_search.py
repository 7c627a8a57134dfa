"""Default fits find the best regular maximum, and say so when there is none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from censored_mixture import (
    CensoredMixture,
    EarlyFailureLognormal,
    EMCensoredExponential,
    StochasticEMWeibull,
    datasets,
    make_interval_target,
    make_target,
)
from censored_mixture.exceptions import IdentifiabilityWarning
from tests.core.reference import EXAMPLES, SCIPY, log_likelihoods, mixed_sample


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("exponential", -1162.33818),
        ("weibull", -1153.85119),
        ("lognormal", -1169.26906),
        ("loglogistic", -1160.93062),
        ("normal", -1185.88898),
    ],
)
def test_one_component_matches_survreg(family, expected):
    model = CensoredMixture(1, family=family).fit(datasets.load_lung().target)
    assert model.log_likelihood_ == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("lower", "upper", "count", "expected"),
    [
        ([1, 10, 100], [10, 100, 1000], None, (-3.71522, 0.6531, 73.393)),
        (
            [0, 11, 21, 26, 31],
            [10, 20, 25, 30, np.inf],
            [50, 25, 15, 9, 1],
            (-141.84971, 1.4413, 14.047),
        ),
    ],
)
def test_intervals_match_survreg(lower, upper, count, expected):
    model = CensoredMixture(1).fit(make_interval_target(lower, upper), sample_weight=count)
    assert_allclose([model.log_likelihood_, *model.params_[0].values()], expected, rtol=1e-4)


@pytest.mark.parametrize("estimator", [CensoredMixture, StochasticEMWeibull])
@pytest.mark.parametrize("seed", range(5))
def test_a_narrow_component_inside_a_broad_one(estimator, seed):
    y = datasets.make_satellites(random_state=seed).target
    intervals = make_interval_target(y["time"], np.where(y["event"], y["time"], np.inf))
    truth = [SCIPY["weibull"](7, 9), SCIPY["weibull"](0.45, 4100)]
    with np.errstate(all="ignore"):
        floor = log_likelihoods([0.05, 0.95], truth, intervals).sum()
    assert estimator(random_state=seed).fit(y).log_likelihood_ >= floor


@pytest.mark.parametrize("family", SCIPY)
def test_the_search_equals_a_start_at_the_truth(family):
    y = mixed_sample(family)
    model = CensoredMixture(family=family).fit(y)
    from_truth = CensoredMixture(family=family, init=EXAMPLES[family]).fit(y)
    assert_allclose(model.summary(), from_truth.summary(), rtol=1e-4)
    theirs = [SCIPY[family](**params) for params in model.params_]
    assert_allclose(model.score_samples(y), log_likelihoods(model.weights_, theirs, y), atol=1e-9)
    assert model.score_samples(y).sum() == pytest.approx(model.log_likelihood_)


def test_large_data_are_finished_on_all_rows():
    sample = datasets.make_three_exponentials(30_000, random_state=0)
    model = EMCensoredExponential(3).fit(sample.target)
    from_truth = EMCensoredExponential(3, init=sample.truth).fit(sample.target)
    assert_allclose(model.rates_, from_truth.rates_, rtol=1e-6)


@pytest.mark.parametrize("sizes", [(10, 10, 10), (3000, 30, 3000)])
def test_tight_clusters_are_legitimate(sizes):
    centers = [10, 1000, 100_000]
    time = np.random.default_rng(0).lognormal(np.repeat(np.log(centers), sizes), 1e-4)
    model = CensoredMixture(3, family="lognormal").fit(time)
    assert_allclose(model.weights_, np.divide(sizes, sum(sizes)))
    assert_allclose([part.median() for part in model.components_], centers, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::censored_mixture.exceptions.IdentifiabilityWarning")
def test_a_few_nearly_equal_times_make_no_component():
    time = np.r_[np.random.default_rng(0).weibull(2, 40), 1.0, 1.0001, 1.0002]
    assert max(params["shape"] for params in CensoredMixture().fit(time).params_) < 50


@pytest.mark.filterwarnings("ignore::censored_mixture.exceptions.IdentifiabilityWarning")
@pytest.mark.parametrize("load", [datasets.load_lung, datasets.load_rossi])
def test_the_likelihood_never_falls_as_components_are_added(load):
    values = [CensoredMixture(k).fit(load().target).log_likelihood_ for k in range(1, 6)]
    assert np.diff(values).min() > -1e-6


def test_heavy_ties_do_not_collapse_a_component():
    y = make_target([2, 8, 9, 20, 20], [1, 1, 1, 1, 0])
    model = CensoredMixture().fit(y, sample_weight=[1, 9, 5, 10, 75])
    assert model.log_likelihood_ >= -108.84
    assert model.converged_
    assert max(params["shape"] for params in model.params_) < 100


def test_a_component_beyond_the_data_suggests_a_cure():
    y, count = make_target([1, 2, 3, 4, 5, 6], [1, 1, 1, 1, 1, 0]), [1, 1, 1, 1, 1, 100]
    with pytest.warns(IdentifiabilityWarning, match="Component 1 is not identified.*cure=True"):
        model = CensoredMixture().fit(y, sample_weight=count)
    cured = CensoredMixture(1, cure=True).fit(y, sample_weight=count)
    assert model.log_likelihood_ >= -28.58
    assert model.log_likelihood_ == pytest.approx(cured.log_likelihood_, abs=1e-5)
    with pytest.warns(IdentifiabilityWarning, match="do not exist"):
        table = model.summary()
    assert np.isfinite(table["estimate"]).all()
    assert table.index[table["std_error"].isna()].tolist() == ["shape[1]", "scale[1]"]
    assert_allclose(table.iloc[:4], cured.summary(), rtol=1e-2)


def test_one_failure_at_the_largest_time():
    y = make_target([13467, 13760, 12011, 7798, 7928], [0, 1, 0, 0, 0])
    assert EMCensoredExponential(1).fit(y).rates_[0] == pytest.approx(1 / 54964)
    for n_components in (1, 2):
        with pytest.warns(IdentifiabilityWarning, match="No finite maximum"):
            model = CensoredMixture(n_components).fit(y)
        assert not model.converged_
        assert model.score(make_target([5000, 20000])) > -100


def test_a_spare_component_is_named_and_changes_nothing():
    time = np.linspace(1, 2, 50)  # less spread than any mixture of exponentials has
    with pytest.warns(IdentifiabilityWarning, match="Component 1 is spare"):
        model = EMCensoredExponential().fit(time)
    assert model.log_likelihood_ == pytest.approx(
        EMCensoredExponential(1).fit(time).log_likelihood_
    )
    assert not model.predict(time).any()


def test_a_list_of_families_keeps_its_order():
    rng = np.random.default_rng(0)
    time = np.r_[rng.normal(0, 1, 300), rng.lognormal(3, 0.3, 500), np.full(200, np.inf)]
    y = make_target(np.minimum(time, 100), time < 100)
    model = CensoredMixture(family=["lognormal", "normal"], cure=True).fit(y)
    assert_allclose(model.weights_, [0.5, 0.3, 0.2], atol=1e-3)
    assert model.score(y) == pytest.approx(model.log_likelihood_ / 1000)
    assert model.aic(y) == pytest.approx(2 * 6 - 2 * model.log_likelihood_)


def test_counts_and_densities_do_not_mix():
    with pytest.raises(ValueError, match="counts"):
        CensoredMixture(family=["poisson", "weibull"]).fit([1.0, 2.0])


def test_warm_start_continues_from_the_last_fit():
    model = CensoredMixture(warm_start=True).fit(datasets.make_two_weibulls(random_state=0).target)
    first = model.weights_[0]
    model.fit(datasets.make_two_weibulls(random_state=1).target)
    assert model.trace_["weight[0]"][0] == pytest.approx(first)
    assert model.weights_[0] != first


@pytest.mark.parametrize("init", [{"rate": [1]}, {"rate": [1, -1]}, {"shape": [1, 2]}, 3, "kmeans"])
def test_bad_starts_are_refused(init):
    with pytest.raises(ValueError, match="init"):
        EMCensoredExponential(init=init).fit([1.0, 2.0, 30.0])


def test_early_failures_have_the_errors_of_theory_from_either_start():
    y = datasets.make_early_failures(random_state=0).target
    median, mean = (
        EarlyFailureLognormal(2.5, init=init, polish=False).fit(y).summary()
        for init in ("median", "mean")
    )
    assert_allclose(median, mean, rtol=1e-6)
    errors = median.loc[["mu[1]", "sigma[1]", "weight[0]"], "std_error"]
    assert_allclose(errors, [0.0092, 0.0065, 0.0097], rtol=0.15)


@pytest.mark.filterwarnings("ignore::censored_mixture.exceptions.IdentifiabilityWarning")
@pytest.mark.parametrize("cutoff", [2.5, 150.2])
def test_the_chosen_cutoff_is_the_best_failure_time(cutoff):
    time = datasets.make_early_failures(120, cutoff=cutoff, random_state=0).lifetime
    limit = np.random.default_rng(0).uniform(0, 600, 120)
    y = make_target(np.minimum(time, limit), time < limit)
    profile = [EarlyFailureLognormal(t).fit(y).log_likelihood_ for t in y["time"][y["event"]]]
    model = EarlyFailureLognormal().fit(y)
    assert model.log_likelihood_ == pytest.approx(max(profile))
    assert model.aic(y) == pytest.approx(2 * 4 - 2 * model.log_likelihood_)


def test_weights_of_a_population_that_fails_before_entry_are_flagged():
    rng = np.random.default_rng(0)
    time = 20 + rng.exponential(np.repeat([1.0, 30.0], 300))
    y = make_target(time, entry=np.full(600, 20.0))
    with pytest.warns(IdentifiabilityWarning, match="before the first entry, at 20"):
        model = CensoredMixture(family="exponential").fit(y)
    shifted = CensoredMixture(family="exponential").fit(time - 20)
    assert model.score(y) == pytest.approx(shifted.score(time - 20))


@pytest.mark.filterwarnings("ignore::censored_mixture.exceptions.CensoredMixtureWarning")
def test_no_weight_rounds_to_zero_under_truncation():
    time = 2000 + np.random.default_rng(0).exponential(np.repeat([1.0, 30.0], 300))
    y = make_target(time, entry=np.full(600, 2000.0))
    model = CensoredMixture(family="exponential").fit(y)
    assert model.log_likelihood_ == pytest.approx(model.score_samples(y).sum())


@pytest.mark.filterwarnings("ignore::censored_mixture.exceptions.CensoredMixtureWarning")
def test_a_spare_component_changes_nothing_where_few_units_enter():
    rng = np.random.default_rng(0)
    y = make_target(60 + rng.exponential(np.repeat([0.2, 1.0], 300)), entry=np.full(600, 60.0))
    values = [CensoredMixture(k, family="exponential").fit(y).log_likelihood_ for k in (2, 3, 4)]
    assert np.all(np.diff(values) > -1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_small_broad_component_between_three_others_is_found(seed):
    truth = {
        "weights": [0.46, 0.21, 0.06, 0.27],
        "shape": [0.6, 3.1, 2.5, 10.6],
        "scale": [1.1, 13.3, 61.5, 87.5],
    }
    rng = np.random.default_rng(seed)
    k = rng.choice(4, 5000, p=truth["weights"])
    y = np.take(truth["scale"], k) * rng.weibull(np.take(truth["shape"], k))
    hinted = CensoredMixture(4, init=truth).fit(y)
    assert CensoredMixture(4).fit(y).log_likelihood_ > hinted.log_likelihood_ - 1e-4
