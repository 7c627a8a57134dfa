"""A whole fit: starts, the named algorithm, and the Newton finish."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from censored_mixture._fitting import guard
from censored_mixture._fitting.em import run_em
from censored_mixture._fitting.landscape import Landscape
from censored_mixture._fitting.model import Model
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.published_starts import published_starts
from censored_mixture._fitting.result import Fit
from censored_mixture._fitting.search import Search, Summaries, score_fit
from censored_mixture._fitting.stochastic_em import run_stochastic_em
from censored_mixture._numerics import Array, RandomState, as_generator
from censored_mixture.target._lifetimes import Lifetimes, Source

STRATEGIES = ("auto", "split", "binning", "random")

# Before a Newton finish, EM has only to reach the basin: this many steps, or this gain per unit.
_BASIN_STEPS, _BASIN_GAIN = 30, 1e-4
# The limit on Newton steps where max_iter is the length of a stochastic chain.
_NEWTON_STEPS = 500


@dataclass(frozen=True)
class Settings:
    """How to fit."""

    # "em" and "imputing_em" differ in their missing data; the other two are stochastic EM.
    algorithm: Literal["em", "imputing_em", "running", "ergodic"]
    polish: bool
    tol: float
    max_iter: int
    n_init: int
    alpha: float
    random_state: RandomState

    @cached_property
    def generator(self) -> np.random.Generator:
        return as_generator(self.random_state)

    @property
    def is_stochastic(self) -> bool:
        return self.algorithm in ("running", "ergodic")

    @property
    def newton_steps(self) -> int:
        return _NEWTON_STEPS if self.is_stochastic else self.max_iter


def fit_mixture(model: Model, data: Source, init: str | Array, settings: Settings) -> Fit:
    """Fit a model from a starting point, or from the starts of one of `STRATEGIES`."""
    summaries = Summaries.of(data, model)
    objective = Objective(model, Landscape.of(summaries.fine), settings.alpha)
    if not isinstance(init, str):
        return iterate(objective, data, np.clip(init, *objective.bounds), settings)
    if init != "auto":
        points = published_starts(
            objective, summaries.fine, init, settings.n_init, settings.generator
        )
        return max((iterate(objective, data, point, settings) for point in points), key=score_fit)

    found = Search(
        objective,
        summaries,
        effort=settings.n_init,
        tol=settings.tol,
        max_iter=settings.newton_steps,
    ).run()
    found = made_finite(found, data, settings)
    if found.unbounded:
        return found
    if not settings.polish:
        return iterate(objective, data, found.point, settings, found.spare)
    if not settings.is_stochastic:
        return found  # a fixed point of EM already
    # The chain is there to wander off to a better maximum, which the summary can show it.
    fit = iterate(objective, data, found.point, settings, found.spare, summaries.fine)
    if score_fit(fit) > score_fit(found) + 1e-5 and not found.spare:
        return fit
    return found._replace(path=fit.path.then(found.path))


def made_finite(fit: Fit, data: Source, settings: Settings) -> Fit:
    """Replace a fit that collapsed, for want of a regular one, by one as wide as the data."""
    if not guard.collapsed(fit.objective, fit.point[None], fit.expansion.details).any():
        return fit
    model, landscape = fit.objective.model, fit.objective.landscape
    point, held = fit.point.copy(), []
    for family, at in zip(model.families, model.thetas, strict=True):
        if len(at) > 1:
            point[at[1]] = family._start(0.0, landscape.axis(family).spread)[1]
            held.append(at[1])
    held += model.positions(fit.spare)
    ascent = fit.objective.climb(
        data, point[None], tol=settings.tol, max_iter=settings.newton_steps, held=held
    )
    fit = Fit.from_ascent(fit.objective, ascent, 0, fit.spare)
    return fit._replace(converged=False, unbounded=True)


def iterate(
    objective: Objective,
    data: Source,
    start: Array,
    settings: Settings,
    spare: tuple[int, ...] = (),
    chain_data: Lifetimes | None = None,
) -> Fit:
    """Run the named algorithm from one point, and polish its result if asked to."""
    if settings.is_stochastic:
        path, point = run_stochastic_em(
            objective,
            chain_data or data.in_memory,
            start,
            settings.generator,
            n_iter=settings.max_iter,
            running=settings.algorithm == "running",
            frozen=spare,
        )
        converged = None
    else:
        tol, max_iter = settings.tol, settings.max_iter
        if settings.polish:
            tol, max_iter = max(tol, _BASIN_GAIN * data.total_weight), min(max_iter, _BASIN_STEPS)
        impute = settings.algorithm == "imputing_em"
        path, converged = run_em(
            objective, data, start, tol=tol, max_iter=max_iter, impute=impute, frozen=spare
        )
        point = path.points[-1]

    steps = settings.newton_steps if settings.polish else 0
    # A chain's mean never settles exactly; it has arrived if the maximum is within its noise.
    tol = settings.tol if settings.polish else 1.0 if converged is None else -1.0
    ascent = objective.climb(
        data, point[None], tol=tol, max_iter=steps, held=objective.model.positions(spare)
    )
    fit = Fit.from_ascent(objective, ascent, 0, spare)
    if settings.polish:
        return fit._replace(path=path.then(fit.path))
    converged = fit.converged if converged is None else converged
    return fit._replace(point=point, converged=converged, path=path)
