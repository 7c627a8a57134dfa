"""The batch algorithm: coordinate ascent on all rows, for many starting points at once.

Plain updates crawl where components overlap or most rows are censored. So every other iteration
first leaps towards the fixed point, and is undone if the bound is lower for it. A leap follows the
path of the last two updates (squared extrapolation) or, in a fit that stays slow, is Newton's.
"""

from typing import NamedTuple

import numpy as np

from censored_mixture._data.lifetimes import Source
from censored_mixture._fitting.newton import Path
from censored_mixture._numerics import Array
from censored_mixture.variational._bound import Bound

_FIRST_REACH, _MAX_REACH = 4.0, 1e8
# If a summary's derivatives have not led to the fixed point by then, they are too rough.
_GUIDED_ITERATIONS = 10
# Relative changes that rounding alone can make: in the bound, and in a point.
_VALUE_NOISE, _POINT_NOISE = 1e-14, 1e-12
# A fit is slow once a leap has been worth so many updates.
_SLOW = 10.0
_DIFFERENCE_STEP = 1e-7
# The iterations without a gain after which the bound has settled.
_PATIENCE = 12


class Climb(NamedTuple):
    """Where each start ended."""

    values: Array
    points: Array
    converged: Array
    history: list[tuple[Array, Array]]  # all values and points, after each iteration

    def path(self, index: int) -> Path:
        return Path(*(np.array([step[i][index] for step in self.history]) for i in (0, 1)))


def climb(
    bound: Bound,
    data: Source,
    starts: Array,
    *,
    tol: float,
    max_iter: int,
    summary: Source | None = None,
) -> Climb:
    """Update each start until it is within about ``tol``, relatively, of its fixed point.

    A ``summary`` of large data, on which the starts have converged, makes Newton's leaps cheap.
    """
    points = bound.resized(starts, data.total_weight)
    values, ahead = bound.update(data, points)
    converged, change = np.zeros(len(points), dtype=bool), np.ones(len(points))
    # The most updates that the next leap may stand for, and that any leap so far has stood for.
    reach = np.full(len(points), _FIRST_REACH if summary is None else _MAX_REACH)
    slowness = np.ones(len(points))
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
            # Newton's leap costs an update for each coordinate, so first spend as many without.
            slow = (slowness[at] > _SLOW) & (change[at] > _POINT_NOISE)
            if summary is not None and iteration < _GUIDED_ITERATIONS:
                leaps, length = _newton(bound, summary, points[at], ahead[at], reach[at])
            elif slow.any() and iteration > points[0].size:
                here = at[slow]
                leaps[slow], length[slow] = _newton(
                    bound, data, points[here], ahead[here], reach[here]
                )
            # A leap may land on no posterior at all, but an update from there always does.
            _, trials = bound.update(data, np.where(leaps[..., :1] > 0, leaps, ahead[at]))
            trial_values, trial_ahead = bound.update(data, trials)
            noise = _VALUE_NOISE * (np.abs(values) + data.total_weight)
            gained = trial_values >= (values - noise)[at]
            for kept, new in ((values, trial_values), (points, trials), (ahead, trial_ahead)):
                kept[at[gained]] = new[gained]
            reach[at] = np.where(
                gained, np.minimum(8 * reach[at], _MAX_REACH), np.maximum(length / 3, 1)
            )
            slowness[at] = np.maximum(slowness[at], length)
            change = np.abs((ahead - points) / bound.scale(points)).max(axis=(1, 2))
            converged |= (tol > 0) & (change < np.maximum(tol / slowness, _POINT_NOISE))
            if tol > 0 and len(history) > _PATIENCE:
                # A point never settles on a plateau, or if its updates are noisier than tol.
                converged |= values <= history[-_PATIENCE][0] + noise + tol / 100
        history.append((values.copy(), points.copy()))
    return Climb(np.where(np.isfinite(values), values, -np.inf), points, converged, history)


def _extrapolate(
    bound: Bound, behind: Array, points: Array, ahead: Array, reach: Array
) -> tuple[Array, Array]:
    """Return where three successive points are heading, and how many updates away that is."""
    first, second, third = bound.straighten(np.stack([behind, points, ahead]))
    step, bend = second - first, third - 2 * second + first
    length = np.clip(_ratio(step, bend), 1.0, reach)
    factor = length[:, None, None]
    return bound.unstraighten(first + 2 * factor * step + factor**2 * bend), length


def _newton(
    bound: Bound, data: Source, points: Array, ahead: Array, reach: Array
) -> tuple[Array, Array]:
    """Return a damped solution of ``update(point) = point``, and how many updates away it is.

    ``ahead`` is the update of ``points``, and ``data`` serve only for its derivatives.
    """
    here = bound.straighten(points).reshape(len(points), 1, -1)
    size = here.shape[-1]
    steps = _DIFFERENCE_STEP * (1 + np.abs(here))
    probes = bound.unstraighten(
        (here + steps * np.eye(size + 1, size)).reshape(-1, *points.shape[1:])
    )
    images = bound.straighten(bound.update(data, probes)[1]).reshape(len(points), size + 1, size)
    images = np.where(np.isfinite(images), images, here)
    jacobian = (images[:, :-1] - images[:, -1:]).mT / steps
    residual = np.nan_to_num(bound.straighten(ahead).reshape(here.shape) - here, posinf=0, neginf=0)
    # An eigenvalue above one marks a saddle, which the leap should leave and not seek.
    excess = np.maximum(np.linalg.eigvals(jacobian).real.max(axis=1) - 1, 0.0)
    damped = (1 + 2 * excess + 1 / reach)[:, None, None] * np.eye(size) - jacobian
    move = np.linalg.solve(damped, residual.mT).mT
    leaps = bound.unstraighten((here + move).reshape(points.shape))
    return leaps, np.clip(_ratio(move, residual), 1.0, reach)


def _ratio(above: Array, below: Array) -> Array:
    norms = [np.linalg.norm(vectors, axis=(1, 2)) for vectors in (above, below)]
    return np.nan_to_num(norms[0] / norms[1])
