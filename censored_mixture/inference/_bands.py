"""Pointwise limits for the survival curve, and for quantiles by reading those sideways."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from censored_mixture._checks import check_number, warn
from censored_mixture._contract import BaseMixture, Fitted
from censored_mixture._contract.forecasts import read_grid, row_chunks
from censored_mixture._numerics import TINY, Array
from censored_mixture._workflow.pipelines import unwrap
from censored_mixture.distributions import Mixture
from censored_mixture.exceptions import IdentifiabilityWarning

# Distances from a quantile at which its limits are first sought; the last spans all floats.
_LADDER = np.r_[0.0, 2.0 ** np.arange(-10, 12)]
_SECTIONS = np.linspace(0, 1, 17)
_N_REFINEMENTS = 5


class Interval(NamedTuple):
    """Estimates with their lower and upper limits, all of one shape."""

    estimate: Array
    lower: Array
    upper: Array


def survival_band(
    estimator: Any, times: ArrayLike, X: Any = None, *, level: float = 0.95
) -> Interval:
    """Return the survival curve with pointwise limits.

    The limits are of the kind that the estimator's ``summary`` gives: Wald for maximum
    likelihood, credible for variational Bayes, bootstrap for the semiparametric models. They
    are found for ``log(-log S)``, so they stay between 0 and 1.

    Parameters
    ----------
    estimator : fitted mixture, Pipeline or search
        The model.
    times : array-like of shape (n_times,)
        Where to evaluate the curve.
    X : array-like of shape (n_samples, n_features), default=None
        Covariates. None gives one row, for the population.
    level : float, default=0.95
        The coverage at each time.

    Returns
    -------
    band : Interval
        ``estimate, lower, upper``, each of shape (n_samples, n_times).

    Examples
    --------
    >>> from censored_mixture import CensoredMixture
    >>> from censored_mixture.datasets import make_two_weibulls
    >>> model = CensoredMixture().fit(make_two_weibulls(random_state=0).target)
    >>> estimate, lower, upper = survival_band(model, [100, 1000])
    >>> bool(np.all((lower < estimate) & (estimate < upper))), estimate.shape
    (True, (1, 2))
    """
    mixture, X, covariates = read_request(estimator, X, level)
    grid = read_grid(times, "times")
    estimate = mixture.predict_survival_function(X, grid)
    lower, upper = np.empty_like(estimate), np.empty_like(estimate)
    for rows, columns in _chunks(mixture, covariates, len(grid)):
        least, most = _hazard_limits(mixture, columns, level, grid[None, :])
        lower[rows], upper[rows] = np.exp(-most), np.exp(-least)
    return enclosing(estimate, lower, upper)


def quantile_interval(
    estimator: Any, q: ArrayLike = 0.5, X: Any = None, *, level: float = 0.95
) -> Interval:
    """Return the time by which a fraction ``q`` has failed, with limits: ``q=0.1`` is B10.

    The limits are the times at which those of `survival_band` cross ``1 - q``. Unlike an
    interval that is symmetric about the estimate, they stay right for counts, beside a gap
    between two components, and near a cure fraction's plateau.

    Parameters
    ----------
    estimator : fitted mixture, Pipeline or search
        The model.
    q : float or array-like of shape (n_quantiles,), default=0.5
        Fractions from 0 to 1.
    X : array-like of shape (n_samples, n_features), default=None
        Covariates. None gives one row, for the population.
    level : float, default=0.95
        The coverage of each interval.

    Returns
    -------
    interval : Interval
        ``estimate, lower, upper``, each of shape (n_samples,) or (n_samples, n_quantiles).
        ``upper`` is infinite where the data allow that fewer than ``q`` ever fail.

    Examples
    --------
    >>> from censored_mixture import CensoredMixture
    >>> from censored_mixture.datasets import make_two_weibulls
    >>> model = CensoredMixture().fit(make_two_weibulls(random_state=0).target)
    >>> b10 = quantile_interval(model, 0.1)
    >>> bool(b10.lower[0] < 32.4 < b10.upper[0])  # the true B10 life
    True
    """
    mixture, X, covariates = read_request(estimator, X, level)
    fractions = read_grid(q, "q")
    estimate = mixture.predict_quantile(X, fractions)
    lower, upper = np.empty_like(estimate), np.empty_like(estimate)
    for rows, columns in _chunks(mixture, covariates, 2 * len(fractions) * len(_LADDER)):
        start = estimate[:1] if columns is None else estimate[rows]
        with np.errstate(all="ignore"):
            if Fitted(mixture).refits_for_limits:
                # Percentiles of the quantile are those same crossings, for one round of refits.
                ends = np.array(
                    Fitted(mixture).interval(partial(_quantiles, fractions), columns, level)
                )
            else:
                ends = _crossings(mixture, columns, level, fractions, start)
        lower[rows], upper[rows] = ends
    at_an_end = (fractions == 0) | (fractions == 1)
    limits = enclosing(estimate, *np.where(at_an_end, estimate, [lower, upper]))
    return limits if np.ndim(q) else Interval(*(values[:, 0] for values in limits))


def band_of_average(
    estimator: Any,
    times: Array,
    level: float,
    whole: Mixture,
    covariates: Array,
    pool: Callable[[Mixture], Mixture],
) -> Interval:
    """Return the band of a ``whole`` population, as wide as that of a few rows that stand for it.

    ``pool`` averages the mixtures of those rows, which have these standardised covariates.
    """
    fitted = Fitted(read_request(estimator, None, level)[0])

    def statistic(mixture: Mixture) -> Array:
        return log_cumulative_hazard(times, pool(mixture))

    with np.errstate(all="ignore"):
        shift = log_cumulative_hazard(times, whole) - statistic(fitted.mixture(covariates))
        shift = np.nan_to_num(shift, posinf=0, neginf=0)
        upper, lower = np.exp(-np.exp(fitted.interval(statistic, covariates, level) + shift))
    return enclosing(whole.sf(times), lower, upper)


def read_request(estimator: Any, X: Any, level: float) -> tuple[BaseMixture, Any, Array | None]:
    check_number("level", level, 0, 1, strict=True)
    mixture, X = unwrap(estimator, X)
    covariates, _, _ = Fitted(mixture).read(X)
    if np.isnan(getattr(mixture, "covariance_", 0.0)).any():
        warn(
            "The limits treat as known some parameters that the data do not determine, so they "
            "may be too narrow; see summary(), and try fewer components or bootstrap.",
            IdentifiabilityWarning,
        )
    return mixture, X, covariates


def _chunks(
    mixture: BaseMixture, covariates: Array | None, width: int
) -> list[tuple[slice, Array | None]]:
    if covariates is None or Fitted(mixture).refits_for_limits:
        return [(slice(None), covariates)]
    return [(rows, covariates[:, rows]) for rows in row_chunks(covariates.shape[1], width)]


def enclosing(estimate: Array, lower: Array, upper: Array) -> Interval:
    """Widen limits that rounding, or a skewed set of draws, has left beside their estimate."""
    return Interval(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))


def _quantiles(q: Array, mixture: Mixture) -> Array:
    return mixture._ppf(q[None, :])


def _hazard_limits(
    mixture: BaseMixture, covariates: Array | None, level: float, times: Array
) -> tuple[Array, Array]:
    """Return the least and the most cumulative hazard at ``times``, of shape (n_rows or 1, n)."""
    with np.errstate(all="ignore"):
        least, most = Fitted(mixture).interval(
            partial(log_cumulative_hazard, times), covariates, level
        )
        return np.exp(least), np.exp(most)


def _crossings(
    mixture: BaseMixture, covariates: Array | None, level: float, q: Array, estimate: Array
) -> Array:
    """Return the nearest times before and after ``estimate`` whose band excludes ``1 - q``."""
    support, typical = Fitted(mixture).support, Fitted(mixture).typical_times
    spread = np.ptp(typical) or abs(typical[0]) or 1.0
    # Axes are rows, quantiles, the two limits, and the distances tried. Where the quantile is
    # never reached, the search starts far out on the plateau.
    start = np.where(np.isfinite(estimate), estimate, typical[-1] + 1e6 * spread)[..., None, None]
    direction, hazard = np.array([[-1.0], [1.0]]), -np.log1p(-q)[:, None]

    def time_at(distance: Array) -> Array:
        if support in ("real", "count"):
            return start + direction * spread * np.expm1(distance)
        return np.maximum(start, TINY) * np.exp(direction * distance)

    def is_excluded(distance: Array) -> Array:
        times = time_at(distance)
        limits = _hazard_limits(mixture, covariates, level, times.reshape(len(times), -1))
        least, most = (limit.reshape(times.shape) for limit in limits)
        return np.stack([most[:, :, 0] < hazard, least[:, :, 1] >= hazard], axis=2)

    distance = _first_true(is_excluded, (*estimate.shape, 2))
    lower, upper = np.moveaxis(time_at(distance)[..., 0], -1, 0)
    lower = np.where(np.isinf(estimate) & (distance[:, :, 0, 0] == 0), np.inf, lower)
    return np.rint([lower, upper]) + 0.0 if support == "count" else np.array([lower, upper])


def _first_true(test: Callable[[Array], Array], shape: tuple[int, ...]) -> Array:
    """Return the least distance that passes a test, or else the greatest; the last axis is 1.

    Far from the data a band may bend back, so bisection could find the wrong crossing.
    """
    distances = np.broadcast_to(_LADDER, (*shape, len(_LADDER)))
    for _ in range(1 + _N_REFINEMENTS):
        passed = test(distances)
        passed[..., -1] = True
        first = passed.argmax(axis=-1, keepdims=True)
        near, far = (np.take_along_axis(distances, at, -1) for at in ((first - 1).clip(0), first))
        distances = near + (far - near) * _SECTIONS
    return far


def log_cumulative_hazard(times: Array, mixture: Mixture) -> Array:
    return np.log(0.0 - mixture._logsf(times))
