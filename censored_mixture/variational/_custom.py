"""The conjugate prior of a user's own exponential family."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from censored_mixture._data.rows import Kind, Rows
from censored_mixture._numerics import LOG_ZERO, Array
from censored_mixture.distributions import Distribution
from censored_mixture.variational._conjugate import Conjugate
from censored_mixture.variational._family import ExponentialFamily
from censored_mixture.variational._numerical import Member, Predictive, dot

_SUMMARY_DRAWS = 20_000


@dataclass(frozen=True)
class CustomPrior(Conjugate):
    """A prior worth ``count`` units whose sufficient statistics have these ``totals``."""

    family: ExponentialFamily
    totals: tuple[float, ...]
    count: float
    magnitudes: tuple[float, ...]  # the mean size of each statistic in the data

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return self.family.parameter_names

    @property
    def units(self) -> Array:
        return np.array(self.magnitudes)

    def posterior(self, tallies: Array) -> tuple[list[Array], Array]:
        count, *totals = np.moveaxis(tallies + np.r_[self.count, self.totals], -1, 0)
        return totals, count

    def statistics(self, time: Array) -> Sequence[Array]:
        return self.family.statistics(time)

    def plug_in(self, tallies: Array) -> tuple[Sequence[Array], Array]:
        natural, log_partition = self.family.expectations(*self.posterior(tallies[..., None, :]))
        return natural, self.family.log_partition(natural) - log_partition

    def expect(self, rows: Rows, member: Sequence[Array]) -> tuple[Array, Sequence[Array]]:
        family, law = self.family, Member(self.family, member)
        lower, upper = rows.limits()
        log_mass = law._log_likelihood(rows)
        statistics = (
            family.statistics(rows.time)
            if rows.kind is Kind.EXACT
            else family.truncated_statistics(lower, upper, member)
        )
        if statistics is None:
            statistics = law.sampled_statistics(lower, upper, log_mass)
        return np.maximum(log_mass, LOG_ZERO), statistics

    def divergence(self, tallies: Array) -> Array:
        family, posterior = self.family, self.posterior(tallies)
        natural, log_partition = family.expectations(*posterior)
        count, *totals = np.moveaxis(tallies, -1, 0)
        empty = self.posterior(np.zeros(tallies.shape[-1]))
        gain = family.log_normaliser(*posterior) - family.log_normaliser(*empty)
        return dot(natural, totals) - count * log_partition - gain

    def estimates(self, tallies: Array) -> Array:
        natural, _ = self.family.expectations(*self.posterior(tallies))
        return np.stack(self.family.to_params(natural), axis=-1)

    def uncertainty(self, tallies: Array, tail: float) -> Array:
        generator = np.random.default_rng(0)
        naturals = (self._draw_natural(row, _SUMMARY_DRAWS, generator) for row in tallies)
        draws = np.array([self.family.to_params(natural) for natural in naturals])
        return np.array([draws.std(axis=-1), *np.quantile(draws, [tail, 1 - tail], axis=-1)])

    def predictive(self, tallies: Array) -> Distribution:
        return Predictive(self.family, *self.posterior(tallies))

    def draw(self, tallies: Array, size: int, generator: np.random.Generator) -> list[Distribution]:
        draws = np.transpose(self._draw_natural(tallies, size, generator))
        return [Member(self.family, list(natural)) for natural in draws]

    def read_start(self, init: Any, n_components: int) -> Array:
        raise ValueError(
            f"With one's own family, init must be 'auto' or 'random'; got {init!r}. To continue "
            "from a fit, use warm_start=True."
        )

    def _draw_natural(
        self, tallies: Array, size: int, generator: np.random.Generator
    ) -> Sequence[Array]:
        return self.family.draw_natural(*self.posterior(tallies), size, generator)
