"""The binned smoother against direct sums, and its distribution against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from censored_mixture.semiparametric._smoothed import Smoothed
from censored_mixture.semiparametric._smoothing import KERNELS, Smoother, TimeAxis, rule_of_thumb
from tests.semiparametric.reference import kernel

RNG = np.random.default_rng(0)
TIME, MASS = np.sort(RNG.lognormal(1, 0.8, 200)), RNG.dirichlet(np.ones(200))


def assert_near(actual, expected):
    assert_allclose(actual, expected, atol=0.01 * expected.max())


@pytest.mark.parametrize("name", ["gaussian", "triangular"])
def test_in_log_time(name):
    x = np.geomspace(0.05, 100, 300)
    direct = kernel(name, np.log(x), np.log(TIME), 0.3) @ MASS
    assert_near(x * Smoother(TimeAxis(7.0), name, 0.3).smooth(TIME, MASS).per_time(x), direct)


@pytest.mark.parametrize("name", KERNELS)
def test_in_time(name):
    x = np.linspace(0, 40, 300)
    direct = kernel(name, x, TIME, 1.5) @ MASS
    assert_near(Smoother.in_time(name, 1.5).smooth(TIME, MASS).per_time(x), direct)


def test_only_the_adaptive_kernel_keeps_all_mass_above_zero():
    x = np.linspace(0, 40, 4001)
    curves = {name: Smoother.in_time(name, 3.0).smooth(TIME, MASS) for name in KERNELS}
    areas = {name: np.trapezoid(curve.per_time(x), x) for name, curve in curves.items()}
    assert areas["adaptive"] == pytest.approx(1, abs=1e-3)
    assert areas["gaussian"] == pytest.approx(stats.norm.cdf(TIME / 3) @ MASS, abs=1e-3)
    assert areas["triangular"] < 0.97


def test_mass_is_reflected_at_the_end_of_follow_up():
    seen, x = TIME < 4, np.geomspace(0.05, 4, 100)
    centres = np.log(np.r_[TIME[seen], 4**2 / TIME[seen]])
    direct = kernel("gaussian", np.log(x), centres, 0.3) @ np.tile(MASS[seen], 2)
    curve = Smoother(TimeAxis(1.0), "gaussian", 0.3).smooth(TIME[seen], MASS[seen], 4.0)
    assert_near(x * curve.per_time(x), direct)


def test_sharpening_follows_its_formula():
    x = np.linspace(-5, 7, 1201)
    kernels = kernel("gaussian", x, np.log(TIME), 0.3)
    leaning = kernels * np.sqrt(kernels @ MASS)[:, None]
    direct = leaning / np.trapezoid(leaning, x, axis=0) @ MASS
    curve = Smoother(TimeAxis(1.0), "gaussian", 0.3).smooth(TIME, MASS, sharpen=True)
    assert_near(np.exp(x) * curve.per_time(np.exp(x)), direct)


def test_sharpening_undoes_the_kernels_widening():
    time = np.exp(stats.norm.ppf((np.arange(2000) + 0.5) / 2000))
    smoother, mass = Smoother(TimeAxis(1.0), "gaussian", 0.4), np.full(2000, 1 / 2000)
    plain, sharp = (smoother.smooth(time, mass, sharpen=on) for on in (False, True))
    assert plain.values.max() == pytest.approx(stats.norm.pdf(0, scale=np.hypot(1, 0.4)), rel=2e-3)
    assert sharp.values.max() == pytest.approx(stats.norm.pdf(0), rel=0.015)


@pytest.mark.parametrize("tail", [0.0, 0.3])
def test_the_distribution_integrates_its_density(tail):
    life = Smoothed(Smoother(TimeAxis(1.0), "gaussian", 0.2).smooth(TIME, MASS, 30.0), tail)
    x = np.geomspace(1e-6, 1e3, 200_001)
    assert_allclose(life.cdf(x), cumulative_trapezoid(life.pdf(x), x, initial=0), atol=1e-4)
    assert life.sf(30.0) == pytest.approx(tail)
    areas = cumulative_trapezoid(life.sf(x), x, initial=0)
    assert_allclose(life.restricted_mean([2, 60]), np.interp([2, 60], x, areas), rtol=1e-4)
    assert life.mean() == pytest.approx(areas[-1], rel=1e-4)


def test_the_rule_of_thumb_is_silvermans():
    quartiles = np.quantile(TIME, [0.25, 0.75])
    expected = 0.9 * min(TIME.std(), np.ptp(quartiles) / 1.34) * 200**-0.2
    assert rule_of_thumb(TIME, np.ones(200), 200) == pytest.approx(expected, rel=0.02)
