"""What an estimator reads before a fit and keeps after it."""

import copy
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from censored_mixture import _checks, membership
from censored_mixture._contract import inputs
from censored_mixture._numerics import Array
from censored_mixture.distributions import Distribution, Mixture
from censored_mixture.target import _support
from censored_mixture.target._columns import check_lengths
from censored_mixture.target._forms import Target, as_target, read_weights
from censored_mixture.target._lifetimes import Lifetimes
from censored_mixture.target._rows import Kind

# Raise this, and add a step to __setstate__, whenever stored attributes change meaning.
FORMAT_VERSION = 1

_SHARED_CHECKS: dict[str, Callable[[str, Any], None]] = {
    "n_components": partial(_checks.check_integer, low=1, high=_checks.MAX_COMPONENTS),
    "n_init": partial(_checks.check_integer, low=1, high=10_000),
    "max_iter": partial(_checks.check_integer, low=1, high=10_000_000),
    "tol": partial(_checks.check_number, low=0),
    "alpha": partial(_checks.check_number, low=0),
    "warm_start": _checks.check_flag,
}


class MixtureState(BaseEstimator, ABC):
    """Turns the user's inputs into lifetimes, and fitted attributes into a mixture.

    Fitted attributes are plain data (numbers, strings, arrays and built-in containers), so that
    a pickle refers to no private class. Distributions are rebuilt from them on demand.
    """

    _accepted_kinds: ClassVar[frozenset[Kind]] = frozenset(Kind)
    _covariate_modes: ClassVar[tuple[str, ...]] = ("weights", "ignore")
    # Whether X is standardised for a regression; if not, it reaches the fit as it was read.
    _standardises: ClassVar[bool] = True

    weights_: Array
    # Softmax coefficients on the standardised columns; None for constant weights.
    _membership: Array | None = None

    @abstractmethod
    def _components(self, covariates: Array | None) -> list[Distribution]:
        """Return the components, given columns of shape (n_columns, n_rows) or None."""

    def _support(self) -> _support.Support:
        """Return the values that the model's lifetimes can take."""
        return "positive"

    def _check_parameters(self) -> None:
        """Check the constructor's arguments; subclasses add their own."""
        defaults = inspect.signature(type(self)).parameters
        for name, check in _SHARED_CHECKS.items():
            # None stands for "choose it for me" wherever the constructor's default is None.
            if name in defaults and not (getattr(self, name) is defaults[name].default is None):
                check(name, getattr(self, name))
        if hasattr(self, "covariates"):
            _checks.check_option("covariates", self.covariates, self._covariate_modes)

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

    def _read_training_data(self, X: Any, y: Any, sample_weight: Any) -> Lifetimes:
        """Validate training data, and record what reading later data will need."""
        X, y = inputs.split_inputs(X, y)
        target = self._read_target(y)
        weight = read_weights(sample_weight, target.n_rows)
        covariates = self._read_covariates(X, target, reset=True)
        self._smallest_time = _support.smallest_positive_time(target, weight)
        at_zero = _support.failures_at_zero(target, self._support())
        at_zero = at_zero if weight is None else at_zero & (weight > 0)
        if at_zero.any():
            inputs.report_zero_failures(at_zero.sum(), int(at_zero.argmax()), self._smallest_time)

        data = Lifetimes.from_target(self._resolve_zeros(target), weight, covariates)
        inputs.check_informative(data.kinds)
        self._scaling = None
        if covariates is not None and self._standardises:
            self._scaling = tuple(inputs.learn_scaling(data))
            data = data.with_covariates(self._standardise)
            data = data if data.n_columns else data.without_covariates()
        self._typical_times = inputs.typical_times(data, self._support())
        return replace(data, n_threads=self._n_threads())

    def _read_new_data(
        self, X: Any, y: Any, *, needs_target: bool = False
    ) -> tuple[Array | None, Target | None, int]:
        """Return standardised covariates, the target, and the number of rows."""
        check_is_fitted(self)
        X, y = inputs.split_inputs(X, y, expects_columns=self.n_features_in_ > 0)
        target = None
        if y is not None or needs_target:
            target = self._resolve_zeros(self._read_target(y))
        covariates = self._read_covariates(X, target, reset=False)
        n_rows = target.n_rows if target else 1 if X is None else inputs.shape_of(X)[0]
        return None if covariates is None else self._standardise(covariates), target, n_rows

    def _read_target(self, y: Any) -> Target:
        name = type(self).__name__
        if y is None:
            raise ValueError(
                f"{name} requires y to be passed, but the target y is None. Build the lifetimes "
                "with make_target, and pass them alone or after the covariates X."
            )
        target = as_target(y)
        if not target.n_rows:
            raise ValueError("y has no rows (0 samples); at least one is required.")
        _support.check_support(target, self._support())
        if len(self._accepted_kinds) < len(Kind):
            # Failures at time 0 are left as they are: the user did not censor them.
            as_given = _support.resolve_zeros(target, self._support(), smallest_time=0.0)
            inputs.check_kinds(as_given, self._accepted_kinds, name)
        return target

    def _resolve_zeros(self, target: Target) -> Target:
        return _support.resolve_zeros(target, self._support(), self._smallest_time)

    def _read_covariates(self, X: Any, target: Target | None, *, reset: bool) -> Array | None:
        """Return ``X`` as floats of shape (n_columns, n_rows); None if the model has no use."""
        if X is not None and target is not None:
            check_lengths(X=range(inputs.shape_of(X)[0]), y=target.lower)
        ignored = getattr(self, "covariates", None) == "ignore"
        if not inputs.has_columns(X):
            if reset:
                self.__dict__.pop("feature_names_in_", None)
                self.n_features_in_ = 0
            elif X is not None and self.n_features_in_ and not ignored:
                raise ValueError(f"X has no columns, but the fit had {self.n_features_in_}.")
            return None
        if ignored:
            if reset:
                self.n_features_in_ = 1  # stands if X is a single column of anything
                validate_data(self, X, skip_check_array=True)
            return None
        X = validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite=False)
        inputs.check_finite_covariates(X, self._feature_names())
        return X.T

    def _standardise(self, covariates: Array) -> Array:
        if self._scaling is None:
            return covariates
        return membership.Scaling(*self._scaling).standardise(covariates)

    def _feature_names(self) -> list[str]:
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return [f"x{j}" for j in range(self.n_features_in_)]

    def _n_threads(self) -> int:
        """Return the threads that ``n_jobs`` allows: one inside a parallel search's worker."""
        n_jobs = getattr(self, "n_jobs", None)
        if n_jobs is None:
            return 1
        _checks.check_integer("n_jobs", n_jobs, -10_000)
        return (
            1
            if get_active_backend()[0].nesting_level
            else min(effective_n_jobs(n_jobs), cpu_count())
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        version = state.get("_format_version", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this release "
                f"reads formats up to {FORMAT_VERSION}; upgrade censored_mixture."
            )
        super().__setstate__(state)
