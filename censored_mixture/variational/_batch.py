"""The batch algorithm: coordinate ascent on all rows, for many starting points at once.

Plain updates crawl where components overlap or most rows are censored. So every other iteration
first leaps along the path of the last two updates (Varadhan and Roland's squared extrapolation),
and is undone if the bound is no higher for it.
"""

from typing import NamedTuple

import numpy as np

from censored_mixture._fitting.result import Path
from censored_mixture._numerics import Array
from censored_mixture.target._lifetimes import Source
from censored_mixture.variational._bound import Bound

_FIRST_REACH = 4.0
# Relative changes, in the bound or in a point, that rounding alone can make.
_ROUNDING = 1e-14


class Climb(NamedTuple):
    """Where each start ended."""

    values: Array
    points: Array
    converged: Array
    history: list[tuple[Array, Array]]  # all values and points, after each iteration

    def path(self, index: int) -> Path:
        return Path(*(np.array([step[i][index] for step in self.history]) for i in (0, 1)))


def climb(bound: Bound, data: Source, starts: Array, *, tol: float, max_iter: int) -> Climb:
    """Update each start until it is within about ``tol``, relatively, of its fixed point."""
    points = bound.resized(starts, data.total_weight)
    values, ahead = bound.update(data, points)
    converged = np.zeros(len(points), dtype=bool)
    reach, slowness = np.full(len(points), _FIRST_REACH), np.ones(len(points))
    behind, history = points.copy(), [(values.copy(), points.copy())]

    for iteration in range(max_iter):
        at = np.flatnonzero(~converged & np.isfinite(values))
        if not len(at):
            break
        if iteration % 2 == 0:
            behind[at], points[at] = points[at], ahead[at]
            values[at], ahead[at] = bound.update(data, points[at])
        else:
            leaps, length = _extrapolate(bound, behind[at], points[at], ahead[at], reach[at])
            # A leap may land on no posterior at all, but an update from there always does.
            _, trials = bound.update(data, leaps)
            trial_values, trial_ahead = bound.update(data, trials)
            noise = _ROUNDING * (np.abs(values[at]) + data.total_weight)
            gained = trial_values >= values[at] - noise
            for kept, new in ((values, trial_values), (points, trials), (ahead, trial_ahead)):
                kept[at[gained]] = new[gained]
            reach[at] = np.where(gained, np.maximum(reach[at], 4 * length), (1 + length / 2) / 1.5)
            slowness[at] = np.maximum(slowness[at], length)
            change = np.abs((ahead[at] - points[at]) / bound.scale(points[at])).max(axis=(1, 2))
            converged[at] = (tol > 0) & (change < np.maximum(tol / slowness[at], _ROUNDING))
        history.append((values.copy(), points.copy()))
    return Climb(np.where(np.isfinite(values), values, -np.inf), points, converged, history)


def _extrapolate(
    bound: Bound, first: Array, second: Array, third: Array, reach: Array
) -> tuple[Array, Array]:
    """Return where three successive points are heading, and how many updates away that is."""
    step, bend = second - first, third - 2 * second + first
    speed, slowing = (np.linalg.norm(x / bound.scale(second), axis=(1, 2)) for x in (step, bend))
    length = np.clip(speed / np.maximum(slowing, 1e-300), 1.0, reach)
    factor = length[:, None, None]
    leaps = first + 2 * factor * step + factor**2 * bend
    return np.where(leaps[..., :1] > 0, leaps, third), length
