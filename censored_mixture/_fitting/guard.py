"""Tell a real component from one that has collapsed, emptied or caught a chance cluster."""

import numpy as np

from censored_mixture._fitting.likelihood import FAILED, FAILED_EXACTLY, SQUARED_EXACT, UNITS
from censored_mixture._fitting.objective import Objective
from censored_mixture._numerics import Array

# A component is narrow from this many times narrower than the failures as a whole.
_NARROW = 3.0
# From _DOUBTFUL on, each factor of e costs about _SCEPTICISM / (failures - 1) in log-likelihood,
# which three failures can never earn; with _ENOUGH of them it costs nothing. Up to _STRIKING,
# where chance clusters are common, it costs more. Held-out likelihood settled these values.
_DOUBTFUL, _STRIKING = 2.0, 10.0
_SCEPTICISM, _EXTRA_SCEPTICISM = 6.0, 24.0
_ENOUGH = 25


def log_narrowness(objective: Objective, points: Array) -> Array:
    """Return the log of the failures' spread over each component's; 0 if it has no spread."""
    model = objective.model
    narrowness = np.zeros((len(points), model.n_components))
    for run in model.runs:
        if len(run.slots) > 2:
            typical = run.family._start(0.0, objective.landscape.axis(run.family).spread)[1]
            narrowness[:, run.components] = typical - run.blocks(points)[:, :, run.slots[2].start]
    return narrowness


def collapsed(objective: Objective, points: Array, tallies: Array) -> Array:
    """Mark the components on their way to an infinite density at one failure time."""
    failed, exact = tallies[:, FAILED], tallies[:, FAILED_EXACTLY]
    # The effective number of distinct failure times is exact**2 over the sum of squares.
    one_time = exact**2 < 1.02 * tallies[:, SQUARED_EXACT]
    # Failures known only within limits can hold a component open, until it is far narrower.
    limit = np.log(np.where(exact > failed / 2, _NARROW, 100.0))
    result = one_time & (log_narrowness(objective, points) > limit)
    low = objective.bounds[0]
    for k, at in enumerate(objective.model.thetas):
        if len(at) > 1:
            result[:, k] |= points[:, at[1]] < low[at[1]] + 1
        elif len(at) and objective.model.families[k].support == "nonnegative":
            # Without a spread, a component can only collapse onto failures at time 0.
            result[:, k] = points[:, at[0]] < objective.landscape.logarithmic.low - 10
    return result & (exact > 0.1 * objective.landscape.resolution)


def emptied(objective: Objective, tallies: Array) -> Array:
    """Mark the components that hold next to no units."""
    return tallies[:, UNITS] < 1e-3 * objective.landscape.resolution


def narrowness_penalty(objective: Objective, points: Array, tallies: Array) -> Array:
    """Return what a candidate's log-likelihood is marked down by when candidates are ranked.

    A component ``r`` times narrower than the data had about ``r`` places to look for a chance
    cluster, which is worth ``log r``. The fewer its failures, the more its own spread is a
    matter of luck too. With many failures the gain dwarfs both, however tight the cluster.
    """
    resolution = objective.landscape.resolution
    failures = tallies[:, FAILED] / resolution
    spare = np.maximum(failures - 1 - objective.model.n_scale_slopes, 0.5)
    scarcity = np.maximum(1 / spare - 1 / _ENOUGH, 0.0)
    narrowness = log_narrowness(objective, points)
    for_place = np.maximum(narrowness - np.log(_NARROW), 0.0)
    doubt = np.maximum(narrowness - np.log(_DOUBTFUL), 0.0)
    common = np.minimum(doubt, np.log(_STRIKING / _DOUBTFUL))
    for_spread = (_SCEPTICISM * doubt + _EXTRA_SCEPTICISM * common) * scarcity
    return resolution * np.vecdot(for_place + for_spread, np.minimum(failures, 1.0))
