"""Components with nothing to estimate but their weight."""

import numpy as np

from censored_mixture._numerics import LOG_ZERO, Array
from censored_mixture.families._family import Family, Terms, Theta
from censored_mixture.target._rows import Kind


class _Fixed(Family):
    parameter_names = ()

    def to_params(self, theta: Theta) -> Theta:
        return ()

    def from_params(self, params: Theta) -> Theta:
        return ()

    def _terms(self, kind: Kind, time: Array, log_time: Array, theta: Theta, order: int) -> Terms:
        return Terms(np.maximum(self._function(kind)(time, theta), LOG_ZERO))


class Cure(_Fixed):
    """Units that never fail."""

    name = "cure"
    support = "real"

    def log_density(self, time: Array, theta: Theta) -> Array:
        return np.full(np.shape(time), -np.inf)

    def log_survival(self, time: Array, theta: Theta) -> Array:
        return np.zeros(np.shape(time))


class Uniform(_Fixed):
    """Failures spread evenly from 0 to a known ``cutoff``."""

    name = "uniform"
    support = "nonnegative"

    def __init__(self, cutoff: float) -> None:
        self.cutoff = cutoff

    def log_density(self, time: Array, theta: Theta) -> Array:
        return np.where(time <= self.cutoff, -np.log(self.cutoff), -np.inf)

    def log_survival(self, time: Array, theta: Theta) -> Array:
        return np.log1p(-np.minimum(time / self.cutoff, 1.0))

    def _quantile(self, q: Array, theta: Theta) -> Array:
        return q * self.cutoff

    def _mean(self, theta: Theta) -> float:
        return self.cutoff / 2
