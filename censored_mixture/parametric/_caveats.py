"""Checks, made during a fit, of whether its Wald limits can be taken at their word."""

from dataclasses import replace

import numpy as np

from censored_mixture._data.lifetimes import Source
from censored_mixture._data.summary import summarise
from censored_mixture._fitting.alternatives import LOWER, Alternatives
from censored_mixture._fitting.likelihood import likelihood_pass
from censored_mixture._fitting.model import joint_support
from censored_mixture._fitting.result import Fit
from censored_mixture._numerics import Array
from censored_mixture.parametric._estimate import Estimate

_REMEDY = (
    "so Wald limits may cover far less often than they state; use inference.profile, which also "
    "takes quantiles and times."
)
NOT_QUADRATIC = f"The log-likelihood is far from quadratic, {_REMEDY}"
RIVAL = f"Another maximum of the likelihood is nearly as high (see maxima_), {_REMEDY}"

# The likelihood is probed at this many errors from the estimate, along so many parameters.
_REACH, _N_PROBED = 2.0, 6
# The root of the deviance there may be off by this factor; benchmarks/coverage.py settled it.
_TOLERATED = 1.35
# An error below this many units is too short for the likelihood to bend within it.
_TOO_SHORT = 0.03
# A maximum this close in log-likelihood lies within a 99% likelihood-ratio interval.
_CLOSE = 3.3
# Beyond this many rows the probes run on a summary, of so many rows of each kind.
_MOST_ROWS, _SUMMARY_ROWS = 20_000, 2048

# A ridge this weak is under `_HELD` of the information on any slope that the data determine. Under
# separation it stays near 1 / (1 + the log odds across the gap), and under collinearity above 1/2.
_WEAK_ALPHA, _HELD, _COLLINEAR = 1e-3, 0.03, 0.4
_MAX_STEPS = 30


def wald_caveat(fit: Fit, alternatives: Alternatives, data: Source) -> str:
    """Say why Wald limits are in doubt, if they are."""
    heights, reasons = alternatives.log_likelihood, alternatives.reasons
    own = fit.value + fit.objective.penalty(fit.params)
    if np.any(heights[reasons == LOWER] > own - _CLOSE):
        return RIVAL
    return NOT_QUADRATIC if distortion(fit, data) > _TOLERATED else ""


def distortion(fit: Fit, data: Source) -> float:
    """Return the largest factor between the likelihood-ratio and Wald statistics' roots.

    They are compared at the Wald limits of the least certain parameters, with the others where
    the quadratic approximation puts them.
    """
    objective, params = fit.objective, fit.params
    errors = np.linalg.norm(fit.factor, axis=0)
    in_units = errors / objective.units(params[None])[0]
    probed = np.argsort(-in_units, kind="stable")[:_N_PROBED]
    probed = probed[in_units[probed] > _TOO_SHORT]
    if not len(probed):
        return 1.0
    moves = _REACH * (fit.factor[:, probed] / errors[probed]).T @ fit.factor
    moves, rows = np.concatenate([moves, -moves]), data.in_memory
    if fit.model.has_covariates or (rows is data and rows.n_rows <= _MOST_ROWS):
        drop = fit.value - objective.value(params + moves, data)
    else:  # the estimate is not quite the summary's maximum, so its slope is taken out
        rows = summarise(
            rows.without_covariates(), _SUMMARY_ROWS, joint_support(fit.model.families)
        )
        top = likelihood_pass(fit.model, params[None], rows, order=1)
        drop = top.value + moves @ top.gradient[0] - objective.value(params + moves, rows)
    ratio = np.sqrt(2 * np.fmax(drop, 1e-12)) / _REACH
    return float(np.max(np.maximum(ratio, 1 / ratio)))


def held_by_penalty(fit: Fit, estimate: Estimate, data: Source) -> tuple[str, bool]:
    """Name the coefficients that only the ridge keeps finite, and tell whether they separate."""
    objective = fit.objective
    if not (objective.alpha and fit.model.has_covariates) or fit.spare or fit.unbounded:
        return "", False
    share = _share_of_ridge(estimate, fit)
    if share.max() > _HELD and objective.alpha > _WEAK_ALPHA:
        weak = replace(objective, alpha=_WEAK_ALPHA)
        freed = Fit.of(weak, weak.climb(data, fit.params[None], tol=1e-4, max_iter=_MAX_STEPS))
        share = np.where(share > _HELD, _share_of_ridge(estimate, freed), 0.0)
    names = [row.name for row, part in zip(estimate.rows, share, strict=True) if part > _HELD]
    if not names:
        return "", False
    separates = bool(np.any((share > _HELD) & (share < _COLLINEAR)))
    cause = (
        "The data set no limit on one side, as when a covariate separates the groups or a level "
        "has no failures"
        if separates
        else "The data do not determine them, as when columns are collinear"
    )
    return (
        f"{', '.join(names[:8])}{' and more' * (len(names) > 8)}: held only by the penalty. "
        f"{cause}, so these estimates and their errors depend on alpha={objective.alpha:g}. Drop "
        "or merge such columns."
    ), separates


def _share_of_ridge(estimate: Estimate, fit: Fit) -> Array:
    """Return the part of each slope's variance that is the ridge's, read as a prior."""
    loadings = estimate.all_coefficients(fit.factor)
    of_ridge = (fit.factor * fit.objective.ridge) @ fit.factor.T
    variance = np.maximum(np.vecdot(loadings, loadings, axis=0), 1e-300)
    share = np.vecdot(loadings, of_ridge @ loadings, axis=0) / variance
    share = np.pad(share, (len(estimate.rows) - len(share), 0))
    return share * [row.column != "intercept" for row in estimate.rows]
