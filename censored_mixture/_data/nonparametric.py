"""Survival with no model: the estimates of Kaplan and Meier (1958) and of Turnbull (1976).

lifelines has both, but its Kaplan-Meier refuses entry times that leave nobody at risk for a while,
and its Turnbull takes no entry times, reads intervals as closed at both ends, and loops over the
rows in Python. This Turnbull works on the cumulative hazard, in which the likelihood is concave
even under truncation, and each of its steps is linear in the number of rows.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from censored_mixture._data.lifetimes import Lifetimes
from censored_mixture._numerics import TINY, Array, log1mexp

_MAX_ITER = 500
_GAIN_PER_FAILURE = 1e-11


class KaplanMeier(NamedTuple):
    """The product-limit estimate, row by row. Tied events share their jump by weight."""

    time: Array
    hazard: Array  # the share of those at risk that have the event in each row
    survival: Array  # before the first row, then after each

    @classmethod
    def of_sorted(
        cls, time: Array, event: Array, weight: Array, absent: Array | float = 0.0
    ) -> "KaplanMeier":
        """Take rows in the order in which they leave; ``absent`` is the weight yet to enter."""
        at_risk = np.maximum(np.cumsum(weight[::-1])[::-1] - absent, weight)
        hazard = event * weight / np.maximum(at_risk, TINY)
        return cls(time, hazard, np.cumprod(np.concatenate([[1.0], 1 - hazard])))

    @classmethod
    def of(
        cls, time: Array, failed: Array, weight: Array, entry: Any = None, *, reverse: bool = False
    ) -> "KaplanMeier":
        """Estimate the law of the lifetimes or, in ``reverse``, of the censoring times.

        A failure comes before a censoring at the same time, and so hides it.
        """
        order, absent = np.lexsort([~failed, time]), np.zeros(())
        if entry is not None:
            # A unit can be censored at the moment of its entry, but is at risk only after it.
            begins = entry if reverse else np.minimum(np.nextafter(entry, np.inf), time)
            absent = _weight_beyond(time[order], begins, weight)
        return cls.of_sorted(time[order], failed[order] != reverse, weight[order], absent)

    @property
    def mass(self) -> Array:
        """The jump at each row: zero where it has no event."""
        return self.survival[:-1] * self.hazard

    @property
    def tail(self) -> float:
        """The mass left beyond the last row."""
        return float(self.survival[-1])

    def sf(self, time: Array) -> Array:
        return self.survival[np.searchsorted(self.time, time, side="right")]

    def area(self) -> float:
        """Return the area under the curve up to the last row."""
        return float(self.mass @ self.time + self.tail * self.time[-1])

    def draw(self, earliest: Array, generator: np.random.Generator) -> Array:
        """Draw times no earlier than those given; infinite beyond the last row."""
        # Under late entry the risk set can empty and fill again: a finite hazard stands for 1.
        hazard = np.r_[0.0, np.cumsum(-np.log(np.maximum(1 - self.hazard, 1e-30)))]
        reached = hazard[np.searchsorted(self.time, earliest)]
        reached += generator.exponential(size=len(earliest))
        return np.r_[self.time, np.inf][np.searchsorted(hazard, reached, "right") - 1]


class Spans(NamedTuple):
    """The spans that can hold failures, in order, and the survival after each."""

    start: Array
    end: Array
    survival: Array


def turnbull(data: Lifetimes, discrete: bool) -> Spans:
    """Return the nonparametric maximum-likelihood estimate; without intervals, Kaplan-Meier."""
    limits: Array = np.concatenate([rows.limits() for rows in data.groups], axis=1)
    lower, upper = limits
    weight = np.concatenate([rows.weight for rows in data.groups])
    entries = [(rows.entry, rows.weight) for rows in data.groups if rows.entry is not None]
    entry: Array
    entry, entry_weight = np.concatenate([np.empty((2, 0)), *entries], axis=1)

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
    return Spans(times[start[kept] // 2], times[(end[kept] + 1) // 2], survival)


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
