"""Recognise failure times that were recorded coarsely, though the target does not say so."""

from typing import NamedTuple

import numpy as np

from censored_mixture._data import schedule
from censored_mixture._numerics import Array
from censored_mixture.semiparametric._sample import Sample

# Ties are coarse if two failures share a time this often; rarer ones move a curve by under 0.01.
_CHANCE_OF_A_TIE = 0.01
# How far from a multiple of the step, in steps, a time may lie: months as years, to two decimals.
_OFF_STEP = 0.1


class Reading(NamedTuple):
    """Tied failures as the intervals that they stand for."""

    sample: Sample
    step: float = 0.0  # 0 if the steps are uneven
    rounding: str = "up"

    def __str__(self) -> str:
        if not self.step:
            return (
                "Each is read as having come since the recorded time before it. Give the limits "
                "with make_target(..., resolution=, rounding=), and a step for each row."
            )
        return (
            f"They are read as make_target(..., resolution={self.step:.6g}, "
            f"rounding={self.rounding!r}); pass that, or the rounding that was used."
        )


def read_ties(sample: Sample) -> Reading | None:
    """Read failures as rounded up; or to the nearest step, if some are at 0 or all at middles."""
    time = np.where(sample.is_rounded, 0.0, sample.time)  # only failures at 0 have limits so far
    times, counts = _heaps(sample)
    times[0] *= not sample.has_zeros
    if len(times) < 2 or counts.max() < schedule.HEAP:
        return None
    if grid := _grid(times, counts):
        step, offset = grid
        is_nearest = sample.has_zeros or offset > 0
        above = 0.5 * is_nearest
        point = np.ceil(time / step - offset - max(above, _OFF_STEP)) + offset
        upper = step * np.maximum(point + above, 0.5 if is_nearest else 1.0)
        limits = np.stack([np.maximum(upper - step, 0.0), upper])
    elif _heap_size(counts) >= schedule.LARGE_HEAP and _is_coarse(counts):
        points = schedule.schedule(*_heaps(sample))
        limits, step, is_nearest = schedule.limits(points, sample.time, 1.0), 0.0, False
    else:  # a few weighted rows
        return None
    read = sample._replace(limits=np.where(sample.failed, limits, sample.time))
    return Reading(read, step, "nearest" if is_nearest else "up")


def coarse_cells(sample: Sample) -> tuple[Array, Array] | None:
    """Return the edges of the cells and each failure time's cell, if few hold all the failures."""
    if sample.limits is None or not np.array_equal(sample.is_rounded, sample.failed):
        return None
    (lower, upper), cell = np.unique(sample.limits[:, sample.failed], axis=1, return_inverse=True)
    overlap = upper[:-1] - lower[1:] > _OFF_STEP * (upper - lower)[1:]
    if overlap.any() or not _is_coarse(np.bincount(cell, sample.weight[sample.failed])):
        return None
    _, first = np.unique(sample.time[sample.failed], return_index=True)
    return np.r_[lower[0], upper], cell[first]


def is_heaped(sample: Sample) -> bool:
    """Tell whether the ties are enough to move a curve, beyond each failure's with itself."""
    _, counts = _heaps(sample)
    return _heap_size(counts) >= max(schedule.HEAP, 1 + _CHANCE_OF_A_TIE * counts.sum())


def _grid(times: Array, counts: Array) -> tuple[float, float] | None:
    """Return the step of a grid that the times or else the heaps fill, and its offset in steps."""
    is_heap = schedule.on_schedule(counts) & (counts >= schedule.HEAP)
    is_mostly_heaped = counts[is_heap].sum() > counts.sum() / 2
    for points in (times, times[is_heap & is_mostly_heaped]):
        if len(points) < 3:
            continue
        gaps = np.diff(points)
        rough = gaps[gaps < 1.5 * gaps.min()].mean()
        for offset in (0.0, 0.5):
            first = np.rint(points[0] / rough - offset) + offset
            multiples = first + np.r_[0.0, np.cumsum(np.rint(gaps / rough))]
            step = float(points @ multiples / (multiples @ multiples))
            is_on_grid = np.abs(points / step - multiples).max() < _OFF_STEP
            if is_on_grid and schedule.is_regular(times, counts, step):
                return step, offset
    return None


def _heap_size(counts: Array) -> float:
    """Return the size of a typical failure's heap."""
    return float(counts @ counts / counts.sum())


def _is_coarse(counts: Array) -> bool:
    return bool(_heap_size(counts) >= _CHANCE_OF_A_TIE * counts.sum())


def _heaps(sample: Sample) -> tuple[Array, Array]:
    """Return the distinct failure times, and the failures at each."""
    time = sample.time[sample.failed]
    first = np.flatnonzero(np.diff(time, prepend=-np.inf))
    return time[first], np.add.reduceat(sample.weight[sample.failed], first)
