"""What every algorithm returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from censored_mixture._fitting.newton import Ascent, Expansion
from censored_mixture._fitting.objective import Objective
from censored_mixture._numerics import Array


class Path(NamedTuple):
    """The objective and the point at the start and after each iteration."""

    values: Array
    points: Array

    def then(self, later: "Path") -> "Path":
        """Continue with a path that starts where this one ends."""
        return Path(np.r_[self.values, later.values[1:]], np.r_[self.points, later.points[1:]])


class Fit(NamedTuple):
    """One point, the objective's expansion there, and how it was reached."""

    objective: Objective
    point: Array
    expansion: Expansion  # with a first axis of length one
    converged: bool
    path: Path
    spare: tuple[int, ...] = ()  # components that only pad a smaller fit
    unbounded: bool = False  # no maximum exists, so the spread was set, not fitted

    @classmethod
    def from_ascent(
        cls, objective: Objective, ascent: Ascent, index: int, spare: tuple[int, ...] = ()
    ) -> "Fit":
        values, points = (np.array([step[i][index] for step in ascent.history]) for i in (0, 1))
        # The history also has the rounds in which only other starts moved.
        kept = np.r_[True, np.diff(values) > 0]
        path = Path(values[kept], points[kept])
        point, expansion = ascent.points[index], ascent.expansion.take(slice(index, index + 1))
        # The last step is taken unchecked, and is an iteration too.
        path = Path(np.r_[path.values, expansion.value], np.r_[path.points, point[None]])
        return cls(objective, point, expansion, bool(ascent.converged[index]), path, spare)

    def reordered(self, order: Sequence[int]) -> "Fit":
        """Return the same fit with its components in another order."""
        model, at = self.objective.model.reordered(order)
        value, gradient, hessian, unit, evidence, tallies = self.expansion
        expansion = Expansion(
            value,
            gradient[:, at],
            hessian[:, at[:, None], at],
            unit[:, at],
            evidence[:, at],
            tallies[:, :, order],
        )
        spare = tuple(k for k, old in enumerate(order) if old in self.spare)
        path = Path(self.path.values, self.path.points[:, at])
        objective = self.objective.for_model(model)
        return self._replace(
            objective=objective, point=self.point[at], expansion=expansion, path=path, spare=spare
        )
