"""Recognise failure times that were recorded coarsely, though the target does not say so."""

import numpy as np

from censored_mixture._numerics import Array
from censored_mixture.semiparametric._sample import Sample

# Ties are coarse if two failures share a time this often; rarer ones move a curve by under 0.01.
_CHANCE_OF_A_TIE = 0.01
# They must also come in heaps of this size, or off a grid of that, as a few weighted rows do not.
_HEAP, _HEAP_OFF_GRID = 3.0, 10.0
# How far from a multiple of the step, in steps, a time may lie: months as years, to two decimals.
_OFF_STEP = 0.1


def grid_step(sample: Sample) -> float:
    """Return the step of which all failure times are multiples; 0 if none is, or few are tied."""
    times, counts = _heaps(sample)
    if sample.has_zeros:
        times, counts = times[1:], counts[1:]
    if len(times) < 3 or counts.max() < _HEAP:
        return 0.0
    gaps = np.diff(times)
    step = float(gaps[gaps < 1.5 * gaps.min()].mean())
    multiples = np.rint(times[0] / step) + np.r_[0.0, np.cumsum(np.rint(gaps / step))]
    step = float(times @ multiples / (multiples @ multiples))
    return step if np.abs(times / step - multiples).max() < _OFF_STEP else 0.0


def on_grid(sample: Sample, step: float) -> Sample:
    """Read the failures as rounded up; or to the nearest step, if some are at 0."""
    upper = sample.time + step / 2 * sample.has_zeros
    if sample.has_zeros:
        upper[sample.failed & (sample.time == sample.time[sample.failed][0])] = step / 2
    limits = np.where(sample.failed, [np.maximum(upper - step, 0.0), upper], sample.time)
    return Sample.ordered(
        limits.mean(axis=0), sample.failed, sample.weight, sample.covariates, limits
    )


def since_the_last(sample: Sample) -> Sample:
    """Read coarsely tied failures as having come since the failure time before theirs."""
    times, counts = _heaps(sample)
    heap = counts @ counts / counts.sum()  # the size of a typical failure's
    if len(times) < 2 or heap < max(_HEAP, 1 + _CHANCE_OF_A_TIE * counts.sum()):
        return sample._replace(limits=None)
    if heap < _HEAP_OFF_GRID and not grid_step(sample):
        return sample._replace(limits=None)
    before = np.r_[max(2 * times[0] - times[1], 0.0), times][np.searchsorted(times, sample.time)]
    return sample._replace(limits=np.stack([before, sample.time]))


def coarse_edges(sample: Sample) -> Array | None:
    """Return the edges of the cells, one for each failure time, if few hold all the failures."""
    if sample.limits is None or not np.array_equal(sample.is_rounded, sample.failed):
        return None
    _, counts = _heaps(sample)
    lower, upper = np.unique(sample.limits[:, sample.failed], axis=1)
    overlap = upper[:-1] - lower[1:] > _OFF_STEP * (upper - lower)[1:]
    is_fine = counts @ counts < _CHANCE_OF_A_TIE * counts.sum() ** 2
    if len(lower) != len(counts) or overlap.any() or is_fine:
        return None
    return np.r_[lower[0], upper]


def _heaps(sample: Sample) -> tuple[Array, Array]:
    """Return the distinct failure times, and the failures at each."""
    time = sample.time[sample.failed]
    first = np.flatnonzero(np.diff(time, prepend=-np.inf))
    return time[first], np.add.reduceat(sample.weight[sample.failed], first)
