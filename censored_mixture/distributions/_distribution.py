"""Everything that follows from a density and a survival function."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from censored_mixture._checks import check_size
from censored_mixture._data.rows import Kind, Rows
from censored_mixture._data.terms import Terms, row_terms
from censored_mixture._numerics import LOG_ZERO, Array, RandomState, as_generator, log1mexp


class Distribution(ABC):
    """The distribution of a lifetime ``T``.

    Methods take a number or an array and return the same shape. For counts, ``pdf`` is the
    probability of each count.
    """

    # Subclasses give the two abstract methods, and override the other private ones where they
    # have a closed form. These take float arrays, run with NumPy's warnings off, and broadcast:
    # the parameters may be columns of shape (n_rows, 1), one value for each row of covariates.

    _discrete = False

    @abstractmethod
    def _logpdf(self, time: Array) -> Array: ...

    @abstractmethod
    def _logsf(self, time: Array) -> Array: ...

    def logpdf(self, time: ArrayLike) -> Any:
        """Return the log density."""
        return _evaluate(self._logpdf, time)

    def logsf(self, time: ArrayLike) -> Any:
        """Return ``log P(T > time)``."""
        return _evaluate(self._logsf, time)

    def logcdf(self, time: ArrayLike) -> Any:
        """Return ``log P(T <= time)``."""
        return _evaluate(self._logcdf, time)

    def pdf(self, time: ArrayLike) -> Any:
        """Return the density."""
        return _evaluate(lambda t: np.exp(self._logpdf(t)), time)

    def sf(self, time: ArrayLike) -> Any:
        """Return the survival function, ``P(T > time)``."""
        return np.exp(self.logsf(time))

    def cdf(self, time: ArrayLike) -> Any:
        """Return ``P(T <= time)``."""
        return np.exp(self.logcdf(time))

    def hazard(self, time: ArrayLike) -> Any:
        """Return the rate of failure among the units that have reached ``time``."""
        return _evaluate(lambda t: np.exp(self._log_hazard(t)), time)

    def ppf(self, q: ArrayLike) -> Any:
        """Return the time by which a fraction ``q`` has failed; inf if so many never do."""
        levels = np.asarray(q, dtype=float)
        if not np.all((levels >= 0) & (levels <= 1)):
            raise ValueError(f"q must lie between 0 and 1; got {q!r}.")
        return _evaluate(self._ppf, levels)

    def median(self) -> Any:
        """Return the time by which half have failed."""
        return self.ppf(0.5)

    def mean(self) -> float:
        """Return the mean lifetime; inf if some units never fail, or the tail is too heavy."""
        with np.errstate(all="ignore"):
            return float(self._mean())

    def restricted_mean(self, horizon: ArrayLike) -> Any:
        """Return the mean of ``min(T, horizon)``: the area under the survival curve."""

        def each(horizons: Array) -> Array:
            means = [
                self._restricted_mean(h) if h < np.inf else self._mean() for h in horizons.flat
            ]
            return np.reshape(means, horizons.shape)

        return _evaluate(each, horizon)

    def rvs(
        self, size: int | tuple[int, ...] | None = None, random_state: RandomState = None
    ) -> Any:
        """Draw lifetimes."""
        shape = tuple(np.atleast_1d(size).tolist()) if size is not None else ()
        check_size("The sample", int(np.prod(shape, dtype=object)), "draw it in parts")
        with np.errstate(all="ignore"):
            return np.asarray(self._rvs(shape, as_generator(random_state)))[()]

    def _logcdf(self, time: Array) -> Array:
        return log1mexp(self._logsf(time))

    def _log_at_risk(self, time: Array) -> Array:
        """Return ``log P(T >= time)``."""
        return self._logsf(np.ceil(time) - 1 if self._discrete else time)

    def _log_hazard(self, time: Array) -> Array:
        log_at_risk = self._log_at_risk(time)
        return np.where(log_at_risk > -np.inf, self._logpdf(time) - log_at_risk, np.inf)

    def _log_likelihood(self, rows: Rows) -> Array:
        """Return the log density or log probability of each row, before truncation."""
        laws = {Kind.EXACT: self._logpdf, Kind.RIGHT: self._logsf, Kind.LEFT: self._logcdf}
        return row_terms(lambda kind, t, _: Terms(np.fmax(laws[kind](t), LOG_ZERO)), rows).value

    def _ppf(self, q: Array) -> Array:
        return self._time_at(np.log1p(-q))

    def _time_at(self, log_survival: Array) -> Array:
        """Return the first time at which the log survival has fallen to a level.

        Floats are ordered like their bit patterns, so 64 bisections of those find the exact
        answer in any unit, across jumps, and at infinity.
        """
        level = np.minimum(log_survival, -5e-324)  # q = 0 means where failures begin
        shape = np.broadcast_shapes(level.shape, np.shape(self._logsf(np.ones(()))))
        high = np.full(shape, np.inf).view(np.int64)
        low = -high
        for _ in range(64):
            middle = (low >> 1) + (high >> 1) + (low & high & 1)
            reached = self._logsf(_float_from_rank(middle)) <= level
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return _float_from_rank(high)

    def _mean(self) -> float:
        if self._discrete:
            return self._restricted_mean(np.inf)
        return self._mean_below(1.0)

    def _restricted_mean(self, horizon: float) -> float:
        if self._discrete:
            first, last = (min(horizon, float(self._ppf(np.array(q)))) for q in (1e-15, 1 - 1e-15))
            check_size("The sum over counts", int(last - first), "use a shorter horizon")
            counts = np.arange(first, last)
            return first + float(np.minimum(last - counts, 1) @ np.exp(self._logsf(counts)))
        at = np.array(horizon)
        failed = float(np.exp(self._logcdf(at)))
        below = self._mean_below(failed) if failed else 0.0
        return below + horizon * float(np.exp(self._logsf(at)))

    def _mean_below(self, q: float) -> float:
        """Integrate the quantile function from 0 to ``q`` by the tanh-sinh rule."""
        nodes, step = np.linspace(-3.1, 3.1, 249, retstep=True)
        stretched = np.pi * np.sinh(nodes)
        weights = step * np.pi * np.cosh(nodes) * expit(stretched) * expit(-stretched)
        return q * float(weights @ self._ppf(q * expit(stretched)))

    def _rvs(self, shape: tuple[int, ...], generator: np.random.Generator) -> Array:
        return self._ppf(generator.random(shape))


def _evaluate(function: Callable[[Array], Array], values: ArrayLike) -> Any:
    values = np.asarray(values, dtype=float)
    if np.isnan(values).any():
        raise ValueError("A time is missing (NaN).")
    with np.errstate(all="ignore"):
        return np.asarray(function(values))[()]


def _float_from_rank(rank: Array) -> Array:
    return np.copysign(np.asarray(np.abs(rank)).view(float), rank)
