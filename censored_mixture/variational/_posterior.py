"""The quantities that a user sees, read off a posterior."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri

from censored_mixture import membership
from censored_mixture._contract.estimator import Uncertainty
from censored_mixture._fitting.table import MEMBERSHIP, Parameter, coefficient_rows, mixture_rows
from censored_mixture._numerics import Array
from censored_mixture.distributions import Distribution, Mixture
from censored_mixture.variational._bound import Bound
from censored_mixture.variational._stochastic import State, softmax_precision

_N_DRAWS = 500
_NO_ERROR = (
    "Some standard errors do not exist: an empty component keeps its prior, which has no "
    "variance. Try fewer components, or a degrees_of_freedom_prior above 2."
)


@dataclass(frozen=True)
class Posterior:
    """The summary's rows: weights, each component's parameters, then any coefficients."""

    bound: Bound
    state: State
    weights: Array
    scaling: membership.Scaling | None
    columns: list[str]

    @property
    def rows(self) -> list[Parameter]:
        names = self.bound.prior.parameter_names
        rows = mixture_rows([names] * len(self.weights), real=names)
        others = range(1, len(self.weights)) if self.bound.n_columns else ()
        return rows + coefficient_rows(MEMBERSHIP, others, self.columns)

    def values(self, points: Array) -> Array:
        """Return the value of every row, on the last axis."""
        bound, flat = self.bound, (*points.shape[:-2], -1)
        parts = [bound.weights(points), bound.prior.estimates(bound.tallies(points)).reshape(flat)]
        if bound.n_columns:
            parts.append(self._log_odds(bound.coefficients(points)))
        return np.concatenate(parts, axis=-1)

    def estimates(self) -> Array:
        return np.r_[self.weights, self.values(self.state.point)[len(self.weights) :]]

    def uncertainty(self, level: float) -> Uncertainty:
        """Return posterior deviations, and credible intervals with equal tails."""
        tail, estimates = (1 - level) / 2, self.estimates()
        own = self._concentrations()
        others = own @ (1 - np.eye(len(own)))
        deviation = np.sqrt(own * others / (own.sum() + 1)) / own.sum()
        limits = [np.where(others > 0, betaincinv(own, others, q), 1.0) for q in (tail, 1 - tail)]
        tallies = self.bound.tallies(self.state.point)
        parts: list[Any] = [
            [deviation, *limits],
            self.bound.prior.uncertainty(tallies, tail).reshape(3, -1),
        ]
        if self.bound.n_columns:
            error = np.linalg.norm(self._log_odds(self._coefficient_factor()), axis=0)
            center, reach = estimates[-len(error) :], -ndtri(tail) * error
            parts.append([error, center - reach, center + reach])
        std_error, lower, upper = np.hstack(parts)
        # The posterior of an empty component can be so skewed that its mean lies in a tail.
        lower, upper = np.minimum(lower, estimates), np.maximum(upper, estimates)
        return Uncertainty(std_error, lower, upper, _NO_ERROR if np.isnan(std_error).any() else "")

    def draws(self, covariates: Array | None) -> Iterator[Mixture]:
        """Yield mixtures from the posterior: the same ones at every call."""
        generator, point = np.random.default_rng(0), self.state.point
        parts = [self.bound.prior.draw(x, _N_DRAWS, generator) for x in self.bound.tallies(point)]
        factor = self._coefficient_factor() if self.bound.n_columns else None
        for components in zip(*parts, strict=True):
            if covariates is None or factor is None:
                yield Mixture(generator.dirichlet(self._concentrations()), components)
            else:
                noise = np.tensordot(generator.standard_normal(len(factor)), factor, axes=1)
                log_weights = membership.log_weights(
                    self.bound.coefficients(point) + noise, covariates
                )
                yield Mixture(np.exp(log_weights)[..., None], components)

    def components(self) -> list[Distribution]:
        return [self.bound.prior.predictive(row) for row in self.bound.tallies(self.state.point)]

    def _concentrations(self) -> Array:
        """Return the Dirichlet posterior of the population's weights."""
        total = (self.state.point[:, 0] + self.bound.concentration).sum()
        return np.maximum(self.weights * total, 1e-100)

    def _log_odds(self, coefficients: Array) -> Array:
        """Return the coefficients against component 0 in the user's units, flattened."""
        assert self.scaling is not None
        against_first = coefficients[..., 1:, :] - coefficients[..., :1, :]
        return self.scaling.in_user_units(against_first).reshape(*coefficients.shape[:-2], -1)

    def _coefficient_factor(self) -> Array:
        """Return independent directions in which the coefficients err, each one deviation long."""
        precision, axes = np.linalg.eigh(softmax_precision(self.bound, self.state))
        return (axes / np.sqrt(precision)).T.reshape(len(axes), len(self.weights), -1)
