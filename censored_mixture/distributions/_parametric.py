"""One member of a family, as a distribution."""

from collections.abc import Callable

import numpy as np

from censored_mixture._numerics import Array
from censored_mixture.distributions._distribution import Distribution
from censored_mixture.families import Cure, DeadOnArrival, Family, Theta


class ParametricDistribution(Distribution):
    """A family at fixed ``theta``, extended beyond its support to the whole line."""

    def __init__(self, family: Family, theta: Theta) -> None:
        self.family = family
        self._theta = theta
        self._discrete = family.support == "count"

    def __repr__(self) -> str:
        params = zip(self.family.parameter_names, self.family.to_params(self._theta), strict=True)
        shown = [f"{name}={np.mean(value):.6g}" for name, value in params]
        shown += [f"{name}={value!r}" for name, value in vars(self.family).items()]
        return f"{self.family.name}({', '.join(shown)})"

    def _within_support(
        self, function: Callable[[Array, Theta], Array], time: Array, before: float, after: float
    ) -> Array:
        """Evaluate a family's function, with given values before its support and at infinity."""
        if self.family.support == "real":
            early = time == -np.inf
        else:
            early = time < 0 if self._discrete else time <= 0
        late = time == np.inf
        if not (early.any() or late.any()):
            return function(time, self._theta)
        value = function(np.where(early | late, 1.0, time), self._theta)
        return np.where(early, before, np.where(late, after, value))

    def _at_zero(self, time: Array, value: Array) -> Array:
        """Put the limit at time 0 into a log density or log hazard, which agree there."""
        if self.family.support in ("real", "count") or time.all():
            return value
        return np.where(time == 0, np.log(self.family._density_at_zero(self._theta)), value)

    def _logpdf(self, time: Array) -> Array:
        value = self._within_support(self.family.log_density, time, -np.inf, -np.inf)
        if self._discrete:
            return np.where(time == np.floor(time), value, -np.inf)
        return self._at_zero(time, value)

    def _logsf(self, time: Array) -> Array:
        return self._within_support(self.family.log_survival, time, 0.0, -np.inf)

    def _logcdf(self, time: Array) -> Array:
        return self._within_support(self.family.log_cdf, time, -np.inf, 0.0)

    def _log_hazard(self, time: Array) -> Array:
        value = self.family._log_hazard(np.clip(time, 1e-300, 1e300), self._theta)
        if value is None:
            return super()._log_hazard(time)
        return self._at_zero(time, np.where(time < 0, -np.inf, value))

    def _ppf(self, q: Array) -> Array:
        quantile = self.family._quantile(q, self._theta)
        if quantile is not None:
            return quantile
        first = -np.inf if self.family.support == "real" else 0.0
        return np.where(q == 0, first, np.where(q == 1, np.inf, super()._ppf(q)))

    def _mean(self) -> float:
        mean = self.family._mean(self._theta)
        return super()._mean() if mean is None else mean

    def _rvs(self, shape: tuple[int, ...], generator: np.random.Generator) -> Array:
        draws = self.family._draw(shape, self._theta, generator)
        return super()._rvs(shape, generator) if draws is None else draws


class NeverFails(Distribution):
    """The lifetime of a cured unit: infinite."""

    def __repr__(self) -> str:
        return "cure()"

    def _logpdf(self, time: Array) -> Array:
        return np.full(time.shape, -np.inf)

    def _logsf(self, time: Array) -> Array:
        return np.zeros(time.shape)

    def _ppf(self, q: Array) -> Array:
        return np.full(q.shape, np.inf)

    def _mean(self) -> float:
        return np.inf


class FailsAtZero(Distribution):
    """The lifetime of a unit that is dead on arrival: zero. ``pdf`` there is its probability."""

    def __repr__(self) -> str:
        return "dead_on_arrival()"

    def _logpdf(self, time: Array) -> Array:
        return np.where(time == 0, 0.0, -np.inf)

    def _logsf(self, time: Array) -> Array:
        return np.where(time < 0, 0.0, -np.inf)

    def _ppf(self, q: Array) -> Array:
        return np.zeros(q.shape)


def distribution_of(family: Family, theta: Theta) -> Distribution:
    """Return the member of a family that ``theta`` picks."""
    if isinstance(family, DeadOnArrival):
        return FailsAtZero()
    return NeverFails() if isinstance(family, Cure) else ParametricDistribution(family, theta)
