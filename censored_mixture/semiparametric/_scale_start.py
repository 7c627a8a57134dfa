"""Where the scale mixture's chain starts: the best parametric mixture with one common shape.

A free baseline fits any data with a scaling of one, so its likelihood cannot choose among
starts. A parametric one can, and where the components overlap it is what tells them apart.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from censored_mixture._fitting.em import e_step
from censored_mixture._fitting.landscape import Landscape
from censored_mixture._fitting.likelihood import normalised
from censored_mixture._fitting.model import Model
from censored_mixture._fitting.newton import Expansion, maximise
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.starts import gap_cuts, split_starts
from censored_mixture._numerics import Array, weighted_quantiles
from censored_mixture.families import Family, LogLogistic, LogNormal, Weibull
from censored_mixture.semiparametric._sample import Sample
from censored_mixture.target._lifetimes import Lifetimes
from censored_mixture.target._summary import summarise

_FAMILIES = (LogNormal(), LogLogistic(), Weibull())
_CUTS = (0.5, 0.1, 0.3, 0.7, 0.9)
_SUMMARY_ROWS = 150
_SUMMARY_ROWS_WITH_COVARIATES = 1500
_MAX_STEPS = 40
_TOLERANCE = 1e-3


class Start(NamedTuple):
    """The first guess at the groups."""

    counts: Array  # each row's weight, shared between the short and the long component
    scaling: float


def automatic_start(sample: Sample, alpha: float) -> Start:
    """Return the memberships and scaling of the best lognormal, log-logistic or Weibull fit."""
    data = sample.as_lifetimes()
    plain = summarise(data.without_covariates(), _SUMMARY_ROWS, "positive")
    landscape = Landscape.of(plain)
    summary = summarise(data, _SUMMARY_ROWS_WITH_COVARIATES, "positive") if data.n_columns else None

    fits = []
    for family in _FAMILIES:
        objective = Objective(Model((family, family)), landscape, alpha)
        starts = _split_starts(objective, family)
        value, point = _climb(objective, plain, starts)
        if summary is not None:
            # Covariates can reveal groups that the times alone hide, so the even split runs too.
            model = Model((family, family), data.n_columns)
            starts = model.lift(objective.model, np.stack([point, starts[0]]))
            objective = objective.for_model(model)
            value, point = _climb(objective, summary, starts)
        fits.append((value, objective.model, point))

    _, model, point = max(fits, key=lambda fit: fit[0])
    counts = np.empty((2, len(sample.time)))
    counts[:, np.argsort(~sample.failed, kind="stable")] = np.hstack(
        [e_step(model, normalised(model, point[None]), rows)[1].weight for rows in data.blocks(2)]
    )
    short, long = (point[at[0]] for at in model.thetas)
    return Start(counts if short <= long else counts[::-1], float(np.exp(-abs(long - short))))


def given_start(sample: Sample, short_share: float, scaling: float) -> Start:
    """Return a start in which the earliest failures, up to a share of the units, are short."""
    threshold = weighted_quantiles(sample.time, sample.weight, np.array(short_share))
    is_short = sample.failed & (sample.time <= threshold)
    return Start(np.stack([is_short, ~is_short]) * sample.weight, scaling)


def _split_starts(objective: Objective, family: Family) -> Array:
    landscape = objective.landscape
    cuts = np.concatenate([np.array(_CUTS)[:, None], gap_cuts(landscape, family, 2)])
    return split_starts(objective.model, landscape, cuts)


def _climb(objective: Objective, data: Lifetimes, starts: Array) -> tuple[float, Array]:
    """Return the best value and point with equal spreads that Newton steps reach."""
    model, axis = objective.model, objective.landscape.logarithmic
    first, second = model.thetas
    # The second component's spread is the last position; it follows the first's.
    tie = np.eye(model.size)[:-1]
    tie[first[1], second[1]] = 1.0
    starts = starts.copy()
    starts[:, first[1]] = np.maximum(starts[:, first[1]], starts[:, second[1]])

    low, high = (bound[:-1].copy() for bound in objective.bounds)
    # The chain has no use for a component far past the data, or for one of zero width.
    high[[first[0], second[0]]] = axis.high + max(axis.high - axis.low, 3 * axis.spread)
    low[first[1]] = np.log(1e-3 * axis.spread)
    ascent = maximise(
        partial(_tied_expansion, objective, data, tie),
        starts[:, :-1],
        tol=_TOLERANCE * objective.landscape.resolution,
        max_iter=_MAX_STEPS,
        bounds=(low, high),
        damping=1e-2,
    )
    best = np.argmax(ascent.expansion.value)
    return float(ascent.expansion.value[best]), ascent.points[best] @ tie


def _tied_expansion(objective: Objective, data: Lifetimes, tie: Array, points: Array) -> Expansion:
    full = objective.expand(data, points @ tie)
    return full._replace(
        gradient=full.gradient @ tie.T,
        hessian=tie @ full.hessian @ tie.T,
        unit=full.unit[:, :-1],
        evidence=full.evidence @ tie.T,
    )
