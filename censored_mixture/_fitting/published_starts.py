"""The three ways to start of Bordes and Chauveau's sections 4.1 to 4.3."""

from functools import partial

import numpy as np

from censored_mixture._fitting import guard, starts
from censored_mixture._fitting.em import m_step
from censored_mixture._fitting.landscape import Landscape
from censored_mixture._fitting.model import Model
from censored_mixture._fitting.objective import Objective
from censored_mixture._numerics import Array, weighted_quantiles
from censored_mixture.target._lifetimes import Lifetimes
from censored_mixture.target._rows import Kind, Rows

_N_THRESHOLDS, _N_DRAWS = 9, 20


def published_starts(
    objective: Objective,
    data: Lifetimes,
    strategy: str,
    n_init: int,
    generator: np.random.Generator,
) -> Array:
    """Return the starts of a strategy.

    "split" fits each component to one part of the data, for a grid of thresholds. "binning"
    does so once, with equal parts and weights and every time taken as a failure. "random"
    explores a box.
    """
    model, landscape = objective.model, objective.landscape
    if strategy == "random":
        draws = _random_starts(model, landscape, _N_DRAWS * n_init, generator)
        return np.clip(draws, *objective.bounds)

    is_fitted = np.array([bool(family.parameter_names) for family in model.families])
    binning = strategy == "binning"
    cuts = starts.even_cuts(int(is_fitted.sum()), 1 if binning else _N_THRESHOLDS * n_init)
    guesses = np.clip(starts.split_starts(model, landscape, cuts), *objective.bounds)
    units = Lifetimes(data.units)
    time = np.concatenate([rows.time for rows in units.groups])
    weight = np.concatenate([rows.weight for rows in units.groups])
    points = []
    for ranks, guess in zip(cuts, guesses, strict=True):
        thresholds = weighted_quantiles(time, weight, ranks)
        point = m_step(objective, units.map(partial(_parts, thresholds, is_fitted, binning)), guess)
        # The guess stands for a component whose part was empty, or all one time.
        unusable = guard.log_narrowness(objective, point[None])[0] > 7
        unusable |= model.weights(point) < 1e-100
        point = np.where(unusable[model.owners], guess, point)
        if binning:
            point[model.logits] = 0.0
        points.append(point)
    return np.array(points)


def _parts(thresholds: Array, is_fitted: Array, as_exact: bool, rows: Rows) -> Rows:
    """Give each row's weight to the component in whose part its time falls."""
    component = np.flatnonzero(is_fitted)[np.searchsorted(thresholds, rows.time)]
    rows = rows.reweighted((np.arange(len(is_fitted))[:, None] == component) * rows.weight)
    return rows._replace(kind=Kind.EXACT, upper=None) if as_exact and rows.time[0] > 0 else rows


def _random_starts(
    model: Model, landscape: Landscape, n_starts: int, generator: np.random.Generator
) -> Array:
    """Draw starts uniformly from a box that the data set, with spreads on a log scale."""
    thetas = []
    for family in model.families:
        axis = landscape.axis(family)
        center = np.interp(generator.random(n_starts), landscape.rank, axis.values)
        thetas.append(
            family._start(center, axis.spread * 20 ** generator.uniform(-1, 0.2, n_starts))
        )
    return model.pack(generator.dirichlet(np.ones(model.n_components), n_starts), thetas)
