"""Logarithms of the regularised incomplete gamma functions, accurate far into both tails."""

import numpy as np
from scipy.special import gammainc, gammaincc, gammaln

from censored_mixture._numerics import Array, log1mexp

_UNDERFLOW = 1e-280
_FRACTION_DEPTH = 24


def log_gamma_tail(shape: Array, x: Array, *, upper: bool) -> Array:
    """Return ``log P(G > x)`` or ``log P(G <= x)`` for a gamma variable of unit scale."""
    shape, x = np.broadcast_arrays(shape, np.minimum(x, 1e150))
    # Compute the tail that is the smaller, and take the other as its complement.
    beyond = x > np.where(shape < 1, 0.5 ** (1 / shape), shape)
    smaller = np.empty(x.shape)
    for side, tail, fraction in ((beyond, gammaincc, _upper), (~beyond, gammainc, _lower)):
        a, at = shape[side], x[side]
        probability = tail(a, at)
        value = np.log(probability)
        lost = probability < _UNDERFLOW
        if lost.any():
            a, at = a[lost], at[lost]
            value[lost] = a * np.log(at) - at - gammaln(a) - np.log(fraction(a, at))
        smaller[side] = value
    return np.where(beyond == upper, smaller, log1mexp(smaller))


def _upper(a: Array, x: Array) -> Array:
    """Return ``x**a exp(-x) / Gamma(a, x)`` by its continued fraction, for x well above a."""
    value = x + 2 * _FRACTION_DEPTH + 1 - a
    for n in range(_FRACTION_DEPTH, 0, -1):
        value = x + 2 * n - 1 - a - n * (n - a) / value
    return value


def _lower(a: Array, x: Array) -> Array:
    """Return ``x**a exp(-x) / gamma(a, x)`` by its continued fraction, for x well below a."""
    value = a + 2 * _FRACTION_DEPTH
    for n in range(_FRACTION_DEPTH, 0, -1):
        value = a + 2 * n - 2 - (a + n - 1) * x / (a + 2 * n - 1 + n * x / value)
    return value
