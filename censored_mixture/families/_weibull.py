"""The Weibull family."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from censored_mixture._data.rows import Kind, Rows
from censored_mixture._numerics import Array, log1mexp
from censored_mixture.families._family import Theta
from censored_mixture.families._location_scale import ErrorTerms, ShapeScale

# exp(z) is squared in the curvature, and must stay finite.
_MAX_Z = 250.0


class Weibull(ShapeScale):
    """Survival ``exp(-(t / scale) ** shape)``: early failures below shape 1, wear-out above."""

    name = "weibull"
    _error_mean = -np.euler_gamma
    _error_deviation = np.pi / np.sqrt(6)

    def _error_terms(self, kind: Kind, z: Array, order: int) -> ErrorTerms:
        if z.max() > _MAX_Z:
            np.minimum(z, _MAX_Z, out=z)
        hazard = np.exp(z)
        if kind is Kind.EXACT:
            if order == 0:
                return (z - hazard,)
            slope = 1 - hazard
            return (z - hazard, slope) if order == 1 else (z - hazard, slope, slope**2 - hazard)
        if kind is Kind.RIGHT:
            value = -hazard
            # The value is not changed for a tail, so it can serve as the slope too.
            return (value, value) if order < 2 else (value, value, hazard * (hazard - 1))
        value = np.where(z < -40, z, log1mexp(-hazard))
        slope = np.exp(z - hazard - value)
        return value, slope, slope * (1 - hazard)

    def _error_quantile(self, q: Array) -> Array:
        return np.log(-np.log1p(-q))

    def _mean(self, theta: Theta) -> float:
        return float(np.exp(theta[0] + gammaln(1 + np.exp(theta[1]))))

    def _log_hazard(self, time: Array, theta: Theta) -> Array:
        return (np.log(time) - theta[0]) * np.expm1(-theta[1]) - theta[0] - theta[1]

    def _weighted_fit(self, groups: Sequence[Rows], theta: Array) -> Array | None:
        """With right censoring alone the scale profiles out, leaving one equation in the shape."""
        if any(rows.kind not in (Kind.EXACT, Kind.RIGHT) or rows.time[0] <= 0 for rows in groups):
            return None
        failures = [rows for rows in groups if rows.kind is Kind.EXACT]
        counts = sum(rows.weight.sum(axis=1) for rows in failures)
        totals = sum(rows.weight @ rows.log_time for rows in failures)
        log_time = np.concatenate([rows.log_time for rows in groups])
        weights = np.concatenate([rows.weight for rows in groups], axis=1)
        fitted = []
        for weight, count, total, start in zip(weights, counts, totals, theta, strict=True):  # type: ignore[arg-type]
            used = weight > 0
            fit = _solve_profile(log_time[used], weight[used], count, total, math.exp(-start[1]))
            if fit is None:
                return None
            fitted.append(fit)
        return np.array(fitted)


def _solve_profile(
    log_time: Array, weight: Array, n_failures: float, total: float, shape: float
) -> tuple[float, float] | None:
    """Solve ``1 / shape = mean of log t weighted by t**shape - mean of log t over failures``."""
    if not n_failures > 0:
        return None
    latest = float(log_time.max())
    offset = log_time - latest
    squared = offset * offset
    failure_mean = float(total / n_failures) - latest
    for _ in range(30):
        tilted = np.exp(offset * shape)
        tilted *= weight
        mass = float(tilted.sum())
        mean = float(tilted @ offset) / mass
        variance = max(float(tilted @ squared) / mass - mean * mean, 0.0)
        step = (1 / shape + failure_mean - mean) / (1 / shape**2 + variance)
        if abs(step) < 1e-5 * shape:  # the error left is the square of this
            log_mass = math.log(mass) + step * (mean + step * variance / 2)
            shape += step
            return latest + (log_mass - math.log(n_failures)) / shape, -math.log(shape)
        shape = max(shape + step, shape / 4)
    return None
