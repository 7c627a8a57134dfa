"""The likelihood pass: one sweep over blocks of rows that returns sums.

A row's likelihood is ``sum_k weight_k P_k``. Truncation divides it by the same sum for
survival to the entry, so an entry counts as a right-censored row of negative frequency.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from censored_mixture import membership
from censored_mixture._fitting.model import Model, Run
from censored_mixture._numerics import Array, log_softmax, row_products
from censored_mixture.families._family import Terms, pairs, row_terms
from censored_mixture.target._lifetimes import Source
from censored_mixture.target._rows import Kind, Rows

# What a pass tallies for each component, by the rows' frequency times responsibility.
UNITS, FAILED, FAILED_EXACTLY, SQUARED_EXACT = range(4)
# How many of the first three a row of each kind counts towards.
_N_TALLIES = {Kind.ENTRY: 0, Kind.RIGHT: 1, Kind.LEFT: 2, Kind.INTERVAL: 2, Kind.EXACT: 3}


class Sums(NamedTuple):
    """A pass's result for each point. Derivatives that were not asked for are zero."""

    value: Array
    tallies: Any = 0.0  # (n_points, 4, n_components)
    gradient: Any = 0.0
    hessian: Any = 0.0
    frequency: float = 0.0  # of the units, less the entries


def likelihood_pass(model: Model, points: Array, data: Source, order: int = 2) -> Sums:
    """Return the log-likelihood of each point, with its derivatives up to ``order``."""
    points = normalised(model, points)
    sums = data.sum(partial(_block_sums, model, points, order), len(points) * model.n_components)
    if order and not model.n_weight_slopes:
        weights = np.exp(points[:, model.logits])
        _subtract_normaliser(model, sums, weights, np.ones((1, 1)), np.array([sums.frequency]))
    return sums


def normalised(model: Model, points: Array) -> Array:
    """Shift the log weights so that the weights at the covariates' mean sum to one."""
    points, intercepts = points.copy(), model.logits[:, 0]
    points[:, intercepts] = log_softmax(points[:, intercepts], axis=1)
    return points


def joint_terms(model: Model, points: Array, rows: Rows, order: int) -> tuple[Array, list[Terms]]:
    """Return ``log(weight * P)`` of shape (n_points, n_components, n_rows), and each run's terms.

    The points must be `normalised`.
    """
    log_weights = points[:, model.logits]
    if model.n_weight_slopes:
        log_weights = membership.log_weights(log_weights, rows.covariates)
    joint = np.empty((len(points), model.n_components, rows.n_rows))
    all_terms = []
    for run in model.runs:
        terms = row_terms(run.family, rows, run.theta(points, rows.covariates), order)
        np.add(terms.value, log_weights[:, run.components], out=joint[:, run.components])
        all_terms.append(terms)
    return joint, all_terms


def to_responsibilities(joint: Array) -> Array:
    """Turn `joint_terms` into responsibilities in place, and return each row's log-likelihood."""
    peak = joint.max(axis=1, keepdims=True)
    joint -= peak
    # Below this exp() takes a slow path, only to return a number that is as good as zero.
    joint.clip(-700.0, 0.0, out=joint)
    np.exp(joint, out=joint)
    total = np.add.reduce(joint, axis=1, keepdims=True, initial=None)  # skips a pass of zeros
    joint /= total
    peak += np.log(total, out=total)
    return peak[:, 0]


def _block_sums(model: Model, points: Array, order: int, rows: Rows) -> Sums:
    frequency = -rows.weight if rows.kind is Kind.ENTRY else rows.weight
    responsibilities, all_terms = joint_terms(model, points, rows, order)
    value = to_responsibilities(responsibilities) @ frequency
    counts = responsibilities * frequency
    totals = responsibilities @ frequency
    tallies = _tallies(rows.kind, counts, totals)
    if order == 0:
        return Sums(value, tallies)

    design = membership.with_intercept(rows.covariates) if model.has_covariates else None
    gradient = np.empty(points.shape)
    hessian: Any = 0.0
    if order == 2:
        hessian = _missing_information(model, rows, responsibilities, all_terms, design)
    for run, terms in zip(model.runs, all_terms, strict=True):
        own = _moments(
            run, counts[:, run.components], totals[:, run.components], terms, design, order
        )
        run.blocks(gradient)[:] = own[:, :, 0]
        if order == 2:
            for k, block in enumerate(model.blocks[run.components]):
                hessian[:, block, block] += own[:, k]
    sums = Sums(value, tallies, gradient, hessian, float(frequency.sum()))
    if design is not None and model.n_weight_slopes:
        weights = np.exp(membership.log_weights(points[:, model.logits], rows.covariates))
        _subtract_normaliser(model, sums, weights, design, frequency)
    return sums


def _tallies(kind: Kind, counts: Array, totals: Array) -> Array:
    tallies = np.zeros((len(counts), 4, counts.shape[1]))
    tallies[:, : _N_TALLIES[kind]] = totals[:, None]
    if kind is Kind.EXACT:
        tallies[:, SQUARED_EXACT] = np.vecdot(counts, counts)
    return tallies


def _moments(
    run: Run, counts: Array, totals: Array, terms: Terms, design: Array | None, order: int
) -> Array:
    """Return ``sum(counts * (weight P)'' / (weight P))`` within each component's block.

    The log weight enters through an exponential, so the first row is also the gradient.
    """
    own = np.empty((*totals.shape, run.size, run.size))
    factors: list[Array | None] = [None, *terms.slopes, *(terms.curvatures if order == 2 else ())]
    for (i, j), factor in zip(pairs(len(run.slots)), factors, strict=False):
        left, right = run.slots[i], run.slots[j]
        if design is None or left.stop - left.start == right.stop - right.start == 1:
            total = totals if factor is None else np.vecdot(counts, factor)
            own[:, :, left.start, right.start] = own[:, :, right.start, left.start] = total
        else:
            values = counts if factor is None else counts * factor
            columns = design[: left.stop - left.start], design[: right.stop - right.start]
            own[:, :, left, right] = row_products(values[:, :, None] * columns[0], columns[1])
            own[:, :, right, left] = own[:, :, left, right].mT
    return own


def _missing_information(
    model: Model, rows: Rows, responsibilities: Array, all_terms: list[Terms], design: Array | None
) -> Array:
    """Return minus the weighted sum of the outer products of the rows' gradients."""
    scores = np.empty((len(responsibilities), model.size, rows.n_rows))
    responsibilities *= np.sqrt(rows.weight)
    for run, terms in zip(model.runs, all_terms, strict=True):
        blocks, shares = run.blocks(scores), responsibilities[:, run.components]
        for slot, slope in zip(run.slots, [np.ones(()), *terms.slopes], strict=True):
            first = np.multiply(shares, slope, out=blocks[:, :, slot.start])
            if design is not None and slot.stop - slot.start > 1:
                np.multiply(first[:, :, None], design[1:], out=blocks[:, :, slot][:, :, 1:])
    products = row_products(scores, scores)
    return products if rows.kind is Kind.ENTRY else -products


def _subtract_normaliser(
    model: Model, sums: Sums, weights: Array, design: Array, frequency: Array
) -> None:
    """Account, in place, for the constraint that the mixing weights sum to one."""
    gradient, hessian = membership.expected_counts(weights, design, frequency)
    at = model.logits.ravel()
    sums.gradient[:, at] -= gradient
    if np.ndim(sums.hessian):
        sums.hessian[:, at[:, None], at] -= hessian
