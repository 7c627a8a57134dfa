"""Give the components of a refit the labels that they have in the original fit.

Ordering by median is not enough: two components with similar medians swap places from one
resample to the next, and their intervals would then span both.
"""

import re

import numpy as np
from scipy.optimize import linear_sum_assignment

from censored_mixture._contract import BaseMixture
from censored_mixture._numerics import Array

_OF_A_COMPONENT = re.compile(r"(\w+)\[(\d+)\](.*)", re.DOTALL)


def interchangeable(mixture: BaseMixture) -> list[list[int]]:
    """Return the groups of components whose labels are arbitrary: those of one family."""
    if "n_components" not in mixture.get_params():
        return []  # each component of such a model has a role of its own
    kinds = [(type(part), getattr(part, "family", None)) for part in mixture.components_]
    groups = [[j for j, other in enumerate(kinds) if other == kind] for kind in kinds]
    return [group for k, group in enumerate(groups) if len(group) > 1 and group[0] == k]


def matching_order(shared: Array, groups: list[list[int]]) -> Array:
    """Return the refit's component for each original one, so that they share the most units.

    ``shared[k, j]`` is the expected number of units in the original's ``k`` and the refit's ``j``.
    """
    order = np.arange(len(shared))
    for group in groups:
        _, best = linear_sum_assignment(shared[np.ix_(group, group)], maximize=True)
        order[group] = np.take(group, best)
    return order


def relabelled(estimates: dict[str, float], order: Array) -> dict[str, float]:
    """Return a summary's estimates with component ``order[k]`` renamed ``k``."""

    def value(name: str) -> float:
        match = _OF_A_COMPONENT.fullmatch(name)
        if match is None:
            return estimates[name]
        label, k, column = match.groups()
        if label != "membership":
            return estimates[f"{label}[{order[int(k)]}]{column}"]
        # These are log odds against component 0, which has no row and may itself have moved.
        own, base = (estimates.get(f"{label}[{j}]{column}", 0.0) for j in order[[int(k), 0]])
        return own - base

    return {name: value(name) for name in estimates}
