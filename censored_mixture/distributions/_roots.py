"""Invert a survival function, for many levels and rows at once."""

from collections.abc import Callable

import numpy as np

from censored_mixture._numerics import Array

LogSurvival = Callable[[Array], Array]

# A call on this many values costs little more than a call on one.
_VALUES_PER_CALL = 512
_OCTAVE = 2**52  # the floats between two powers of 2
# Interpolation has arrived when the cumulative hazard, or the time, is right to this part.
_CLOSE, _MAX_INTERPOLATIONS = 1e-14, 20


def first_time_at(log_survival: LogSurvival, level: Array, *, is_smooth: bool) -> Array:
    """Return the first time at which the log survival has fallen to a level below zero.

    Floats are ordered like their bit patterns, so sections of those bracket the answer in any
    unit, across jumps, and at infinity. Interpolation then finishes wherever the curve is smooth.
    """
    shape = np.broadcast_shapes(level.shape, np.shape(log_survival(np.ones(()))))
    high = np.full(shape, np.inf).view(np.int64)
    low, high = _narrowed(log_survival, level, -high, high, _OCTAVE)
    time, found = _as_float(high), np.zeros(shape, dtype=bool)
    if is_smooth:
        time, found = _interpolated(log_survival, level, _as_float(low), time)
    if found.all():
        return time
    return np.where(found, time, _as_float(_narrowed(log_survival, level, low, high, 1)[1]))


def _narrowed(
    log_survival: LogSurvival, level: Array, low: Array, high: Array, width: int
) -> tuple[Array, Array]:
    """Cut brackets of ranks into equal sections, and keep the right one, until all are narrow."""
    bits = int(np.clip(np.log2(_VALUES_PER_CALL / max(low.size, 1)), 1, 6))
    steps = np.arange(1, 2**bits).reshape(-1, *[1] * low.ndim)
    while np.any(high - width > low):
        step = np.maximum((high >> bits) - (low >> bits), 1)
        probes = np.minimum(low + step * steps, high)
        reached = log_survival(_as_float(probes)) <= level
        high = np.where(reached, probes, high).min(axis=0)
        low = np.where(probes < high, probes, low).max(axis=0)
    return low, high


def _interpolated(
    log_survival: LogSurvival, level: Array, other: Array, time: Array
) -> tuple[Array, Array]:
    """Run Anderson and Björck's false position on the log of the cumulative hazard."""

    def excess(time: Array) -> Array:
        return np.clip(np.log(np.abs(log_survival(time) / level)), -50.0, 50.0)

    found = (time == 0) | np.isinf(time)
    at_other, at_time = excess(other), excess(time)
    for _ in range(_MAX_INTERPOLATIONS):
        found = found | (np.abs(at_time) < _CLOSE) | (np.abs(other / time - 1) < _CLOSE)
        if found.all():
            break
        new = np.where(found, time, time + (other - time) * (at_time / (at_time - at_other)))
        at_new = excess(new)
        crossed, shrink = (at_new > 0) != (at_time > 0), 1 - at_new / at_time
        at_other = np.where(crossed, at_time, at_other * np.where(shrink > 0.1, shrink, 0.5))
        other, time, at_time = np.where(crossed, time, other), new, at_new
    return time, found


def _as_float(rank: Array) -> Array:
    return np.copysign(np.asarray(np.abs(rank)).view(float), rank)
