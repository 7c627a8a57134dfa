"""What a family must give, and what it gets for free."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from censored_mixture._numerics import LOG_ZERO, Array, log1mexp, safe_log
from censored_mixture.target._rows import Kind, Rows
from censored_mixture.target._support import Support

Theta: TypeAlias = Sequence[Any] | Array

_DIFFERENCE_STEP = 1e-4


class Terms(NamedTuple):
    """The probability ``P`` of some rows under a component, with derivatives in ``theta``.

    Derivatives of ``P`` itself, unlike those of its logarithm, add up across the components of
    a mixture and subtract across the ends of an interval.
    """

    value: Array  # log P
    slopes: Sequence[Array] = ()  # P' / P
    curvatures: Sequence[Array] = ()  # P'' / P for each of `pairs`


def pairs(n_parameters: int) -> list[tuple[int, int]]:
    """Return the order in which second derivatives are listed."""
    return list(combinations_with_replacement(range(n_parameters), 2))


class Family(ABC):
    """A parametric family of lifetimes. Subclass it to use one's own.

    A subclass sets `name` and `parameter_names`, and gives four methods: `log_density`,
    `log_survival`, `to_params` and `from_params`. Derivatives, starts and quantiles are then
    found numerically, and every kind of censoring works.

    The methods see the parameters as ``theta``, a sequence of arrays that broadcast against
    ``time`` and may take any real value. By convention:

    - ``theta[0]`` is a location: the log of a typical lifetime, or for ``support="real"`` a
      typical value. Covariates shift it.
    - ``theta[1]``, if there is one, is the log of a spread on the same axis.
    - Any others are shapes for which zero is a fair first guess.

    Attributes
    ----------
    name : str
        Shown in messages.
    parameter_names : tuple of str
        The keys of ``params_``, one for each entry of ``theta``.
    real_parameters : tuple of str
        Those that can be negative. The intervals of all others are kept positive.
    support : {"positive", "nonnegative", "real", "count"}
        The values of a lifetime. "nonnegative" promises a finite density at zero.

    Examples
    --------
    The Fréchet, or inverse Weibull, distribution:

    >>> import numpy as np
    >>> from censored_mixture import CensoredMixture
    >>> class Frechet(Family):
    ...     name = "frechet"
    ...     parameter_names = ("shape", "scale")
    ...
    ...     def log_density(self, time, theta):
    ...         z = (np.log(time) - theta[0]) / np.exp(theta[1])
    ...         return -z - np.exp(-z) - theta[1] - np.log(time)
    ...
    ...     def log_survival(self, time, theta):
    ...         z = (np.log(time) - theta[0]) / np.exp(theta[1])
    ...         return np.log(-np.expm1(-np.exp(-z)))
    ...
    ...     def to_params(self, theta):
    ...         return np.exp(-theta[1]), np.exp(theta[0])
    ...
    ...     def from_params(self, params):
    ...         shape, scale = params
    ...         return np.log(scale), -np.log(shape)
    >>> times = 10 / np.random.default_rng(0).weibull(3, size=2000)
    >>> fit = CensoredMixture(n_components=1, family=Frechet()).fit(times)
    >>> {name: round(value) for name, value in fit.params_[0].items()}
    {'shape': 3, 'scale': 10}
    """

    name: ClassVar[str]
    parameter_names: ClassVar[tuple[str, ...]]
    real_parameters: ClassVar[tuple[str, ...]] = ()
    support: ClassVar[Support] = "positive"

    # The smallest spread, relative to the data's, at which the formulas are still accurate.
    _narrowest: ClassVar[float] = 1e-9

    @abstractmethod
    def log_density(self, time: Array, theta: Theta) -> Array:
        """Return the log density, or for counts the log probability, within the support."""

    @abstractmethod
    def log_survival(self, time: Array, theta: Theta) -> Array:
        """Return ``log P(T > time)`` within the support."""

    @abstractmethod
    def to_params(self, theta: Theta) -> Theta:
        """Return the values of `parameter_names`."""

    @abstractmethod
    def from_params(self, params: Theta) -> Theta:
        """Return ``theta``, given the values of `parameter_names`."""

    def log_cdf(self, time: Array, theta: Theta) -> Array:
        """Return ``log P(T <= time)``; override it for accuracy in the far left tail."""
        return log1mexp(self.log_survival(time, theta))

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(vars(other)) == repr(vars(self))

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({arguments})"

    # Built-in families override the rest with closed forms. None means that there is none.

    def _quantile(self, q: Array, theta: Theta) -> Array | None:
        return None

    def _mean(self, theta: Theta) -> float | None:
        return None

    def _log_hazard(self, time: Array, theta: Theta) -> Array | None:
        return None

    def _draw(
        self, shape: tuple[int, ...], theta: Theta, generator: np.random.Generator
    ) -> Array | None:
        return None

    def _density_at_zero(self, theta: Theta) -> Any:
        if self.support == "nonnegative":
            return np.exp(self.log_density(np.zeros(()), theta))
        return 0.0

    def _weighted_fit(self, groups: Sequence[Rows], theta: Array) -> Array | None:
        """Fit several components at once, from ``theta`` of shape (n_components, n_parameters).

        The rows' weights have shape (n_components, n_rows).
        """
        return None

    def _start(self, center: Any, spread: Any) -> Theta:
        """Return a ``theta`` with about this mean and standard deviation on its axis."""
        theta = [center, np.log(spread)] + [np.zeros_like(center)] * len(self.parameter_names)
        return theta[: len(self.parameter_names)]

    def _unit(self, theta: Theta) -> Any:
        """Return a change of location that matters about as much as doubling the spread."""
        return np.exp(theta[1]) if len(theta) > 1 else 1.0

    def _function(self, kind: Kind) -> Callable[[Array, Theta], Array]:
        if kind is Kind.EXACT:
            return self.log_density
        return self.log_survival if kind is Kind.RIGHT else self.log_cdf

    def _terms(self, kind: Kind, time: Array, log_time: Array, theta: Theta, order: int) -> Terms:
        """Return derivatives up to ``order`` for exact, right-censored or left-censored rows."""
        function = self._function(kind)
        steps = [_DIFFERENCE_STEP * self._unit(theta)] + [_DIFFERENCE_STEP] * (len(theta) - 1)

        def at(*moves: tuple[int, int]) -> Array:
            moved = list(theta)
            for index, sign in moves:
                moved[index] = moved[index] + sign * steps[index]
            # Far tails overflow in plainly written formulas, and carry no weight anyway.
            return np.fmax(function(time, moved), -1e100)

        value = at()
        if order == 0:
            return Terms(value)
        up, down = ([at((i, sign)) for i in range(len(theta))] for sign in (1, -1))
        slopes = [(up[i] - down[i]) / (2 * steps[i]) for i in range(len(theta))]
        bends = [up[i] + down[i] - 2 * value for i in range(len(theta))]
        curvatures = []
        for i, j in pairs(len(theta)):
            bend = bends[i]
            if i != j:
                both = at((i, 1), (j, 1)) + at((i, -1), (j, -1)) - 2 * value
                bend = (both - bends[i] - bends[j]) / 2
            curvatures.append(bend / (steps[i] * steps[j]) + slopes[i] * slopes[j])
        return Terms(value, slopes, curvatures)


def row_terms(family: Family, rows: Rows, theta: Theta, order: int) -> Terms:
    """Return a family's terms for rows of any kind."""
    # Rows are sorted, so the first tells whether any lies before the support.
    inside = family.support in ("real", "count") or rows.time[0] > 0
    terms_at = family._terms if inside else partial(_terms_anywhere, family)
    if rows.upper is None:
        kind = Kind.RIGHT if rows.kind is Kind.ENTRY else rows.kind
        return terms_at(kind, rows.time, rows.log_time, theta, order)
    ends = [(rows.time, rows.log_time), (rows.upper, safe_log(rows.upper))]
    at_lower, at_upper = (terms_at(Kind.RIGHT, *end, theta, order) for end in ends)
    terms = _difference(at_lower, at_upper)
    underflowed = at_upper.value > -1e-200
    if underflowed.any():  # so far to the left that only the distribution function has digits
        at_lower, at_upper = (terms_at(Kind.LEFT, *end, theta, order) for end in ends)
        terms = _choose(underflowed, _difference(at_upper, at_lower), terms)
    return terms


def _terms_anywhere(
    family: Family, kind: Kind, time: Array, log_time: Array, theta: Theta, order: int
) -> Terms:
    """Return terms for times that may lie before the support."""
    outside = time < 0 if family.support == "nonnegative" and kind is Kind.EXACT else time <= 0
    time, log_time = np.where(outside, 1.0, time), np.where(outside, 0.0, log_time)
    terms = family._terms(kind, time, log_time, theta, order)
    zero = np.zeros(())
    certain = zero if kind is Kind.RIGHT else zero + LOG_ZERO
    constant = Terms(certain, [zero] * len(terms.slopes), [zero] * len(terms.curvatures))
    return _choose(outside, constant, terms)


def _difference(larger: Terms, smaller: Terms) -> Terms:
    """Return the terms of the difference of two probabilities."""
    log_ratio = np.minimum(smaller.value - larger.value, -1e-205)
    remainder = -np.expm1(log_ratio)
    excess = np.exp(log_ratio) / remainder

    def combine(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
        return [a + excess * (a - b) for a, b in zip(first, second, strict=True)]

    return Terms(
        larger.value + np.log(remainder),
        combine(larger.slopes, smaller.slopes),
        combine(larger.curvatures, smaller.curvatures),
    )


def _choose(mask: Array, chosen: Terms, other: Terms) -> Terms:
    def choose(first: Sequence[Array], second: Sequence[Array]) -> list[Array]:
        return [np.where(mask, a, b) for a, b in zip(first, second, strict=True)]

    return Terms(
        np.where(mask, chosen.value, other.value),
        choose(chosen.slopes, other.slopes),
        choose(chosen.curvatures, other.curvatures),
    )
