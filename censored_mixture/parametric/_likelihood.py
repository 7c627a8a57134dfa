"""A fitted estimator's likelihood on its training data, for the tools that climb it again."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

from censored_mixture._data.lifetimes import Lifetimes
from censored_mixture._data.rows import Rows
from censored_mixture._fitting.driver import Settings
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.summaries import Summaries
from censored_mixture._numerics import Array
from censored_mixture.parametric import _sampling
from censored_mixture.parametric._base import ParametricMixture
from censored_mixture.parametric._estimate import Estimate


@dataclass(frozen=True)
class Likelihood:
    """The function that a fit maximised, and where it found its peaks."""

    objective: Objective
    summaries: Summaries  # with all the rows as their ``data``
    estimate: Estimate
    maxima: Array  # the params of each row of ``maxima_``
    settings: Settings
    factor: Array  # from the information alone, where the estimate's may be robust

    FRACTIONAL: ClassVar[str] = _sampling.FRACTIONAL
    cutoff_caveat: ClassVar[str] = ""

    @staticmethod
    def require(estimator: Any, tool: str) -> None:
        """Refuse an estimator that maximises no parametric likelihood."""
        if not isinstance(estimator, ParametricMixture):
            raise ValueError(
                f"{tool} needs a maximum-likelihood fit, such as CensoredMixture's; for "
                f"{type(estimator).__name__} use summary() or inference.bootstrap."
            )

    @classmethod
    def of(cls, estimator: ParametricMixture, data: Lifetimes) -> "Likelihood":
        """Take the rows that `Fitted.training_data` returns."""
        estimate = estimator._estimate()
        summaries = Summaries(data, estimate.model)
        objective = Objective(estimate.model, summaries.failures, estimator._alpha)
        return cls(
            objective,
            summaries,
            estimate,
            estimator._maxima,
            estimator._settings(),
            estimator._factor,
        )

    def robust_factor(self) -> Array:
        """Return a factor of the sandwich covariance, for independent units."""
        rows = self.summaries.data.in_memory
        products = _sampling.score_products(self.objective.model, self.estimate.params, rows)
        return _sampling.sandwich_factor(self.factor, products, self.objective.ridge)

    def clustered_factor(self, blocks: Iterable[tuple[Array, Rows]], n_clusters: int) -> Array:
        """Return the same for clusters; each block of rows comes with their clusters' numbers."""
        model, params = self.objective.model, self.estimate.params
        products = _sampling.cluster_products(model, params, blocks, n_clusters)
        return _sampling.sandwich_factor(self.factor, products, self.objective.ridge)
