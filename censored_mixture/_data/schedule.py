"""Failure times recorded at uneven steps: at visits that grow rarer, or to a number of digits.

The functions take the distinct failure times in order, and the number of failures at each.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from censored_mixture._numerics import Array

# So many failures at one time are a heap; between two large ones, chance leaves no step empty.
HEAP, LARGE_HEAP = 3.0, 10.0
# A time with under this share of the next heap's failures is a stray, recorded off the schedule.
_STRAY = 0.1
# Months written as days come in clusters, whose gaps are under this share of one of the last few.
_CLUSTERED, _N_GAPS = 0.2, 5


def is_regular(times: Array, counts: Array, step: float) -> bool:
    """Tell whether the heaps fill a grid. One gap may be that between two groups."""
    kept = on_schedule(counts)
    is_large = counts[kept] >= LARGE_HEAP
    skips = is_large[1:] & is_large[:-1] & (np.diff(times[kept]) > 1.5 * step)
    return bool(skips.sum() < 2)


def on_schedule(counts: Array) -> Array:
    """Mark the times that are not strays. Strays are the exception, or else there are none."""
    heaps = np.flatnonzero(counts >= HEAP)
    following = np.r_[counts[heaps], 0.0][np.searchsorted(heaps, np.arange(len(counts)))]
    kept = counts >= _STRAY * following
    return kept | (counts[kept].sum() < counts.sum() / 2)


def schedule(times: Array, counts: Array) -> Array:
    """Return the times at which failures were recorded, with the last of each cluster."""
    points = times[on_schedule(counts)]
    gaps = np.diff(points, prepend=points[0])
    widest = maximum_filter1d(gaps, _N_GAPS, origin=_N_GAPS // 2, mode="constant")
    return points[np.r_[gaps[1:] >= _CLUSTERED * widest[:-1], True]]


def limits(points: Array, time: Array, below: float) -> Array:
    """Return the ends of each time's step, of which a share lies ``below`` its point."""
    last = 2 * points[-1] - points[-2:][0]
    around = np.r_[0.0 if points[0] >= 0 else points[0] - np.ptp(points), points, last]
    edges = below * around[:-1] + (1 - below) * around[1:]
    at = np.minimum(np.searchsorted(points, time), len(points) - 1)
    return np.stack([edges[at], edges[at + 1]])
