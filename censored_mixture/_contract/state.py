"""What an estimator checks before a fit and keeps after it."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from censored_mixture import _checks, membership
from censored_mixture._contract.reading import Reader
from censored_mixture._numerics import Array
from censored_mixture.distributions import Distribution, Mixture

# Raise this, and add a step to _upgrade, whenever stored attributes change meaning.
FORMAT_VERSION = 2

_SHARED_CHECKS: dict[str, Callable[[str, Any], None]] = {
    "n_components": partial(_checks.check_integer, low=1, high=_checks.MAX_COMPONENTS),
    "n_init": partial(_checks.check_integer, low=1, high=10_000),
    "max_iter": partial(_checks.check_integer, low=1, high=10_000_000),
    "tol": partial(_checks.check_number, low=0),
    "alpha": partial(_checks.check_number, low=0),
    "warm_start": _checks.check_flag,
}


class MixtureState(Reader, ABC):
    """Turns fitted attributes into a mixture.

    Fitted attributes are plain data (numbers, strings, arrays and built-in containers), so that
    a pickle refers to no private class. Distributions are rebuilt from them on demand.
    """

    weights_: Array
    _fitted_names: list[str]
    # Softmax coefficients on the standardised columns; None for constant weights.
    _membership: Array | None = None

    @abstractmethod
    def _components(self, covariates: Array | None) -> list[Distribution]:
        """Return the components, given columns of shape (n_columns, n_rows) or None."""

    def _check_parameters(self) -> None:
        """Check the constructor's arguments; subclasses add their own."""
        defaults = inspect.signature(type(self)).parameters
        for name, check in _SHARED_CHECKS.items():
            # None stands for "choose it for me" wherever the constructor's default is None.
            if name in defaults and not (getattr(self, name) is defaults[name].default is None):
                check(name, getattr(self, name))
        if hasattr(self, "covariates"):
            self._check_covariates()

    def _check_covariates(self) -> None:
        _checks.check_option("covariates", self.get_params()["covariates"], ("weights", "ignore"))

    def _row_weights(self, covariates: Array) -> Array:
        """Return the mixing weights of each row, of shape (n_components, n_rows or 1)."""
        if self._membership is None:
            return self.weights_[:, None]
        return np.exp(membership.log_weights(self._membership, covariates))

    def _mixture(self, covariates: Array | None) -> Mixture:
        """Return the mixture of each row, or of the population; rows are on a first axis."""
        if covariates is None:
            return Mixture(self.weights_, self._components(None))
        return Mixture(self._row_weights(covariates)[..., None], self._components(covariates))

    @property
    def distribution_(self) -> Mixture:
        """The population's lifetimes: the components, mixed by ``weights_``."""
        check_is_fitted(self)
        return self._mixture(None)

    @property
    def components_(self) -> list[Distribution]:
        """The lifetimes within each component."""
        return self.distribution_.components

    @contextmanager
    def _draft(self, *, keep_fit: bool) -> Iterator[Self]:
        """Yield a copy to fit, and adopt its state only if the fit ends well."""
        draft = copy.copy(self)
        if not keep_fit:
            for name in vars(self).get("_fitted_names", ()):
                draft.__dict__.pop(name, None)
        unfitted = set(vars(draft)) - set(vars(draft).get("_fitted_names", ()))
        yield draft
        draft._format_version = FORMAT_VERSION
        draft._fitted_names = sorted(set(vars(draft)) - unfitted | {"_fitted_names"})
        self.__dict__ = draft.__dict__

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.get("_format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this release "
                f"reads formats up to {FORMAT_VERSION}; upgrade censored_mixture."
            )
        # Arguments that are newer than the pickle take their defaults.
        arguments = inspect.signature(type(self)).parameters.values()
        super().__setstate__(
            {p.name: p.default for p in arguments if p.default is not p.empty} | state
        )
        if version < FORMAT_VERSION:
            before = set(vars(self))
            self._upgrade(version)
            self._format_version = FORMAT_VERSION
            self._fitted_names = sorted(
                {*self._fitted_names, *set(vars(self)) - before} & set(vars(self))
            )

    def _upgrade(self, version: int) -> None:
        """Rewrite the fitted attributes of an earlier format; subclasses add their own."""
        if version < 2:
            self._causes = []
