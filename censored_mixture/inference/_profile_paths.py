"""Follow the profile likelihood out from each maximum until it falls to a floor.

Every quantity, side and branch is one path, and all paths step together. A point on a path is a
maximum under a constraint, found by the augmented Lagrangian of Hestenes (1969). Its multiplier
is the profile's slope, which gives Newton's step on the root of the deviance, a nearly straight
line (Bates and Watts, 1988).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from censored_mixture._fitting.newton import Ascent, Expansion, maximise
from censored_mixture._numerics import Array
from censored_mixture.inference._profile_quantities import Quantities, Role
from censored_mixture.parametric import Likelihood

# The penalty for staying where the last point was, in log-likelihood. Larger values hold the
# constraint more closely, but bend Newton's steps into a narrower valley.
_STIFFNESS = 25.0
_TOL, _MAX_CLIMB = 1e-4, 40
# The first step is at most this many units, and each later one at most so many times the last.
_FIRST_STEP, _GROWTH = 0.7, 2.5
# Once the root of the deviance is this close, Newton's step leaves an error of about its square.
_CLOSE = 0.01
# A bracket that is this part of the distance gone holds a cliff, and no root.
_NARROWEST, _MAX_STEPS = 1e-3, 50
# A long step can land on a lower branch, so it is tried again after this many shorter ones hold.
_PATIENCE = 3
# The likelihood has no bound as a component shrinks onto one failure, so none may become more than
# this log factor narrower than it is at any maximum. One that wants to has no limit.
_NARROWER = 3.5


class Points(NamedTuple):
    """Points on profiles: the best params for a quantity at a position, on some branch."""

    which: Array
    branch: Array
    position: Array
    params: Array
    height: Array
    multiplier: Array

    def take(self, index: Array) -> Self:
        return self._make(column[index] for column in self)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))


class Traced(NamedTuple):
    """Where paths crossed their floors, and all points on the way."""

    limit: Array
    visited: Points


@dataclass(frozen=True)
class Paths:
    likelihood: Likelihood
    quantities: Quantities
    bounds: tuple[Array, Array]

    @classmethod
    def around(cls, likelihood: Likelihood, quantities: Quantities, peaks: Array) -> Self:
        """Return paths on which no component gets far narrower than any is at these peaks."""
        low, high = (end.copy() for end in likelihood.objective.bounds)
        for at in (theta[1] for theta in likelihood.objective.model.thetas if len(theta) > 1):
            if np.isfinite(low[at]):
                low[at] = max(low[at], peaks[:, at].min() - _NARROWER)
        return cls(likelihood, quantities, (low, high))

    def peaks(self) -> tuple[Array, Expansion]:
        """Return the maximum of each branch; a fit may have stopped short of its own."""
        data = self.likelihood.summaries.data
        ascent = self._climb(
            lambda params, index: self.likelihood.on_branches(index).expand(data, params),
            self.likelihood.starts,
        )
        return ascent.params, ascent.expansion

    def solve(self, start: Points, position: Array, least_gap: Array | float = 1e-3) -> Points:
        """Move points to new positions along their branches."""
        which, branch, quantities = start.which, start.branch, self.quantities
        moved = np.abs(quantities.gap(which, branch, start.params, position))
        moved = np.fmax(moved, least_gap)
        stiffness = 2 * _STIFFNESS / moved**2
        data, constraints = self.likelihood.summaries.data, self.likelihood.objective.constraints

        def expand(params: Array, at: Array) -> Expansion:
            gap, normal, bend = quantities.expand(which[at], branch[at], params, position[at])
            if constraints is not None:
                normal, bend = constraints.chain(params, normal, bend)
            free = self.likelihood.on_branches(branch[at]).expand(data, params)
            pull = start.multiplier[at] + stiffness[at] * gap
            spring = stiffness[at, None, None] * normal[:, :, None] * normal[:, None]
            return free._replace(
                value=free.value - (start.multiplier[at] + pull) * gap / 2,
                gradient=free.gradient - pull[:, None] * normal,
                hessian=free.hessian - pull[:, None, None] * bend - spring,
            )

        ascent = self._climb(expand, start.params)
        gap = quantities.gap(which, branch, ascent.params, position)
        # The gap that is left is closed along a parabola, with the curvature of the way here.
        stiffness *= moved / np.maximum(moved - np.abs(gap), moved / 2)
        height = np.fmax(ascent.value - stiffness * gap**2 / 2, -np.inf)
        multiplier = np.nan_to_num(start.multiplier + stiffness * gap)
        return Points(which, branch, position, ascent.params, height, multiplier)

    def trace(self, start: Points, side: Array, top: Array, floor: Array, error: Array) -> Traced:
        """Go from each start to one ``side``, -1 or 1; ``error`` is its Wald error."""
        quantities, inner = self.quantities, start.take(np.arange(len(side)))
        end = side * quantities.ends[(side > 0).astype(int), start.which]
        goal, origin = np.sqrt(2 * (top - floor)), side * start.position
        first = np.fmin(goal * error, _FIRST_STEP * quantities.units[start.which])
        least_gap = first * np.abs(quantities.slope(*start[:2], start.params, start.position)) / 10
        # From here on positions are multiplied by the side, so that every path goes up.
        trial, outer = np.minimum(origin + first, end), np.full(len(side), np.inf)
        limit, n_held = np.where(origin < end, np.nan, np.inf), np.zeros(len(side), dtype=int)
        visited, rivalry = [start], 2 * start.which + (side > 0)
        for _ in range(_MAX_STEPS):
            if not len(at := np.flatnonzero(np.isnan(limit))):
                break
            found = self.solve(inner.take(at), (side * trial)[at], np.fmax(least_gap[at], 1e-6))
            here, before = trial[at], (side * inner.position)[at]
            holds = found.height >= floor[at]
            visited.append(found.take(holds))
            for column, new in zip(inner, visited[-1], strict=True):
                column[at[holds]] = new
            outer[at] = np.where(holds, np.where(here < outer[at], outer[at], np.inf), here)
            n_held[at] = np.where(holds, n_held[at] + 1, 0)

            root = np.sqrt(2 * np.maximum(top[at] - found.height, 0.0))
            fall = (
                side[at]
                * found.multiplier
                * quantities.slope(*found[:2], found.params, found.position)
            )
            newton = np.where(
                (fall > 0) & (root > 0), here + (goal[at] - root) * root / fall, np.inf
            )
            low, high = np.where(holds, here, before), outer[at]
            ahead = np.minimum(here + _GROWTH * np.maximum(here - before, first[at]), end[at])
            inside = (newton > low) & (newton < high)
            between = np.where(inside, newton, (low + high) / 2)
            between = np.where(n_held[at] % (_PATIENCE + 1) == _PATIENCE, high, between)
            trial[at] = np.where(high < np.inf, between, np.minimum(newton, ahead))

            gone = np.maximum(here - origin[at], first[at])
            is_close = (np.abs(goal[at] - root) < _CLOSE) & (np.abs(newton - here) < 0.02 * gone)
            limit[at] = np.select(
                [holds & (here >= end[at]), is_close, high - low < _NARROWEST * gone],
                [np.inf, newton, high],
                np.nan,
            )
            # A path that has ended short of where another has been can set no limit.
            reached = np.full(2 * len(quantities.listed), -np.inf)
            np.maximum.at(reached, rivalry, side * inner.position)
            is_beaten = np.isnan(limit) & (outer < reached[rivalry])
            limit[is_beaten] = outer[is_beaten]
        # A path that has not settled errs on the wide side.
        limit = np.where(np.isnan(limit), outer, limit)
        return Traced(self._past_bounds(side * limit, inner, side), Points.joined(visited))

    def _past_bounds(self, limit: Array, last: Points, side: Array) -> Array:
        """Mend the limits of parameters that a bound stopped, and not the data.

        A bound of 0, such as a threshold's, is the model's own; others only keep things finite.
        """
        normal = self.quantities.expand(*last[:2], last.params, last.position).gradient
        bound = np.where(side[:, None] * normal > 0, *self.bounds[::-1])
        units = self.likelihood.objective.units(last.params)
        effect = np.abs(normal) * units
        stopped = np.abs(last.params - bound) < 1e-3 * units
        stopped &= effect >= effect.max(axis=1, keepdims=True) / 2
        role = self.quantities.role[last.which]
        stopped &= ((role == Role.PARAMETER) | (role == Role.COEFFICIENT))[:, None]
        reached = np.where((stopped & (bound == 0)).any(axis=1), 0.0, side * np.inf)
        return np.where(stopped.any(axis=1), reached, limit)

    def _climb(self, expand: Callable[[Array, Array], Expansion], starts: Array) -> Ascent:
        constraints = self.likelihood.objective.constraints
        complete = None if constraints is None else constraints.complete
        return maximise(
            expand,
            starts,
            tol=_TOL,
            max_iter=_MAX_CLIMB,
            bounds=self.bounds,
            complete=complete,
            damping=1e-6,
        )
