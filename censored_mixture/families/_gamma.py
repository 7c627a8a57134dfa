"""The gamma family."""

from typing import Any

import numpy as np
from scipy.special import digamma, gammaincinv, gammaln, zeta

from censored_mixture._data.rows import Kind
from censored_mixture._data.terms import Terms
from censored_mixture._numerics import Array
from censored_mixture.families._family import Theta
from censored_mixture.families._incomplete_gamma import log_gamma_tail
from censored_mixture.families._location_scale import AnalyticFamily, power_law_at_zero

_STEP = 1e-4


class Gamma(AnalyticFamily):
    """Density proportional to ``t ** (shape - 1) * exp(-t / scale)``.

    ``theta`` is the log of the mean and the log of the coefficient of variation.
    """

    name = "gamma"
    parameter_names = ("shape", "scale")
    _narrowest = 1e-5

    def to_params(self, theta: Theta) -> Theta:
        return np.exp(-2 * theta[1]), np.exp(theta[0] + 2 * theta[1])

    def from_params(self, params: Theta) -> Theta:
        return np.log(params[0] * params[1]), -np.log(params[0]) / 2

    def _formula(self, kind: Kind, time: Array, log_time: Array, theta: Theta, order: int) -> Terms:
        shape = np.exp(-2 * theta[1])
        log_ratio = np.minimum(log_time - theta[0], 200)
        excess = np.expm1(log_ratio)
        kernel = shape * (log_ratio - excess)
        log_time_density = kernel + _log_peak(shape)

        def tail(log_spread_step: float) -> Array:
            a = shape * np.exp(-2 * log_spread_step)
            return log_gamma_tail(a, a * np.exp(log_ratio), upper=kind is Kind.RIGHT)

        value = log_time_density - log_time if kind is Kind.EXACT else tail(0.0)
        if order == 0:
            return Terms(value)
        by_mean = shape * excess
        by_spread = -2 * (kernel + shape * (np.log(shape) - digamma(shape)))
        if kind is Kind.EXACT:
            curvatures = (
                by_mean * (by_mean - 1) - shape,
                by_mean * (by_spread - 2),
                by_spread * (by_spread - 2) + 4 * shape * (1 - shape * zeta(2, shape)),
            )
            return Terms(value, (by_mean, by_spread), curvatures)

        sign = 1.0 if kind is Kind.RIGHT else -1.0
        slope = sign * np.exp(np.minimum(log_time_density - value, 100))
        # The incomplete gamma function has no closed derivative in its shape.
        up, down = tail(_STEP), tail(-_STEP)
        spread_slope = (up - down) / (2 * _STEP)
        bend = (up + down - 2 * value) / _STEP**2 + spread_slope**2
        return Terms(value, (slope, spread_slope), (slope * by_mean, slope * by_spread, bend))

    def _quantile(self, q: Array, theta: Theta) -> Array:
        shape, scale = self.to_params(theta)
        return scale * gammaincinv(shape, q)

    def _mean(self, theta: Theta) -> float:
        return float(np.exp(theta[0]))

    def _density_at_zero(self, theta: Theta) -> Any:
        return power_law_at_zero(*self.to_params(theta))

    def _start(self, center: Any, spread: Any) -> Theta:
        # Log time has variance trigamma(shape), which is about 1 / shape + 1 / shape**2.
        shape = (1 + np.sqrt(1 + 4 * spread**2)) / (2 * spread**2)
        return center + np.log(shape) - digamma(shape), -np.log(shape) / 2

    def _moments(self, theta: Theta) -> tuple[Any, Any]:
        shape = np.exp(-2 * theta[1])
        return theta[0] - np.log(shape) + digamma(shape), np.sqrt(1 + shape) / shape


def _log_peak(shape: Array) -> Array:
    """Return ``a log a - a - log Gamma(a)``, by Stirling's series where the terms cancel."""
    series = np.log(shape / (2 * np.pi)) / 2 - (1 - 1 / (30 * shape**2)) / (12 * shape)
    return np.where(shape > 300, series, shape * (np.log(shape) - 1) - gammaln(shape))
