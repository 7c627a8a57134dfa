"""One model, ``log T = location + spread * Z``, for several laws of the error ``Z``."""

from abc import abstractmethod
from typing import Any, ClassVar, TypeAlias

import numpy as np

from censored_mixture._numerics import Array
from censored_mixture.families._family import Family, Terms, Theta
from censored_mixture.target._rows import Kind

# log P, P' / P and P'' / P with respect to z, as far as they were asked for; all fresh arrays.
ErrorTerms: TypeAlias = tuple[Array, ...]


class AnalyticFamily(Family):
    """A family whose functions are the values of its own `_terms`."""

    def log_density(self, time: Array, theta: Theta) -> Array:
        return self._value(Kind.EXACT, time, theta)

    def log_survival(self, time: Array, theta: Theta) -> Array:
        return self._value(Kind.RIGHT, time, theta)

    def log_cdf(self, time: Array, theta: Theta) -> Array:
        return self._value(Kind.LEFT, time, theta)

    def _value(self, kind: Kind, time: Array, theta: Theta) -> Array:
        shape = np.broadcast_shapes(np.shape(time), *map(np.shape, theta))
        time = np.atleast_1d(np.asarray(time, dtype=float))  # scalars cannot change in place
        with np.errstate(all="ignore"):
            return self._terms(kind, time, np.log(time), theta, 0).value.reshape(shape)


class LocationScale(AnalyticFamily):
    """Subclasses give the law of ``Z``. With ``support="real"`` the model is of ``T`` itself."""

    _error_mean: ClassVar[float] = 0.0
    _error_deviation: ClassVar[float] = 1.0

    @abstractmethod
    def _error_terms(self, kind: Kind, z: Array, order: int) -> ErrorTerms:
        """Return the terms of the standard error law; ``z`` may be clipped in place."""

    @abstractmethod
    def _error_quantile(self, q: Array) -> Array: ...

    def _terms(self, kind: Kind, time: Array, log_time: Array, theta: Theta, order: int) -> Terms:
        location, log_spread = theta
        on_log_axis, exact = self.support != "real", kind is Kind.EXACT
        minus_rate = -np.exp(-log_spread)
        z = (location - (log_time if on_log_axis else time)) * minus_rate
        value, *derivatives = self._error_terms(kind, z, order)
        if exact:
            value -= log_spread
            if on_log_axis:
                value -= log_time
        if order == 0:
            return Terms(value)

        # The chain rule, in place. A density has a factor 1 / spread that a tail has not.
        slope = derivatives[0]
        by_spread = z * slope
        slopes = (slope * minus_rate, np.subtract(-float(exact), by_spread, out=by_spread))
        if order == 1:
            return Terms(value, slopes)
        curvature = derivatives[1]
        mixed = z * curvature
        mixed += slope + slope if exact else slope
        z *= mixed
        if exact:
            z -= slopes[1]
        mixed *= -minus_rate
        curvature *= minus_rate * minus_rate
        return Terms(value, slopes, (curvature, mixed, z))

    def _quantile(self, q: Array, theta: Theta) -> Array:
        value = theta[0] + np.exp(theta[1]) * self._error_quantile(q)
        return value if self.support == "real" else np.exp(value)

    def _start(self, center: Any, spread: Any) -> Theta:
        scale = spread / self._error_deviation
        return center - scale * self._error_mean, np.log(scale)


class ShapeScale(LocationScale):
    """A model of log time reported as ``shape = 1 / spread`` and ``scale = exp(location)``."""

    parameter_names = ("shape", "scale")

    def to_params(self, theta: Theta) -> Theta:
        return np.exp(-theta[1]), np.exp(theta[0])

    def from_params(self, params: Theta) -> Theta:
        return np.log(params[1]), -np.log(params[0])

    def _density_at_zero(self, theta: Theta) -> Any:
        return power_law_at_zero(*self.to_params(theta))


def power_law_at_zero(shape: Any, scale: Any) -> Array:
    """Return the limit at zero of a density that begins like ``(t / scale) ** (shape - 1)``."""
    return np.where(shape < 1, np.inf, np.where(shape == 1, 1 / scale, 0.0))
