"""What the analyst's tools and the displays may ask of a fitted estimator."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from censored_mixture._contract.estimator import BaseMixture
from censored_mixture._data.lifetimes import Lifetimes
from censored_mixture._data.support import Support
from censored_mixture._data.target import Target, read_weights
from censored_mixture._fitting.table import Parameter
from censored_mixture._numerics import Array
from censored_mixture.distributions import Mixture

# Sums of the same rows in another order agree to this, relatively and absolutely.
_SAME_DATA = 1e-7


@dataclass(frozen=True)
class Fitted:
    """The one way in to an estimator's private side from outside its own packages."""

    estimator: BaseMixture

    @property
    def support(self) -> Support:
        return self.estimator._support()

    @property
    def typical_times(self) -> Array:
        """Times that spread evenly over the training failures."""
        return self.estimator._typical_times

    @property
    def estimates(self) -> dict[Parameter, float]:
        """The rows of the summary."""
        return self.estimator._estimates()

    @property
    def interchangeable(self) -> list[list[int]]:
        """The groups of components whose labels are arbitrary."""
        kinds = self.estimator._interchangeable()
        groups = [[j for j, other in enumerate(kinds) if other == kind] for kind in kinds]
        return [group for k, group in enumerate(groups) if len(group) > 1 and group[0] == k]

    @property
    def refits_for_limits(self) -> bool:
        return hasattr(self.estimator, "n_resamples")

    def training_data(self, X: Any, y: Any, sample_weight: Any) -> Lifetimes:
        """Read the data of the fit again, and refuse any others."""
        estimator: Any = self.estimator
        covariates, target, n_rows = estimator._read_new_data(X, y, needs_target=True)
        weight = read_weights(sample_weight, n_rows)
        data = Lifetimes.from_target(target, weight, covariates)
        with np.errstate(all="ignore"):
            found = estimator._total_log_likelihood(data)[0] if data.groups else 0.0
        if not np.isclose(found, estimator.log_likelihood_, rtol=_SAME_DATA, atol=_SAME_DATA):
            raise ValueError(
                f"These are not the data of the fit: their log-likelihood is {found:.8g}, and the "
                f"fit's {estimator.log_likelihood_:.8g}. Pass the same X, y and sample_weight as "
                "to fit."
            )
        return data

    def read(self, X: Any, y: Any = None) -> tuple[Array | None, Target | None, int]:
        """Return standardised covariates, the target as a fit reads it, and the number of rows."""
        return self.estimator._read_new_data(X, y)

    def read_target(self, y: Any) -> Target:
        """Validate a target, and leave its times and causes as they were given."""
        return self.estimator._read_target(y)

    def mixture(self, covariates: Array | None) -> Mixture:
        """Return the mixture of each row of standardised covariates, or of the population."""
        return self.estimator._mixture(covariates)

    def interval(
        self, statistic: Callable[[Mixture], Array], covariates: Array | None, level: float
    ) -> tuple[Array, Array]:
        """Return limits for a statistic of the mixture that is free to take any real value."""
        return self.estimator._interval(statistic, covariates, level)
