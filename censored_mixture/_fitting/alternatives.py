"""The local maxima that a fit came across, and why each other one was passed over."""

from typing import NamedTuple

import numpy as np

from censored_mixture._fitting import guard
from censored_mixture._fitting.likelihood import likelihood_pass
from censored_mixture._fitting.ranking import Maxima, distinct
from censored_mixture._fitting.result import Fit
from censored_mixture._fitting.summaries import Summaries
from censored_mixture._numerics import Array

CHOSEN, LOWER, CHANCE, HEAP = (
    "",
    "lower likelihood",
    "chance cluster",
    "narrower than the recording",
)
# Beyond this many rows, the others' distance from the chosen maximum is taken on a summary.
_MOST_ROWS = 50_000
# Maxima this close in log-likelihood are not told apart.
_SAME = 1e-3


class Alternatives(NamedTuple):
    """Distinct finite maxima, the highest first."""

    log_likelihood: Array
    params: Array
    reasons: Array

    @property
    def passed_over(self) -> "Alternatives":
        """Those that are higher than the chosen one."""
        return Alternatives._make(x[: np.argmax(self.reasons == CHOSEN)] for x in self)


def alternatives(fit: Fit, found: list[Maxima], summaries: Summaries) -> Alternatives:
    """List a fit beside the maxima of its model that were found, at any level of detail."""
    objective, unit = fit.objective, fit.objective.failures.unit_weight
    own = fit.value + objective.penalty(fit.params)
    params = [fit.params[None]]
    for ascent in (maxima.ascent for maxima in found if len(maxima.scores)):
        kept = ascent.converged & ~guard.is_irregular(
            objective, ascent.params, ascent.expansion.counts
        )
        kept &= np.abs(ascent.value - fit.value) > _SAME * unit
        params.append(ascent.params[kept])
    listed, levels = np.concatenate(params), summaries.levels(fit.model)
    if len(listed) == 1:
        return Alternatives(np.array([own]), listed, np.array([CHOSEN], dtype=object))
    is_small = levels[-1] is levels[-1].in_memory and levels[-1].in_memory.n_rows <= _MOST_ROWS
    data = levels[-1] if is_small else levels[max(len(levels) - 2, 0)]
    value, counts, *_ = likelihood_pass(fit.model, listed, data, order=0)
    value = own + (value - value[0]) * levels[-1].total_weight / data.total_weight
    reasons = np.where(value - objective.penalty(listed) > fit.value, CHANCE, LOWER).astype(object)
    reasons[(reasons == CHANCE) & (guard.chance_penalty(objective, listed, counts) == 0)] = LOWER
    reasons[guard.on_a_heap(objective, listed, counts).any(axis=1)] = HEAP
    reasons[0] = CHOSEN
    order = distinct(value, _SAME * unit)
    return Alternatives(value[order], listed[order], reasons[order])
