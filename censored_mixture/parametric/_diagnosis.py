"""Say what is wrong with a fit, and what to try."""

import numpy as np

from censored_mixture._fitting import guard
from censored_mixture._fitting.likelihood import FAILED
from censored_mixture._fitting.result import Fit
from censored_mixture._numerics import Array
from censored_mixture.distributions import Mixture
from censored_mixture.exceptions import _named
from censored_mixture.families._fixed import Cure, Uniform
from censored_mixture.target._lifetimes import Lifetimes

_FEW_ENTER = 0.01


def collapsed_components(fit: Fit) -> list[int]:
    """Return the components that have shrunk onto one failure time."""
    collapsed = guard.collapsed(fit.objective, fit.point[None], fit.expansion.details)[0]
    return np.flatnonzero(collapsed).tolist()


def collapse_message(components: list[int], automatic: bool) -> str:
    """Explain a likelihood without a finite maximum."""
    if not automatic:
        return (
            f"{_named(components)} collapsed onto single failure times, where the likelihood "
            "grows without bound. Try init='auto', other starting values, or fewer components."
        )
    return (
        "No finite maximum of the likelihood exists: the model can put all the failures at "
        "exactly their times, as when there is one failure time and no unit outlives it. The "
        "spread is not identified, and was set from the range of the data. Try a family without "
        "a spread, such as 'exponential', fewer covariates, or more data."
    )


def identifiability_messages(fit: Fit, free: Array) -> list[str]:
    """Explain which components the data do not determine; empty if they determine all."""
    objective, tallies = fit.objective, fit.expansion.details
    model, messages = objective.model, []
    empty = set(fit.spare) | set(np.flatnonzero(guard.emptied(objective, tallies)[0]).tolist())
    cures = {k for k, family in enumerate(model.families) if isinstance(family, Cure)}
    if any(isinstance(family, Uniform) for family in model.families) and empty:
        messages.append(
            f"{_named(sorted(empty))} spare, and not identified: the data show no separate early "
            "failures, so its weight is negligible. Try CensoredMixture(1, family='lognormal')."
        )
    elif empty - cures:
        messages.append(
            f"{_named(sorted(empty - cures))} spare, and not identified: no regular fit with "
            f"{model.n_components} components improves on a smaller one, which is returned "
            "with a negligible weight for each spare component. Try fewer components."
        )
    if empty & cures:
        messages.append(
            f"The cure component ({min(cures)}) is spare, and not identified: the data show no "
            "units that never fail, so its weight is negligible. Try cure=False."
        )

    loose = np.abs(free / fit.expansion.unit[0][:, None]).max(axis=1, initial=0.0) > 0.1
    undetermined = set(model.owners[loose].tolist()) - empty
    few_failures = tallies[0, FAILED] < 0.01 * objective.landscape.resolution
    runaways = {k for k in undetermined - cures if few_failures[k] and len(model.thetas[k])}
    if runaways:
        remedy = "fewer components" if cures else "cure=True with one component fewer"
        messages.append(
            f"{_named(sorted(runaways))} not identified, lying beyond all the data with no "
            f"failures: a cure fraction in disguise. Try {remedy}."
        )
    if undetermined - runaways:
        remedy = "fewer components or a simpler family"
        if model.has_covariates:
            remedy += "; for collinear or separating covariates, a larger alpha"
        messages.append(
            f"{_named(sorted(undetermined - runaways))} not identified: the likelihood has no "
            f"peak along some of the parameters. Try {remedy}."
        )
    return messages


def truncation_messages(mixture: Mixture, data: Lifetimes) -> list[str]:
    """Explain weights that are mostly about units which failed before any could enter."""
    first = data.first_entry
    if first == -np.inf or len(mixture.weights) == 1 or mixture.sf(first) > _FEW_ENTER:
        return []
    return [
        f"The weights are not identified: over {1 - _FEW_ENTER:.0%} of the fitted population "
        f"fails before the first entry, at {first:g}, where there are no data. Predict with "
        "conditional_after, or try fewer components."
    ]
