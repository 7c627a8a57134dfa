"""A mass at time 0 beside components that have a density there."""

import numpy as np
import pytest

from censored_mixture import CensoredMixture, make_target


@pytest.mark.parametrize(
    ("options", "background"),
    [
        ({"family": "exponential"}, None),
        ({"family": "gompertz"}, None),
        ({"family": "weibull3", "fixed": {"threshold": 0.9}}, None),
        ({}, 0.1),
    ],
)
def test_the_mass_is_the_share_of_zeros_and_the_rest_fits_the_others(options, background):
    life = np.r_[np.zeros(10), 1 + np.random.default_rng(0).weibull(1.5, 90)]
    y = make_target(life, background_hazard=background)
    model = CensoredMixture(1, zero_inflated=True, **options).fit(y)
    alone = CensoredMixture(1, **options).fit(y[10:])
    assert model.weights_ == pytest.approx([0.1, 0.9], rel=1e-4)
    assert model.params_[1] == pytest.approx(alone.params_[0], rel=1e-3)
    assert model.score_samples(y[:1]) == pytest.approx(np.log(0.1), rel=1e-4)
