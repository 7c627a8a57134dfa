"""Average the mixtures of many rows into the one that their pooled lifetimes follow."""

from collections.abc import Callable

import numpy as np

from censored_mixture._numerics import TINY, Array, log_sum_exp
from censored_mixture.distributions import Distribution, Mixture


def varies_by_row(distribution: Distribution) -> bool:
    """Tell whether a distribution has parameters for each row of covariates."""
    with np.errstate(all="ignore"):
        return np.ndim(distribution._logsf(np.ones(1))) > 1


def pooled(mixture: Mixture, frequency: Array) -> Mixture:
    """Return the mixture of a unit drawn from the rows, in proportion to their frequencies."""
    shares = mixture.weights.reshape(len(mixture.components), -1) * frequency / frequency.sum()
    components = [
        _RowAverage(part, share) if varies_by_row(part) else part
        for part, share in zip(mixture.components, shares, strict=True)
    ]
    return Mixture(shares.sum(axis=1), components)


class _RowAverage(Distribution):
    """One component of an accelerated failure time model, averaged over its members."""

    def __init__(self, by_row: Distribution, share: Array) -> None:
        share = share + TINY
        self._by_row, self._log_share = by_row, np.log(share / share.sum())[:, None]
        self._discrete = by_row._discrete

    def _average(self, function: Callable[[Array], Array], time: Array) -> Array:
        return log_sum_exp(self._log_share + function(time.reshape(1, -1))).reshape(time.shape)

    def _logpdf(self, time: Array) -> Array:
        return self._average(self._by_row._logpdf, time)

    def _logsf(self, time: Array) -> Array:
        return np.minimum(self._average(self._by_row._logsf, time), 0.0)

    def _logcdf(self, time: Array) -> Array:
        return np.minimum(self._average(self._by_row._logcdf, time), 0.0)

    def _ppf(self, q: Array) -> Array:
        return np.where(q == 1, self._by_row._ppf(np.ones(1)).max(), super()._ppf(q))
