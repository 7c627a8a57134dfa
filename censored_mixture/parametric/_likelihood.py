"""A fitted estimator's likelihood on its training data, for the tools that climb it again."""

from typing import NamedTuple

from censored_mixture._data.lifetimes import Lifetimes
from censored_mixture._fitting.driver import Settings
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.summaries import Summaries
from censored_mixture._numerics import Array
from censored_mixture.parametric._base import ParametricMixture
from censored_mixture.parametric._estimate import Estimate


class Likelihood(NamedTuple):
    """The function that a fit maximised, and where it found its peaks."""

    objective: Objective
    summaries: Summaries  # with all the rows as their ``data``
    estimate: Estimate
    maxima: Array  # the params of each row of ``maxima_``
    settings: Settings

    @classmethod
    def of(cls, estimator: ParametricMixture, data: Lifetimes) -> "Likelihood":
        """Take the rows that `Fitted.training_data` returns."""
        estimate = estimator._estimate()
        summaries = Summaries(data, estimate.model)
        objective = Objective(estimate.model, summaries.failures, estimator._alpha)
        return cls(objective, summaries, estimate, estimator._maxima, estimator._settings())
