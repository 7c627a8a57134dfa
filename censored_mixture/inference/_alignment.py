"""Give the components of a refit the labels that they have in the original fit.

Ordering by median is not enough: two components with similar medians swap places from one
resample to the next, and their intervals would then span both.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from censored_mixture._numerics import Array


def matching_order(shared: Array, groups: list[list[int]]) -> Array:
    """Return the refit's component for each original one, so that they share the most units.

    ``shared[k, j]`` is the expected number of units in the original's ``k`` and the refit's ``j``.
    """
    order = np.arange(len(shared))
    for group in groups:
        _, best = linear_sum_assignment(shared[np.ix_(group, group)], maximize=True)
        order[group] = np.take(group, best)
    return order
