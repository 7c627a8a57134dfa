"""Turnbull's estimate of survival under any mix of censoring and truncation.

lifelines has one, but it takes no entry times, reads intervals as closed at both ends, and loops
over the rows in Python. This one works on the cumulative hazard, in which the likelihood is
concave even under truncation, and each of its steps is linear in the number of rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from censored_mixture._numerics import TINY, Array, log1mexp
from censored_mixture.target._lifetimes import Lifetimes

_MAX_ITER = 500
_GAIN_PER_FAILURE = 1e-11


class Cells(NamedTuple):
    """The spans that can hold failures, in order, and the survival after each."""

    start: Array
    end: Array
    survival: Array


def turnbull(data: Lifetimes, discrete: bool) -> Cells:
    """Return the nonparametric maximum-likelihood estimate; without intervals, Kaplan-Meier."""
    lower, upper = np.concatenate([rows.limits() for rows in data.units], axis=1)
    weight = np.concatenate([rows.weight for rows in data.units])
    entries = [(rows.time, rows.weight) for rows in data.entries]
    entry, entry_weight = entries[0] if entries else np.empty((2, 0))

    # Even places stand for the distinct times, and odd ones for the gaps after them.
    times = np.unique(np.concatenate([lower, upper, entry]))
    opens, closes, enters = (2 * np.searchsorted(times, end) for end in (lower, upper, entry))
    opens += lower < upper
    if not discrete:
        # One value measured at a detection limit must not draw all the lesser ones up to it.
        closes -= lower == -np.inf
    # Hazard costs least just before an entry, so entries close cells too (Frydman's correction).
    start, end = _innermost(opens, np.concatenate([closes, enters]))
    outliving = _weight_beyond(end, opens, weight)
    survivors = outliving - _weight_beyond(end, enters + 1, entry_weight)

    # The curve falls to zero in the first cell that holds a failure and no known survivor.
    failed = np.isfinite(upper)
    first, stop = np.searchsorted(start, opens[failed]), np.searchsorted(end, closes[failed] + 1)
    held = _sum_over_spans(first, stop, np.ones(len(first)), len(end)) > 0
    fatal = (survivors <= 1e-12 * outliving)[held]
    n_cells = int(np.argmax(fatal)) if fatal.any() else len(fatal)
    first, stop = (np.r_[0, np.cumsum(held)][index] for index in (first, stop))
    inside = stop <= n_cells
    likelihood = _Likelihood(
        first[inside], stop[inside], weight[failed][inside], survivors[held][:n_cells]
    )
    survival = np.exp(-np.cumsum(likelihood.maximise()))
    survival = np.r_[survival, 0.0] if fatal.any() else survival
    kept = np.flatnonzero(held)[: len(survival)]
    return Cells(times[start[kept] // 2], times[(end[kept] + 1) // 2], survival)


class _Likelihood(NamedTuple):
    """Failures that each span the cells ``first:stop``, and each cell's known survivors."""

    first: Array
    stop: Array
    weight: Array
    survivors: Array

    def maximise(self) -> Array:
        """Return each cell's hazard, by EM and convex minorant steps in turn."""
        if not len(self.weight):
            return np.zeros(len(self.survivors))
        hazard = np.log1p(self._per_cell(self.weight / (self.stop - self.first)) / self.survivors)
        value = self._value(hazard)
        for _ in range(_MAX_ITER):
            hazard = self._minorant_step(self._em_step(hazard))
            previous, value = value, self._value(hazard)
            if value - previous < _GAIN_PER_FAILURE * self.weight.sum():
                break
        return hazard

    def _per_cell(self, values: Array) -> Array:
        return _sum_over_spans(self.first, self.stop, values, len(self.survivors))

    def _per_failure(self, hazard: Array) -> Array:
        cumulative = np.r_[0.0, np.cumsum(hazard)]
        return cumulative[self.stop] - cumulative[self.first]

    def _value(self, hazard: Array) -> float:
        return float(self.weight @ log1mexp(-self._per_failure(hazard)) - self.survivors @ hazard)

    def _em_step(self, hazard: Array) -> Array:
        expected = self._per_cell(self.weight / -np.expm1(-self._per_failure(hazard)))
        return hazard * expected / (self.survivors + self._per_cell(self.weight))

    def _minorant_step(self, hazard: Array) -> Array:
        """Take a diagonal Newton step in the cumulative hazard, keeping that increasing."""
        odds = 1 / np.expm1(np.minimum(self._per_failure(hazard), 300))
        slope = self._per_cell(self.weight * odds) - self.survivors
        bend, size = self.weight * odds * (1 + odds), len(hazard) + 1
        curvature = (np.bincount(self.first, bend, size) + np.bincount(self.stop, bend, size))[1:]
        curvature = np.maximum(curvature, 1e-6 * np.median(bend) + TINY)
        wanted = np.cumsum(hazard) - np.diff(slope, append=0.0) / curvature
        cumulative = np.maximum(isotonic_regression(wanted, weights=curvature).x, 0.0)
        step, value = (
            np.maximum(np.diff(cumulative, prepend=0.0), 0.0) - hazard,
            self._value(hazard),
        )
        trials = (hazard + step / 2**halvings for halvings in range(10))
        return next((trial for trial in trials if self._value(trial) > value), hazard)


def _innermost(opens: Array, closes: Array) -> tuple[Array, Array]:
    """Return the spans from an opening place to a closing one with no other in between."""
    opens, closes = np.unique(opens), np.unique(closes)
    following = np.searchsorted(closes, opens)
    is_last = np.diff(following, append=len(closes)) > 0
    return opens[is_last], closes[following[is_last]]


def _weight_beyond(cuts: Array, places: Array, weight: Array) -> Array:
    """Return the total weight at places greater than each cut."""
    per_cut = np.bincount(np.searchsorted(cuts, places), weight, len(cuts) + 1)
    return np.cumsum(per_cut[::-1])[::-1][1:]


def _sum_over_spans(first: Array, stop: Array, values: Array, n_cells: int) -> Array:
    """Return, for each cell, the sum of the values whose spans hold it."""
    changes = np.bincount(first, values, n_cells + 1) - np.bincount(stop, values, n_cells + 1)
    return np.maximum(np.cumsum(changes)[:-1], 0.0)
