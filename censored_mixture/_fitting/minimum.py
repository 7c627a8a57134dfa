"""The probability of a row when each unit fails at the earliest of independent components.

Survival is the product of the components', and the density of failing from one of them is its
hazard times that product (Prentice et al., 1978). The `Terms` here hold all components in one
array: the first derivatives have the leading axes (theta, component), and the second have them
twice.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from censored_mixture._data.rows import Kind, Rows
from censored_mixture._data.terms import Terms, constant, difference, pairs, row_terms
from censored_mixture._fitting.model import WEIGHT, Model
from censored_mixture._numerics import LOG_ZERO, Array, log_softmax, log_sum_exp, safe_log
from censored_mixture.distributions import (
    Distribution,
    Minimum,
    Panels,
    distribution_of,
    panel_edges,
)
from censored_mixture.families import Theta

Laws = Callable[[Rows, int], Terms]  # each component's terms for some rows, up to an order

# Differences of an integral take this step, in the parameters' units, and so many rows at once.
_STEP, _DIFFERENCED = 1e-3, 256
_PANEL_VALUES = 32_768  # the derivatives held at once, for each node of a panel


def row_wise(
    laws: Laws, model: Model, params: Array, rows: Rows, known: int | None, order: int
) -> tuple[Array, Array, Sequence[Array], Callable[[int, int], Array]]:
    """Return the rows' log probability, each component's share of the hazard, and derivatives."""
    if known is None or rows.kind is Kind.RIGHT:
        terms = row_terms(partial(_law, laws, rows.covariates, None, order), rows)
    elif rows.kind is Kind.EXACT:
        terms = _law(laws, rows.covariates, known, order, rows.kind, rows.time, rows.log_time)
    else:
        terms = _integrated(laws, model, params, rows, known, order)
    shares = _shares(laws, (len(params), model.n_components, rows.n_rows), rows, known)
    first: Array = terms.first[0] if order else np.empty(0)

    def curvature(i: int, j: int) -> Array:
        assert WEIGHT not in (i, j)
        block = terms.second[0][i - 1, :, j - 1] - first[i - 1][:, None] * first[j - 1]
        return block.transpose(2, 0, 1, 3)

    scores = [np.zeros_like(shares), *(part.swapaxes(0, 1) for part in first)]
    return terms.value, shares, scores, curvature


def _shares(laws: Laws, shape: tuple[int, int, int], rows: Rows, known: int | None) -> Array:
    """Return each risk's part in each row, for the counts that size the steps and rank maxima."""
    if rows.kind is Kind.RIGHT:  # a survivor has no cause yet
        return np.full(shape, 1 / shape[1])
    if known is not None:
        return np.zeros(shape) + (np.arange(shape[1]) == known)[:, None]
    at = Rows.of(Kind.EXACT, rows.typical_time, rows.weight, rows.covariates)
    log_hazard = laws(at, 0).value - laws(at._replace(kind=Kind.RIGHT), 0).value
    return np.exp(log_softmax(log_hazard, axis=1))


def _law(
    laws: Laws,
    covariates: Array,
    known: int | None,
    order: int,
    kind: Kind,
    time: Array,
    log_time: Array,
) -> Terms:
    """Return the terms of the earliest failure; for its density, from a ``known`` cause or any."""
    rows = Rows(Kind.RIGHT, time, log_time, time, covariates)
    log_survival, first, second = _of_logarithm(laws(rows, order), order)
    value, outer = log_survival.sum(axis=0), 0.0
    if kind is Kind.EXACT:
        log_density, *density = _of_logarithm(laws(rows._replace(kind=kind), order), order)
        log_hazard = np.where(log_survival > LOG_ZERO, log_density - log_survival, LOG_ZERO)
        if known is not None:
            log_hazard[np.arange(len(log_hazard)) != known] = -np.inf
        total = log_sum_exp(log_hazard)
        value += total
        if order:
            shares, slope = np.exp(log_hazard - total), density[0] - first
            first = first + shares * slope
        if order > 1:
            second = second + shares * (density[1] - second + slope[:, None] * slope)
            outer = (shares * slope)[:, :, None, None] * (shares * slope)
    terms = Terms(value, [first][:order])
    if order > 1:
        dense = first[:, :, None, None] * first - outer
        own = np.einsum("ikjk...->ijk...", dense)
        own += second
        terms = Terms(value, [first], [dense])
    return difference(constant(0.0, terms), terms) if kind is Kind.LEFT else terms


def _of_logarithm(terms: Terms, order: int) -> tuple[Array, Array, Array]:
    """Return ``log P`` and its derivatives, with axes (theta, theta, component, batch, row)."""
    value = terms.value.swapaxes(0, 1)
    first = np.empty((len(terms.first) * (order > 0), *value.shape))
    for whole, part in zip(first, terms.first, strict=False):
        whole.swapaxes(0, 1)[:] = part
    second = np.empty((len(first) * (order > 1), *first.shape))
    for (i, j), part in zip(pairs(len(second)), terms.second, strict=False):
        second[i, j] = second[j, i] = (part - terms.first[i] * terms.first[j]).swapaxes(0, 1)
    return value, first, second


def _integrated(
    laws: Laws, model: Model, params: Array, rows: Rows, known: int, order: int
) -> Terms:
    """Integrate one cause's density, and its derivatives, over each row's interval."""
    shape = (len(params), rows.n_rows)
    lower, upper = (np.broadcast_to(x.reshape(-1, rows.n_rows), shape) for x in rows.limits())
    risks = _risks(model, _thetas(model, params, rows.covariates))
    panels = Panels.between(panel_edges(risks, lower, upper), risks)
    axes = (model.n_predictors - 1, model.n_components)
    value = np.full(shape, LOG_ZERO)
    derivatives = [np.zeros(axes * (1 + j) + shape) for j in range(order)]
    # Most rows need one or two panels, so only those in use are listed, row by row.
    row, panel = np.nonzero(~panels.is_empty.all(axis=1).T)
    size = max(_PANEL_VALUES // (len(params) * (axes[0] * axes[1]) ** order), 1)
    for block in (slice(i, i + size) for i in range(0, len(row), size)):
        chosen = Panels._make(x[panel[block], :, row[block]].T for x in panels)
        terms, parts = _at_nodes(laws, chosen, rows.covariates[:, row[block]], known, order)
        at, firsts, owner = np.unique(row[block], return_index=True, return_inverse=True)
        added = np.logaddexp.reduceat(log_sum_exp(parts, axis=1), firsts, axis=1)
        total = np.logaddexp(value[:, at], added)
        shares, earlier = np.exp(parts - total[:, None, owner]), np.exp(value[:, at] - total)
        for whole, part in zip(derivatives, (*terms.first, *terms.second), strict=True):
            by_node = part.reshape(*part.shape[:-2], *shares.shape)
            by_panel = np.einsum("...bnp,bnp->...bp", by_node, shares)
            if not np.isfinite(by_panel).all():  # a node without weight may have overflowed
                by_panel = np.where(shares > 0, by_node * shares, 0.0).sum(axis=-2)
            whole[..., at] = whole[..., at] * earlier + np.add.reduceat(by_panel, firsts, axis=-1)
        value[:, at] = total
    starts = [risk._ppf(np.zeros(())) for risk in risks[: order and None]]
    if holds := [(start > 0) & (lower <= start) & (start < upper) for start in starts]:
        at, size = np.flatnonzero(np.any(holds, axis=(0, 1))), max(_DIFFERENCED // len(params), 1)
        for some in (at[i : i + size] for i in range(0, len(at), size)):
            thetas = _thetas(model, params, rows.covariates[:, some])
            found = _differenced(model, thetas, lower[:, some], upper[:, some], known)
            for whole, part in zip(derivatives, found, strict=False):
                whole[..., some] = part
    return Terms(value, derivatives[:1], derivatives[1:])


def _at_nodes(
    laws: Laws, panels: Panels, covariates: Array, known: int, order: int
) -> tuple[Terms, Array]:
    """Return a cause's density at each node, and the log of the node's part in the integral."""
    time, log_weight = (x.swapaxes(0, 1) for x in panels.nodes())
    covariates, time = np.tile(covariates, time.shape[1]), time.reshape(len(time), 1, -1)
    terms = _law(laws, covariates, known, order, Kind.EXACT, time, safe_log(time))
    return terms, np.fmax(terms.value.reshape(log_weight.shape) + log_weight, -np.inf)


def _differenced(
    model: Model, thetas: list[Theta], lower: Array, upper: Array, known: int
) -> tuple[Array, Array]:
    """Return an integral's derivatives by central differences.

    This is for intervals that hold a threshold, where the density's own are not integrable.
    """
    axes = (model.n_predictors - 1, model.n_components)
    unit = np.eye(axes[0] * axes[1])
    i, j = np.triu_indices(len(unit), 1)
    moves = np.r_[unit, unit[i] + unit[j]]
    moves = np.r_[moves, -moves, 0 * moves[:1]].reshape(-1, *axes, 1, 1)
    steps, moved = np.ones((*axes, *lower.shape)), []
    for k, (family, theta) in enumerate(zip(model.families, thetas, strict=True)):
        for entry, size in enumerate(family._units(theta)):
            steps[entry, k] = _STEP * size
        moved.append([x + moves[:, at, k] * steps[at, k] for at, x in enumerate(theta)])
    risks = _risks(model, moved)
    panels = Panels.between(panel_edges(risks, lower, upper), risks)
    values = log_sum_exp(panels.log_integrals(lambda t: Minimum(risks)._joint_logpdf(t)[known]))
    up, down = np.split(np.nan_to_num(values[:-1] - values[-1], posinf=0.0, neginf=0.0), 2)
    slopes, bends, steps = (up - down)[: len(unit)] / 2, up + down, steps.reshape(-1, *lower.shape)
    second = unit[..., None, None] * bends[: len(unit)]
    second[i, j] = second[j, i] = (bends[len(unit) :] - bends[i] - bends[j]) / 2
    second = (second + slopes[:, None] * slopes) / (steps[:, None] * steps)
    return (slopes / steps).reshape(axes + lower.shape), second.reshape(axes * 2 + lower.shape)


def _thetas(model: Model, params: Array, covariates: Array) -> list[Theta]:
    """Return each risk's ``theta``, as arrays of shape (n_batch, n_rows or 1)."""
    by_run = (
        [x.swapaxes(0, 1) for x in model.theta(run, params, covariates)] for run in model.runs
    )
    return [theta for entries in by_run for theta in zip(*entries, strict=True)]


def _risks(model: Model, thetas: Sequence[Theta]) -> list[Distribution]:
    return list(map(distribution_of, model.families, thetas))
