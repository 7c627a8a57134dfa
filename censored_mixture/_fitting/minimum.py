"""The probability of a row when each unit fails at the earliest of independent components.

Survival is the product of the components', and the density of failing from one of them is its
hazard times that product (Prentice et al., 1978). The `Terms` here hold all components in one
array: the first derivatives have the leading axes (theta, component), and the second have them
twice.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.polynomial.legendre import leggauss

from censored_mixture._data.rows import Kind, Rows
from censored_mixture._data.terms import Terms, constant, difference, pairs, row_terms
from censored_mixture._fitting.model import WEIGHT, Model
from censored_mixture._numerics import LOG_ZERO, Array, log_softmax, log_sum_exp

Laws = Callable[[Rows, int], Terms]  # each component's terms for some rows, up to an order

# An interval is integrated in panels, cut so many spreads from each component's center.
_PANEL_EDGES = np.array([-30.0, -14, -7, -3, -1, 0.5, 1.5, 3, 7, 30])
_NODES, _NODE_WEIGHTS = leggauss(6)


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
    shares = np.zeros((len(params), model.n_components, rows.n_rows))
    if known is not None or rows.kind is Kind.RIGHT:  # a survivor has no cause yet
        shares[:, slice(None) if known is None else known] = (
            1 / len(shares[0]) if known is None else 1
        )
    else:
        at = Rows.of(Kind.EXACT, rows.typical_time, rows.weight, rows.covariates)
        log_hazard = laws(at, 0).value - laws(at._replace(kind=Kind.RIGHT), 0).value
        shares = np.exp(log_softmax(log_hazard, axis=1))
    first: Array = terms.first[0] if order else np.empty(0)

    def curvature(i: int, j: int) -> Array:
        assert WEIGHT not in (i, j)
        block = terms.second[0][i - 1, :, j - 1] - first[i - 1][:, None] * first[j - 1]
        return block.transpose(2, 0, 1, 3)

    scores = [np.zeros_like(shares), *(part.swapaxes(0, 1) for part in first)]
    return terms.value, shares, scores, curvature


def _law(
    laws: Laws,
    covariates: Array,
    known: int | None,
    order: int,
    kind: Kind,
    time: Array,
    log_time: Array,
) -> Terms:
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
    """Integrate one cause's density over each row's interval, by Gauss-Legendre panels."""
    on_log_axis = model.families[known].support != "real"
    lower, upper = (np.log(np.maximum(x, 1e-300)) if on_log_axis else x for x in rows.limits())
    cuts = [np.zeros((1, len(params), rows.n_rows)) + upper]
    for run in model.runs:
        center, spread = run.family._moments(model.theta(run, params, rows.covariates))
        edges = (center + spread * _PANEL_EDGES[:, None, None, None]).swapaxes(1, 2)
        cuts.append(np.clip(edges.reshape(-1, *edges.shape[2:]), lower, upper))
    if np.isfinite(lower).all():
        cuts.append(np.zeros_like(cuts[0]) + lower)
    edges = np.sort(np.concatenate(cuts), axis=0)
    total = None
    for left, half in zip(edges[:-1], np.diff(edges, axis=0) / 2, strict=True):
        if not half.any():
            continue
        axis = left[:, None] + half[:, None] * (1 + _NODES[:, None])
        log_weight = np.log(half[:, None] * _NODE_WEIGHTS[:, None]) + axis * on_log_axis
        time = (np.exp(axis) if on_log_axis else axis).reshape(len(params), 1, -1)
        covariates = np.tile(rows.covariates, len(_NODES))
        terms = _law(laws, covariates, known, order, Kind.EXACT, time, np.log(np.abs(time)))
        total = _added(total, terms, log_weight)
    assert total is not None
    return total


def _added(total: Terms | None, terms: Terms, log_weight: Array) -> Terms:
    """Add a panel's nodes, whose weights have shape (n_batch, n_nodes, n_rows), to a sum."""
    values = np.maximum(terms.value.reshape(log_weight.shape) + log_weight, LOG_ZERO)
    value = log_sum_exp(values, axis=1)
    value = value if total is None else np.logaddexp(value, total.value)
    shares = np.exp(values - value[:, None])
    parts = [
        np.where(shares > 0, x.reshape(*x.shape[:-2], *shares.shape) * shares, 0.0).sum(axis=-2)
        for x in (*terms.first, *terms.second)
    ]
    if total is not None:
        earlier = (*total.first, *total.second)
        parts = [x + np.exp(total.value - value) * y for x, y in zip(parts, earlier, strict=True)]
    return Terms(value, parts[:1], parts[1:])
