"""Read a display's arguments into a fitted population, its data, and the times to draw."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from censored_mixture._checks import check_option
from censored_mixture._contract import BaseMixture, Fitted, inputs
from censored_mixture._data.lifetimes import Lifetimes
from censored_mixture._data.rows import Kind, Rows
from censored_mixture._data.summary import summarise
from censored_mixture._data.support import resolve_zeros
from censored_mixture._data.target import Target, read_weights
from censored_mixture._numerics import Array
from censored_mixture._workflow.pipelines import unwrap
from censored_mixture.distributions import Mixture, NeverFails
from censored_mixture.plotting._empirical import Empirical, empirical_curve
from censored_mixture.plotting._population import pooled, varies_by_row
from censored_mixture.plotting._time_axis import TimeAxis, read_times

# How many rows' curves are averaged, where each row has components of its own.
_N_ROWS = 2000


@dataclass(frozen=True)
class Scene:
    """A fit and the units that it is shown for."""

    estimator: BaseMixture
    target: Target | None
    weight: Array | None
    covariates: Array | None  # standardised, of shape (n_columns, n_rows)

    @classmethod
    def read(cls, estimator: Any, X: Any, y: Any, sample_weight: Any) -> "Scene":
        """Validate the arguments that every ``from_estimator`` takes."""
        mixture, X = unwrap(estimator, X)
        covariates, _, n_rows = Fitted(mixture).read(X, y)
        _, y = inputs.split_inputs(X, y, expects_columns=mixture.n_features_in_ > 0)
        weight = read_weights(sample_weight, n_rows)
        if weight is not None and not weight.any():
            raise ValueError("Every sample_weight is zero; a plot needs a row with some weight.")
        # A failure at time 0 is drawn there, however the fit had to read it.
        support = Fitted(mixture).support
        target = (
            None
            if y is None
            else resolve_zeros(Fitted(mixture).read_target(y)._replace(cause=None), support, 0.0)
        )
        return cls(mixture, target, weight, covariates)

    @property
    def fitted(self) -> Fitted:
        return Fitted(self.estimator)

    @cached_property
    def data(self) -> Lifetimes | None:
        return None if self.target is None else Lifetimes.from_target(self.target, self.weight)

    def few_rows(self, size: int) -> tuple[Array, Array]:
        """Return the covariates and frequencies of about ``size`` rows that stand for all."""
        assert self.covariates is not None
        # Rows taken evenly in the order of their risk average better than random ones.
        typical = self.fitted.typical_times[2::4]
        survival = self.fitted.mixture(self.covariates).sf(typical).mean(axis=-1)
        survival = np.broadcast_to(survival, self.covariates.shape[1])
        weight = np.ones(len(survival)) if self.weight is None else self.weight
        ranked = Rows.of(Kind.EXACT, survival, weight, self.covariates).merged()
        (rows,) = summarise(Lifetimes((ranked,)), size, "real").groups
        return rows.covariates, rows.weight

    @cached_property
    def population(self) -> Mixture:
        """The mixture of all the units together."""
        mixture = self.fitted.mixture(self.covariates)
        if self.covariates is None:
            return mixture
        if any(map(varies_by_row, mixture.components)):
            covariates, frequency = self.few_rows(_N_ROWS)
            return pooled(self.fitted.mixture(covariates), frequency)
        frequency = np.ones(self.covariates.shape[1]) if self.weight is None else self.weight
        return pooled(mixture, frequency)

    @property
    def discrete(self) -> bool:
        return self.fitted.support == "count"

    @property
    def labels(self) -> list[str]:
        """A name for each component, with its share."""
        parts = zip(self.population.weights, self.population.components, strict=True)
        return [
            f"{'Cured' if isinstance(part, NeverFails) else f'Component {k}'} ({_percent(weight)})"
            for k, (weight, part) in enumerate(parts)
        ]

    @cached_property
    def axis(self) -> TimeAxis:
        """The span of the data if they are given, else of the failures that the fit saw."""
        support, typical = self.fitted.support, self.fitted.typical_times
        if self.data is None:
            return TimeAxis.spanning(Lifetimes.from_target(Target(typical, typical)), support, 0.2)
        return TimeAxis.spanning(self.data, support, 0.02)

    @cached_property
    def empirical(self) -> Empirical | None:
        if self.data is None:
            return None
        origin = {"real": -np.inf, "count": -1.0}.get(self.fitted.support, 0.0)
        return empirical_curve(self.data, self.population, origin)

    def grid(self, times: Any, xscale: str) -> tuple[Array, str]:
        """Return the times at which to draw curves, and the scale of their axis."""
        check_option("xscale", xscale, ("auto", "linear", "log"))
        if xscale == "auto":
            xscale = self.axis.best_scale if times is None else "linear"
        if times is None:
            return self.axis.grid(self.population, xscale), xscale
        return read_times(times, xscale), xscale

    def bins(self, times: Array, xscale: str) -> tuple[Array, Array] | None:
        """Return the edges of a histogram of the data, and the survival at each."""
        curve = self.empirical
        if curve is None:
            return None
        # Bins are open on the left, so that of the first count begins one lower.
        low = max(times[0] - (self.discrete and xscale == "linear"), curve.times[0])
        high = min(times[-1], curve.times[-1])
        edges = curve.snapped(self.axis.bin_edges(low, high, xscale)) if low < high else times[:0]
        if len(edges) < 2:
            return None
        survival = curve.at(edges)
        if edges[0] == low and not self.discrete:
            survival[0] = curve.before(edges[0])
        return edges + 0.5 * self.discrete, survival


def _percent(share: float) -> str:
    """Show two digits of a share, or of what it lacks of the whole."""
    nearest_end = min(share, 1 - share)
    decimals = 0 if nearest_end >= 0.1 or nearest_end < 5e-5 else 1 if nearest_end >= 0.01 else 2
    return f"{share:.{decimals}%}"
