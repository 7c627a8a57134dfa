"""Bordes and Chauveau's algorithm, against a literal version of their formulas."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from censored_mixture import ScaleMixtureStEM
from censored_mixture.datasets import make_scale_mixture
from censored_mixture.semiparametric._sample import Sample
from censored_mixture.semiparametric._scale_chain import pool
from censored_mixture.semiparametric._scale_updates import MomentUpdate
from censored_mixture.semiparametric._smoothing import KERNELS, Smoother
from tests.semiparametric import reference


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("censoring", [None, (20, 1300)])
def test_one_iteration(name, censoring):
    data = make_scale_mixture(150, censoring=censoring, random_state=0)
    order = np.argsort(data.target["time"])
    y, is_short = data.target[order], data.component[order] == 0
    time, event = y["time"], y["event"]
    sample, counts = (
        Sample.ordered(time, event, np.ones(150)),
        np.array([is_short, ~is_short]) * 1.0,
    )
    update = MomentUpdate(Smoother.in_time(name, 3.0 if name == "gaussian" else 12.0))

    scaling = update.scaling(sample, counts, None, 1.0)
    assert scaling == pytest.approx(reference.moment_scaling(time, event, is_short))

    with np.errstate(all="ignore"):
        baseline = update.baseline(pool(sample, counts, scaling))
        ours = np.exp(baseline.log_likelihoods(sample, np.array([1.0, scaling])))
    bandwidth = 3.0 if name == "gaussian" else 12.0
    literal = reference.moment_likelihoods(time, event, is_short, scaling, name, bandwidth)
    assert_allclose(ours, literal, rtol=0.02, atol=1e-5)


def test_the_whole_chain_and_its_bias():
    data = make_scale_mixture(200, random_state=2)
    y, generator = data.target, np.random.default_rng(0)
    model = ScaleMixtureStEM(scale_update="moment", max_iter=500, random_state=0).fit(y)
    weight, scaling = reference.moment_chain(
        y["time"], y["event"], data.component == 0, model.bandwidth_, 500, generator
    )
    assert model.weights_[0] == pytest.approx(weight, abs=0.01)
    assert model.scaling_ == pytest.approx(scaling, rel=0.08)
    assert model.scaling_ > 1.1 * ScaleMixtureStEM(random_state=0).fit(y).scaling_
