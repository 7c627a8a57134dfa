"""The distribution of right-censoring times, by Kaplan-Meier with the roles reversed."""

from typing import NamedTuple

import numpy as np

from censored_mixture._checks import check_rows
from censored_mixture._numerics import Array
from censored_mixture.target._forms import Target


class Censoring(NamedTuple):
    """Each time at which units were censored, and the share of those at risk that were not."""

    times: Array
    spared: Array

    @classmethod
    def estimate(cls, target: Target, frequency: Array) -> "Censoring":
        censored = ~target.failed & (frequency > 0)
        times, index = np.unique(target.lower[censored], return_inverse=True)
        n_censored = np.bincount(index, frequency[censored], len(times))
        # A failure hides a censoring at the same time, so it is not at risk of one.
        n_staying = _weight_after(target.lower, frequency, times)
        if target.entry is not None:
            n_staying -= _weight_after(target.entry, frequency, times)
        n_staying = np.maximum(n_staying, 0.0)
        return cls(times, n_staying / (n_staying + n_censored))

    def survival_at(self, times: Array) -> Array:
        return np.r_[1.0, np.cumprod(self.spared)][np.searchsorted(self.times, times, "right")]

    def draw(self, earliest: Array, generator: np.random.Generator) -> Array:
        """Draw censoring times no earlier than those given; infinite beyond the last one seen."""
        # Under late entry the risk set can empty and fill again: a finite hazard stands for 1.
        hazard = np.r_[0.0, np.cumsum(-np.log(np.maximum(self.spared, 1e-30)))]
        first = np.searchsorted(self.times, earliest)
        reached = hazard[first] + generator.exponential(size=len(earliest))
        return np.r_[self.times, np.inf][np.searchsorted(hazard, reached, "right") - 1]


def check_right_censored(target: Target, needed_by: str, remedy: str) -> None:
    """Refuse left-censored and interval-censored rows."""
    lower, upper, _ = target
    problem = f"{needed_by} takes only exact and right-censored times, but y is left-censored or "
    problem += "interval-censored"
    check_rows((lower < upper) & target.failed, problem, lower, upper, remedy=remedy)


def _weight_after(values: Array, weight: Array, times: Array) -> Array:
    order = np.argsort(values)
    from_each = np.r_[np.cumsum(weight[order][::-1])[::-1], 0.0]
    return from_each[np.searchsorted(values[order], times, "right")]
