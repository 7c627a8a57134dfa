"""The EM algorithm, for any families and every kind of censoring."""

from collections.abc import Collection
from functools import partial

import numpy as np

from censored_mixture._fitting.likelihood import joint_terms, normalised, to_responsibilities
from censored_mixture._fitting.model import Model, Run
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.result import Path
from censored_mixture._fitting.softmax import fit_membership
from censored_mixture._numerics import Array, safe_log
from censored_mixture.families._family import row_terms
from censored_mixture.target._lifetimes import Lifetimes, Source
from censored_mixture.target._rows import Kind, Rows


def run_em(
    objective: Objective,
    data: Source,
    start: Array,
    *,
    tol: float,
    max_iter: int,
    impute: bool = False,
    frozen: Collection[int] = (),
) -> tuple[Path, bool]:
    """Iterate until the objective gains less than ``tol``; return the path, and whether it did.

    The missing data are each row's component and, with ``impute``, its exact lifetime too;
    that is for exponential components, whose likelihood is linear in the lifetime.
    """
    model = objective.model
    points, values = [start], [objective.value(start[None], data)[0]]
    for _ in range(max_iter):
        expect = partial(_expected_rows, model, normalised(model, points[-1][None]))
        shared = data.map(expect, model.n_components)
        points.append(m_step(objective, shared, points[-1], impute=impute, frozen=frozen))
        values.append(objective.value(points[-1][None], data)[0])
        if abs(values[-1] - values[-2]) < tol * objective.landscape.resolution:
            return Path(np.array(values), np.array(points)), True
    return Path(np.array(values), np.array(points)), False


def e_step(model: Model, point: Array, rows: Rows) -> tuple[float, Rows]:
    """Return a block's log-likelihood, and the block with its weight shared among components.

    An entry becomes the units that failed before it, unseen: left-censored rows, as many as
    are expected for each one that got through. ``point`` is normalised, of shape (1, size).
    """
    joint, _ = joint_terms(model, point, rows, order=0)
    log_likelihood = to_responsibilities(joint)[0]
    value = float(log_likelihood @ rows.weight)
    if rows.kind is not Kind.ENTRY:
        return value, rows.reweighted(joint[0] * rows.weight)
    unseen = rows._replace(kind=Kind.LEFT)
    log_odds = joint_terms(model, point, unseen, order=0)[0][0] - log_likelihood
    return -value, unseen.reweighted(np.exp(np.minimum(log_odds, 300)) * rows.weight)


def m_step(
    objective: Objective,
    shared: Source,
    point: Array,
    *,
    impute: bool = False,
    frozen: Collection[int] = (),
) -> Array:
    """Fit the weights and each component to rows that are shared out among the components."""
    model, fitted = objective.model, point.copy()
    fitted[model.logits] = fit_membership(shared, point[model.logits], objective.alpha)
    for run in model.runs:
        if not run.family.parameter_names:
            continue
        members = [k for k in range(model.n_components)[run.components] if k not in frozen]
        closed_form = None if impute else _closed_form(objective, run, members, shared, point)
        for i, k in enumerate(members):
            if closed_form is not None:
                fitted[model.thetas[k]] = closed_form[i]
            else:
                theta = slice(model.thetas[k][0], model.blocks[k].stop)
                fitted[theta] = _fit_component(objective, k, shared, point[theta], impute)
    return fitted


def _expected_rows(model: Model, point: Array, rows: Rows) -> Rows:
    return e_step(model, point, rows)[1]


def _closed_form(
    objective: Objective, run: Run, members: list[int], shared: Source, point: Array
) -> Array | None:
    """Return the family's own fit of these components, if it has one and that is in bounds."""
    model = objective.model
    if not members or model.n_scale_slopes or not isinstance(shared, Lifetimes):
        return None
    groups = shared.groups
    if len(members) < model.n_components:
        groups = tuple(rows.reweighted(rows.weight[members]) for rows in groups)
    at = np.array([model.thetas[k] for k in members])
    theta = run.family._weighted_fit(groups, point[at])
    low, high = objective.bounds
    return theta if theta is not None and ((low[at] <= theta) & (theta <= high[at])).all() else None


def _fit_component(
    objective: Objective, k: int, shared: Source, start: Array, impute: bool
) -> Array:
    """Fit one component by Newton steps, as a mixture of one with its share for weights."""
    alone = Model((objective.model.families[k],), 0, objective.model.n_scale_slopes)
    point = np.r_[0.0, start][None]
    own = shared.map(partial(_share_of, k))
    own = own.map(partial(_imputed, alone, point)) if impute else own
    return objective.for_model(alone).climb(own, point, tol=1e-12, max_iter=50).points[0, 1:]


def _share_of(k: int, rows: Rows) -> Rows:
    return rows.reweighted(rows.weight[k])


def _imputed(alone: Model, point: Array, rows: Rows) -> Rows:
    """Replace censored exponential lifetimes by their expected values."""
    if rows.kind is Kind.EXACT:
        return rows
    (run,) = alone.runs
    theta = run.theta(point, rows.covariates)
    # The score in the log mean is E[T | row] / mean - 1, for every kind of row.
    (score,) = row_terms(run.family, rows, theta, order=1).slopes
    time = np.maximum((1 + score) * np.exp(theta[0]), 0.0)[0, 0]
    return Rows(Kind.EXACT, time, safe_log(time), rows.weight, rows.covariates)
