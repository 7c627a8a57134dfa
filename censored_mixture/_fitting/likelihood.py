"""The likelihood, for fitting, scoring and memberships.

A row's probability is ``sum_k weight_k P_k`` in a mixture; `minimum` has that of competing risks.
Truncation divides it by the same expression for the unit's window. The Hessian follows Louis
(1982): the expected complete-data Hessian, plus the variance of the complete-data score.

Derivatives are found in each component's predictors, and then chained to the coefficients.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from censored_mixture import membership
from censored_mixture._data.lifetimes import Source
from censored_mixture._data.rows import Kind, Rows
from censored_mixture._data.terms import Terms, pairs
from censored_mixture._fitting import minimum
from censored_mixture._fitting.model import INTERCEPT, WEIGHT, Model
from censored_mixture._numerics import Array, row_products

# What a pass counts for each component, by the rows' frequency times responsibility.
UNITS, FAILED, FAILED_EXACTLY, SQUARED_EXACT = range(4)
# How many of the first three a row of each kind counts towards.
_N_COUNTS = {Kind.RIGHT: 1, Kind.LEFT: 2, Kind.INTERVAL: 2, Kind.EXACT: 3}
# Below this exp() takes a slow path, only to return a number that is as good as zero.
_LOWEST_LOG_SHARE = -700.0


class Sums(NamedTuple):
    """A pass's result for each of a batch of params. Derivatives not asked for are zero."""

    value: Array
    counts: Any = 0.0  # (n_batch, 4, n_components)
    gradient: Any = 0.0
    hessian: Any = 0.0


class _RowWise(NamedTuple):
    """Each row's log probability before truncation, with derivatives in the predictors."""

    value: Array  # (n_batch, n_rows)
    shares: Array  # (n_batch, n_components, n_rows), as is each score
    scores: Sequence[Array]
    curvature: Callable[[int, int], Array]  # (n_batch, n_components, n_components, n_rows)


def likelihood_pass(model: Model, params: Array, data: Source, order: int = 2) -> Sums:
    """Return the total log-likelihood, with its derivatives up to ``order``."""
    width = model.n_components * (model.n_components if model.competing and order else 1)
    sums = data.sum(partial(_block_sums, model, params, order), len(params) * width)
    if not order:
        return sums
    at = _padded_places(model)
    # Only the upper triangle has been filled.
    hessian = (
        sums.hessian[:, np.minimum.outer(at, at), np.maximum.outer(at, at)] if order > 1 else 0
    )
    return Sums(sums.value, sums.counts, sums.gradient[:, at], hessian)


def row_likelihood(model: Model, params: Array, rows: Rows) -> tuple[Array, Array]:
    """Return each row's log-likelihood, and each component's responsibility for it."""
    value, shares, *_ = _row_wise(model, params, rows, 0)
    if (window := rows.window) is not None:
        value = value - _row_wise(model, params, window, 0).value
    return value, shares


def row_scores(model: Model, params: Array, rows: Rows) -> Array:
    """Return the gradient of each row's log-likelihood, of shape (n_batch, size, n_rows)."""
    scores = np.stack(_row_wise(model, params, rows, 1).scores, axis=1)
    if (window := rows.window) is not None:
        scores -= np.stack(_row_wise(model, params, window, 1).scores, axis=1)
    component, predictor, column = model.layout
    return scores[:, predictor, component] * membership.with_intercept(rows.covariates)[column + 1]


def component_terms(model: Model, params: Array, rows: Rows, order: int) -> Terms:
    """Return each component's terms, as arrays of shape (n_batch, n_components, n_rows)."""
    parts = [
        run.family._row_terms(rows, model.theta(run, params, rows.covariates), order)
        for run in model.runs
    ]
    if len(parts) == 1:
        return parts[0]
    size, shape = model.n_predictors - 1, (len(params), model.n_components, rows.n_rows)
    value, first = np.empty(shape), np.zeros((size * (order > 0), *shape))
    second = {pair: np.zeros(shape) for pair in pairs(size * (order > 1))}
    for run, terms in zip(model.runs, parts, strict=True):
        value[:, run.components] = terms.value
        for whole, part in zip(first, terms.first, strict=False):
            whole[:, run.components] = part
        for pair, part in zip(pairs(len(terms.first) * (order > 1)), terms.second, strict=False):
            second[pair][:, run.components] = part
    return Terms(value, list(first), list(second.values()))


def mix(joint: Array, known: int | None = None) -> Array:
    """Turn ``log(weight * P)`` into responsibilities in place, and return the log of their sum.

    Components are on the second axis; the rows may be ``known`` to belong to one of them.
    """
    if known is not None:
        value = joint[:, known].copy()
        joint[:] = (np.arange(joint.shape[1]) == known)[:, None]
        return value
    peak = joint.max(axis=1, keepdims=True)
    joint -= peak
    joint.clip(_LOWEST_LOG_SHARE, 0.0, out=joint)
    np.exp(joint, out=joint)
    total = np.add.reduce(joint, axis=1, keepdims=True, initial=None)  # skips a pass of zeros
    joint /= total
    peak += np.log(total, out=total)
    return peak[:, 0]


def _block_sums(model: Model, params: Array, order: int, rows: Rows) -> Sums:
    sums_of = _chained_sums if model.has_covariates or model.competing else _plain_sums
    sums = sums_of(model, params, rows, order)
    if (window := rows.window) is None:
        return sums
    value, _, gradient, hessian = sums_of(model, params, window, order)
    return Sums(sums.value - value, sums.counts, sums.gradient - gradient, sums.hessian - hessian)


def _plain_sums(model: Model, params: Array, rows: Rows, order: int) -> Sums:
    """Sum over a mixture without covariates, where the outer products are one matrix product."""
    terms, log_weights = (
        component_terms(model, params, rows, order),
        model.log_weights(params, rows.covariates),
    )
    shares = terms.value + log_weights
    sums = _totals(mix(shares, model.of_cause.get(rows.cause)), shares, rows)
    if not order:
        return sums
    n_batch, n_components, size = len(params), model.n_components, model.n_predictors
    counts, totals = shares * rows.weight, sums.counts[:, UNITS]
    gradient = np.empty((n_batch, size, n_components))
    weights = np.exp(log_weights)
    expected = weights[:, :, 0] * totals.sum(axis=1, keepdims=True)
    gradient[:, WEIGHT] = totals - expected
    for j, first in enumerate(terms.first, start=1):
        np.vecdot(counts, first, out=gradient[:, j])
    if order == 1:
        return Sums(sums.value, sums.counts, gradient.reshape(n_batch, -1))

    scores = np.empty((n_batch, size, n_components, rows.n_rows))
    np.multiply(shares, np.sqrt(rows.weight), out=scores[:, WEIGHT])
    for j, first in enumerate(terms.first, start=1):
        np.multiply(scores[:, WEIGHT], first, out=scores[:, j])
    flat = scores.reshape(n_batch, size * n_components, -1)
    hessian = -row_products(flat, flat)
    blocks = hessian.reshape(n_batch, size, n_components, size, n_components)
    blocks[:, WEIGHT, :, WEIGHT] += weights * expected[:, None]
    own = np.einsum("bikjk->bijk", blocks)  # a view of each component with itself
    own[:, WEIGHT] += gradient  # the log weight enters through an exponential
    for (i, j), second in zip(pairs(size - 1), terms.second, strict=True):
        own[:, 1 + i, 1 + j] += np.vecdot(counts, second)
    return Sums(sums.value, sums.counts, gradient.reshape(n_batch, -1), hessian)


def _chained_sums(model: Model, params: Array, rows: Rows, order: int) -> Sums:
    value, shares, scores, curvature = _row_wise(model, params, rows, order)
    sums = _totals(value, shares, rows)
    if not order:
        return sums
    n_batch, weight = len(params), rows.weight
    designs = [
        membership.with_intercept(model.covariates_of(j, rows.covariates))
        for j in range(model.n_predictors)
    ]
    parts = [row_products(s * weight, x) for s, x in zip(scores, designs, strict=True)]
    gradient = np.concatenate([part.reshape(n_batch, -1) for part in parts], axis=1)
    if order == 1:
        return Sums(sums.value, sums.counts, gradient)

    hessian = np.zeros((*gradient.shape, gradient.shape[1]))
    edges = model.n_components * np.cumsum([0, *map(len, designs)])
    products: dict[Any, Array] = {}
    for i, j in pairs(model.n_predictors):
        if i == WEIGHT and (model.competing or model.n_components == 1):
            continue
        # Derivatives in the log weights sum to zero, so the first component's need no pass.
        values = curvature(i, j)[:, int(i == WEIGHT) :, int(j == WEIGHT) :] * weight[..., None, :]
        key = model.columns_of(i), model.columns_of(j)
        block = _weighted_products(values, designs[i], designs[j], products, key)
        for axis in (1, 2)[: (i == WEIGHT) + (j == WEIGHT)]:
            block = np.concatenate([-block.sum(axis=axis, keepdims=True), block], axis=axis)
        here = hessian[:, edges[i] : edges[i + 1], edges[j] : edges[j + 1]]
        here[:] = block.swapaxes(2, 3).reshape(here.shape)
    return Sums(sums.value, sums.counts, gradient, hessian)


def _weighted_products(
    values: Array, left: Array, right: Array, products: dict[Any, Array], key: Any
) -> Array:
    """Return ``sum(values * left[a] * right[b])`` over the rows, on two more axes.

    The columns' own ``products`` are kept, where that makes the smaller temporary array.
    """
    flat, shape = values.reshape(-1, values.shape[-1]), (*values.shape[:-1], len(left), len(right))
    if len(left) > 1 and key not in products and 3 * len(flat) < len(right):
        return ((flat[:, None] * left).reshape(-1, flat.shape[1]) @ right.T).reshape(shape)
    if key not in products:
        products[key] = (left[:, None] * right).reshape(-1, flat.shape[1])
    return flat.dot(products[key].T).reshape(shape)


def _row_wise(model: Model, params: Array, rows: Rows, order: int) -> _RowWise:
    known = model.of_cause.get(rows.cause)
    if model.competing:
        laws = partial(component_terms, model, params)
        return _RowWise(*minimum.row_wise(laws, model, params, rows, known, order))
    terms = component_terms(model, params, rows, order)
    log_weights = model.log_weights(params, rows.covariates)
    shares = terms.value + log_weights
    value, weights = mix(shares, known), np.exp(log_weights) if order else log_weights
    posterior = [shares, *(shares * first for first in terms.first[: order and None])]
    scores = [shares - weights, *posterior[1:]] if order else []
    second = dict(zip(pairs(len(terms.first)), terms.second, strict=False))

    def curvature(i: int, j: int) -> Array:
        block = -posterior[i][:, :, None] * posterior[j][:, None]
        if j == WEIGHT:
            block += weights[:, :, None] * weights[:, None]
        own = np.einsum("bkkn->bkn", block)
        own += scores[j] if i == WEIGHT else shares * second[i - 1, j - 1]
        return block

    return _RowWise(value, shares, scores, curvature)


def _totals(value: Array, shares: Array, rows: Rows) -> Sums:
    counts = np.zeros((len(shares), 4, shares.shape[1]))
    counts[:, : _N_COUNTS[rows.kind]] = np.vecdot(shares, rows.weight)[:, None]
    if rows.kind is Kind.EXACT:
        held = shares * rows.weight
        counts[:, SQUARED_EXACT] = np.vecdot(held, held)
    return Sums(np.vecdot(value[:, None], rows.weight)[:, 0], counts)


def _padded_places(model: Model) -> Array:
    """Return where each coefficient is in the sums: by predictor, component, then column."""
    component, predictor, column = model.layout
    if not model.has_covariates:
        return predictor * model.n_components + component
    widths = np.array([1 + len(model.columns_of(j)) for j in range(model.n_predictors)])
    places = np.arange(model.size)
    within = places - np.maximum.accumulate(places * (column == INTERCEPT))
    before = model.n_components * (np.cumsum(widths) - widths)
    return before[predictor] + component * widths[predictor] + within
