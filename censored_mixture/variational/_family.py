"""What a user's own exponential family must give."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from censored_mixture._data.support import Support
from censored_mixture._numerics import Array, are_equal


class ExponentialFamily(ABC):
    """An exponential family with its conjugate prior. Subclass it to use one's own in `VBCM`.

    The density is ``h(x) exp(natural . T(x) - A(natural))``, and both the prior and the posterior
    of ``natural`` are proportional to ``exp(natural . totals - count * A(natural))``.

    ``natural``, ``totals`` and ``T`` are sequences with one array for each sufficient statistic.
    All arrays broadcast against each other, so methods should work element by element.

    Attributes
    ----------
    parameter_names : tuple of str
        The names of what `to_params` returns.
    support : {"positive", "nonnegative", "real", "count"}
        The values of a lifetime. "nonnegative" promises a finite density at zero.

    Examples
    --------
    Rayleigh lifetimes, with survival ``exp(-rate * t**2)`` and ``natural = -rate``. The rate's
    posterior is a gamma of shape ``count + 1``.

    >>> import numpy as np
    >>> from scipy import special, stats
    >>> from censored_mixture import make_target
    >>> from censored_mixture import VBCM
    >>> class Rayleigh(ExponentialFamily):
    ...     parameter_names = ("scale",)
    ...
    ...     def statistics(self, time):
    ...         return [time**2]
    ...
    ...     def log_base_measure(self, time):
    ...         return np.log(2 * time)
    ...
    ...     def log_partition(self, natural):
    ...         return -np.log(-natural[0])
    ...
    ...     def distribution(self, natural):
    ...         return stats.rayleigh(scale=self.to_params(natural)[0])
    ...
    ...     def to_params(self, natural):
    ...         return [(-2 * natural[0]) ** -0.5]
    ...
    ...     def log_normaliser(self, totals, count):
    ...         return special.gammaln(count + 1) - (count + 1) * np.log(totals[0])
    ...
    ...     def expectations(self, totals, count):
    ...         return [-(count + 1) / totals[0]], np.log(totals[0]) - special.digamma(count + 1)
    ...
    ...     def draw_natural(self, totals, count, size, generator):
    ...         return [-generator.gamma(count + 1, 1 / totals[0], size)]
    >>> life = np.random.default_rng(0).rayleigh(np.repeat([1.0, 6.0], 1000))
    >>> y = make_target(np.minimum(life, 10), life <= 10)
    >>> [round(params["scale"]) for params in VBCM(family=Rayleigh()).fit(y).params_]
    [1, 6]
    """

    parameter_names: ClassVar[tuple[str, ...]]
    support: ClassVar[Support] = "positive"

    @abstractmethod
    def statistics(self, time: Array) -> Sequence[Array]:
        """Return the sufficient statistics ``T``."""

    @abstractmethod
    def log_base_measure(self, time: Array) -> Array:
        """Return ``log h``; minus infinity beyond a largest value, if the family has one."""

    @abstractmethod
    def log_partition(self, natural: Sequence[Array]) -> Array:
        """Return ``A``."""

    @abstractmethod
    def distribution(self, natural: Sequence[Array]) -> Any:
        """Return the member as a frozen SciPy distribution.

        Anything else with ``logsf``, ``logcdf``, ``ppf`` and ``isf`` serves too.
        """

    @abstractmethod
    def to_params(self, natural: Sequence[Array]) -> Sequence[Array]:
        """Return the values of `parameter_names`."""

    @abstractmethod
    def log_normaliser(self, totals: Sequence[Array], count: Array) -> Array:
        """Return the log of the integral of ``exp(natural . totals - count * A)``."""

    @abstractmethod
    def expectations(self, totals: Sequence[Array], count: Array) -> tuple[Sequence[Array], Array]:
        """Return the posterior means of ``natural`` and of ``A``.

        They are the slopes of `log_normaliser` in ``totals``, and minus its slope in ``count``.
        """

    @abstractmethod
    def draw_natural(
        self, totals: Sequence[Array], count: Array, size: int, generator: np.random.Generator
    ) -> Sequence[Array]:
        """Return ``size`` draws of ``natural`` from one posterior, for credible intervals."""

    def truncated_statistics(
        self, lower: Array, upper: Array, natural: Sequence[Array]
    ) -> Sequence[Array] | None:
        """Return the mean of ``T`` given ``lower < x <= upper``, where an open end is infinite.

        Override this if there is a closed form. The default, None, has the values sampled.
        """
        return None

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and are_equal(vars(other), vars(self))

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({arguments})"
