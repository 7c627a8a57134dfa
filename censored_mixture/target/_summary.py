"""Small weighted stand-ins for large data, on which starts can be tried cheaply."""

import numpy as np

from censored_mixture._numerics import Array
from censored_mixture.target._lifetimes import Lifetimes
from censored_mixture.target._rows import Kind, Rows, merge_rows
from censored_mixture.target._support import Support

_WIDTH_CLASSES = 6


def summarise(data: Lifetimes, size: int, support: Support) -> Lifetimes:
    """Return about ``size`` rows of each kind of failure, and fewer censored ones.

    The summary is deterministic, and is ``data`` itself where that is small enough. Without
    covariates, neighbouring times are pooled; with them, rows are sampled evenly.
    """
    truncated = Kind.ENTRY in data.kinds
    if data.n_columns:
        # A sample would part entries from their units, and could leave a negative number at risk.
        return data if truncated or data.n_rows <= 2 * size else _sampled(data, size)
    # Survivors tell little about shape, unless entries are subtracted from them.
    sizes = {Kind.RIGHT: size if truncated else size // 3}
    groups = tuple(_pooled(rows, sizes.get(rows.kind, size), support) for rows in data.groups)
    summary = Lifetimes(groups)
    return data if summary.n_rows == data.n_rows else summary


def _pooled(rows: Rows, size: int, support: Support) -> Rows:
    if rows.n_rows <= 1.5 * size:
        return rows
    if rows.upper is not None:
        return _pooled_intervals(rows, rows.upper, size, support)
    on_log_axis = support != "real"
    axis = rows.log_time if on_log_axis else rows.time
    n_zeros = int(np.searchsorted(rows.time, 0.0, side="right")) if on_log_axis else 0
    first = np.union1d([0], n_zeros + _bin_starts(axis[n_zeros:], rows.weight[n_zeros:], size))
    weight = np.add.reduceat(rows.weight, first)
    time = np.add.reduceat(rows.weight * rows.time, first) / weight
    time = np.round(time) if support == "count" else time
    return merge_rows(rows.kind, time, weight, np.empty((0, len(time))))


def _pooled_intervals(rows: Rows, upper: Array, size: int, support: Support) -> Rows:
    axis = rows.time if support == "real" else rows.log_time
    first = _bin_starts(axis, rows.weight, size // 3)
    position = np.searchsorted(first, np.arange(rows.n_rows), side="right")
    width = np.log(upper - rows.time)
    edges = np.linspace(width.min(), width.max(), _WIDTH_CLASSES + 1)[1:-1]
    _, cell = np.unique(position * _WIDTH_CLASSES + np.digitize(width, edges), return_inverse=True)
    weight = np.bincount(cell, rows.weight)
    lower, upper = (np.bincount(cell, rows.weight * end) / weight for end in (rows.time, upper))
    if support == "count":
        lower, upper = np.floor(lower), np.maximum(np.floor(upper), np.floor(lower) + 1)
    return merge_rows(rows.kind, lower, weight, np.empty((0, len(lower))), upper)


def _bin_starts(axis: Array, weight: Array, size: int) -> Array:
    """Cut sorted values at equal steps of weight, and of distance so that no bin spans a gap."""
    cumulative = np.cumsum(weight)
    n_by_distance = size // 3
    # The irrational offset keeps cuts off whole numbers, where rounding would decide them.
    steps = [(np.arange(n) + np.euler_gamma) / n for n in (size - n_by_distance, n_by_distance)]
    by_weight = np.searchsorted(cumulative, steps[0] * cumulative[-1])
    by_distance = np.searchsorted(axis, axis[0] + steps[1] * (axis[-1] - axis[0]))
    return np.unique(np.concatenate([[0], by_weight, np.minimum(by_distance, len(axis) - 1)]))


def _sampled(data: Lifetimes, size: int) -> Lifetimes:
    groups = [_every_nth(rows, size) for rows in data.groups]
    # A sample that kept the full weight would pass its noise off as evidence.
    share = sum(rows.n_rows for rows in groups) / data.n_rows
    return Lifetimes(tuple(rows.reweighted(rows.weight * share) for rows in groups))


def _every_nth(rows: Rows, size: int) -> Rows:
    if rows.n_rows <= size:
        return rows
    cumulative = np.cumsum(rows.weight)
    step = cumulative[-1] / size
    picks = np.searchsorted(cumulative, (np.arange(size) + np.euler_gamma) * step)
    index, counts = np.unique(picks, return_counts=True)
    return rows.take(index).reweighted(counts * step)
