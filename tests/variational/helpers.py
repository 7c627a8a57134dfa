"""Data and user-defined families for the variational tests."""

import numpy as np
from scipy import special, stats

from censored_mixture import make_interval_target
from censored_mixture.variational import (
    ExponentialFamily,
    VBCMExponential,
    VBCMGaussian,
    VBCMPoisson,
)

FAMILIES = ["normal", "lognormal", "exponential", "poisson"]


def estimator(family, n_components=2, **parameters):
    if family in ("normal", "lognormal"):
        return VBCMGaussian(n_components, log_time=family == "lognormal", **parameters)
    return {"exponential": VBCMExponential, "poisson": VBCMPoisson}[family](
        n_components, **parameters
    )


def values(family, late, rng):
    """Draw from one of two components for each entry of a mask."""
    if family == "exponential":
        return rng.exponential(np.where(late, 10.0, 0.5))
    if family == "poisson":
        return rng.poisson(np.where(late, 12.0, 2.0)).astype(float)
    normal = rng.normal(np.where(late, 2.0, -2.0))
    return np.exp(normal) if family == "lognormal" else normal


def censored(family, n, kinds=("left", "right", "interval"), seed=0):
    """Return a target from two components, censored at limits that differ from row to row."""
    rng = np.random.default_rng(seed)
    value, *limits = (values(family, rng.random(n) < 0.5, rng) for _ in range(3))
    low, high = np.sort(limits, axis=0)
    kind = rng.choice(["exact", *kinds], n)
    kind[0] = "exact"
    left, right = (kind == "left") & (value <= low), (kind == "right") & (value > high)
    between = (kind == "interval") & (low < value) & (value <= high)
    lower = np.select([left, right, between], [-np.inf, high, low], value)
    upper = np.select([left, right, between], [low, np.inf, high], value)
    return make_interval_target(lower, upper)


class OwnExponential(ExponentialFamily):
    parameter_names = ("rate",)
    support = "nonnegative"

    def statistics(self, time):
        return [time]

    def log_base_measure(self, time):
        return np.zeros_like(time)

    def log_partition(self, natural):
        return -np.log(-natural[0])

    def distribution(self, natural):
        return stats.expon(scale=-1 / natural[0])

    def to_params(self, natural):
        return [-natural[0]]

    def log_normaliser(self, totals, count):
        return special.gammaln(count + 1) - (count + 1) * np.log(totals[0])

    def expectations(self, totals, count):
        return [-(count + 1) / totals[0]], np.log(totals[0]) - special.digamma(count + 1)

    def draw_natural(self, totals, count, size, generator):
        return [-generator.gamma(count + 1, 1 / totals[0], size)]


class OwnPoisson(ExponentialFamily):
    parameter_names = ("rate",)
    support = "count"

    def statistics(self, time):
        return [time]

    def log_base_measure(self, time):
        return -special.gammaln(time + 1)

    def log_partition(self, natural):
        return np.exp(natural[0])

    def distribution(self, natural):
        return stats.poisson(np.exp(natural[0]))

    def to_params(self, natural):
        return [np.exp(natural[0])]

    def log_normaliser(self, totals, count):
        return special.gammaln(totals[0]) - totals[0] * np.log(count)

    def expectations(self, totals, count):
        return [special.digamma(totals[0]) - np.log(count)], totals[0] / count

    def draw_natural(self, totals, count, size, generator):
        return [np.log(generator.gamma(totals[0], 1 / count, size))]


class OwnNormal(ExponentialFamily):
    """Two statistics. The precision's gamma has shape ``(count + 3) / 2``."""

    parameter_names = ("mean", "precision")
    support = "real"

    def statistics(self, time):
        return [time, time**2]

    def log_base_measure(self, time):
        return np.full_like(time, -np.log(2 * np.pi) / 2)

    def log_partition(self, natural):
        mean, precision = self.to_params(natural)
        return (precision * mean**2 - np.log(precision)) / 2

    def distribution(self, natural):
        mean, precision = self.to_params(natural)
        return stats.norm(mean, precision**-0.5)

    def to_params(self, natural):
        return [natural[0] / (-2 * natural[1]), -2 * natural[1]]

    def _normal_gamma(self, totals, count):
        return totals[0] / count, (count + 3) / 2, (totals[1] - totals[0] ** 2 / count) / 2

    def log_normaliser(self, totals, count):
        _, shape, rate = self._normal_gamma(totals, count)
        return special.gammaln(shape) - shape * np.log(rate) - np.log(count) / 2

    def expectations(self, totals, count):
        mean, shape, rate = self._normal_gamma(totals, count)
        precision, log_precision = shape / rate, special.digamma(shape) - np.log(rate)
        log_partition = (precision * mean**2 + 1 / count - log_precision) / 2
        return [precision * mean, -precision / 2], log_partition

    def draw_natural(self, totals, count, size, generator):
        mean, shape, rate = self._normal_gamma(totals, count)
        precision = generator.gamma(shape, 1 / rate, size)
        return [precision * generator.normal(mean, (count * precision) ** -0.5), -precision / 2]
