"""The function that a fit maximises: the log-likelihood less a ridge, within finite limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from censored_mixture._fitting.landscape import Landscape
from censored_mixture._fitting.likelihood import FAILED, UNITS, likelihood_pass
from censored_mixture._fitting.model import Model
from censored_mixture._fitting.newton import Ascent, Expansion, maximise
from censored_mixture._numerics import Array
from censored_mixture.target._lifetimes import Source

# How far past the data a component may run, and how wide it may grow, on the log axis. These
# keep its parameters finite, and are too distant to cost any likelihood that matters.
_LOG_MARGIN = 150.0
_WIDEST_LOG_SPREAD = 50.0
# On the linear axis both are this multiple of the data's range.
_LINEAR_MARGIN = 1e6


@dataclass(frozen=True)
class Objective:
    """A model, with the limits and penalties that the data's scale gives it."""

    model: Model
    landscape: Landscape
    alpha: float = 0.0

    def for_model(self, model: Model) -> "Objective":
        return replace(self, model=model)

    @cached_property
    def ridge(self) -> Array:
        """The penalty on the square of each position: ``alpha`` for slopes, in any time unit."""
        model, ridge = self.model, np.zeros(self.model.size)
        ridge[model.logits[:, 1:]] = self.alpha
        for family, at in zip(model.families, model.locations, strict=True):
            unit = self.landscape.linear.spread if family.support == "real" else 1.0
            ridge[at[1:]] = self.alpha / unit**2
        return ridge

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        model = self.model
        low, high = np.full(model.size, -np.inf), np.full(model.size, np.inf)
        # Under truncation a weight can shrink without end, and would at last round to zero.
        low[model.logits[:, 0]], high[model.logits[:, 0]] = -_LOG_MARGIN, _LOG_MARGIN
        for family, at, slopes in zip(model.families, model.thetas, model.locations, strict=True):
            axis = self.landscape.axis(family)
            margin, widest = _LOG_MARGIN, _WIDEST_LOG_SPREAD
            if family.support == "real":
                margin = widest = _LINEAR_MARGIN * max(axis.high - axis.low, axis.spread)
            low[slopes], high[slopes] = -margin, margin
            # A narrower spread than this is lost in the rounding of the times themselves.
            rounding = 1e-14 * max(abs(axis.low), abs(axis.high))
            narrowest = max(family._narrowest * min(axis.spread, widest), rounding)
            low[at[:2]] = (axis.low - margin, np.log(narrowest))[: len(at)]
            high[at[:2]] = (axis.high + margin, np.log(widest))[: len(at)]
        return low, high

    def penalty(self, points: Array) -> Array:
        return points**2 @ self.ridge / 2

    def value(self, points: Array, data: Source) -> Array:
        return likelihood_pass(self.model, points, data, order=0).value - self.penalty(points)

    def units(self, points: Array) -> Array:
        """Return a large but sensible change in each position."""
        units = np.ones(points.shape)
        for run in self.model.runs:
            if len(run.slots) > 1:
                blocks = run.blocks(points)
                theta = [blocks[:, :, at.start, None] for at in run.slots[1:]]
                run.blocks(units)[:, :, run.slots[1]] = run.family._unit(theta)
        return units

    def expand(self, data: Source, points: Array) -> Expansion:
        model = self.model
        value, tallies, gradient, hessian, _ = likelihood_pass(model, points, data)
        units = self.units(points)
        evidence = tallies[:, FAILED, model.owners]
        evidence[:, model.logits] = tallies[:, UNITS, :, None]
        evidence += 0.01 * self.landscape.resolution
        if model.has_covariates:
            value = value - self.penalty(points)
            gradient -= self.ridge * points
            hessian -= np.diag(self.ridge)
            evidence += self.ridge * units**2
        return Expansion(value, gradient, hessian, units, evidence, tallies)

    def climb(
        self,
        data: Source,
        starts: Array,
        *,
        tol: float,
        max_iter: int,
        damping: float = 1e-6,
        held: Sequence[int] = (),
        abandon: Callable[[Array, Expansion, Array], Array] | None = None,
    ) -> Ascent:
        """Take safeguarded Newton steps from each start, leaving the ``held`` positions be."""
        low, high = self.bounds
        if held:
            low, high = low.copy(), high.copy()
            low[held] = high[held] = starts[0, held]
        return maximise(
            partial(self.expand, data),
            starts,
            tol=tol * self.landscape.resolution,
            max_iter=max_iter,
            bounds=(low, high),
            damping=damping,
            abandon=abandon,
        )
