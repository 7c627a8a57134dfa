"""The weighted product-limit estimate, against lifelines."""

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from numpy.testing import assert_allclose

from censored_mixture.semiparametric._sample import Sample


@pytest.mark.filterwarnings("ignore:It looks like your weights are not integers")
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("weights", [(1,), (0, 1, 3), (0.25, 1.5)])
def test_curve_tail_and_area(tied, weights):
    rng = np.random.default_rng(0)
    time = np.ceil(rng.exponential(5, 80)) if tied else rng.exponential(5, 80)
    event, weight = rng.random(80) < 0.6, rng.choice(weights, 80) * 1.0
    ours = Sample.ordered(time, event, weight).kaplan_meier
    counted = weight > 0
    theirs = KaplanMeierFitter().fit(time[counted], event[counted], weights=weight[counted])

    times, end = np.r_[0, np.unique(time), np.unique(time) + 0.01], time[counted].max()
    assert_allclose(ours.sf(times), theirs.predict(times), atol=1e-12)
    assert ours.tail == pytest.approx(theirs.predict(end))
    assert ours.mass.sum() + ours.tail == pytest.approx(1)
    assert ours.area() == pytest.approx(restricted_mean_survival_time(theirs, end), rel=1e-3)


def test_a_unit_censored_at_a_failure_time_is_still_at_risk():
    time, event = np.array([2.0, 1, 2, 2, 3]), np.array([0, 1, 1, 1, 0], dtype=bool)
    estimate = Sample.ordered(time, event, np.ones(5)).kaplan_meier
    assert_allclose(estimate.mass, [0.2, 0.2, 0.2, 0, 0])
    assert estimate.area() == pytest.approx(1 + 0.8 + 0.4)
