"""Turn the user's inputs into lifetimes, the same way in a fit and after it."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

import numpy as np
from joblib import cpu_count, effective_n_jobs
from joblib.parallel import get_active_backend
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from censored_mixture import membership
from censored_mixture._checks import check_integer
from censored_mixture._columns import check_lengths
from censored_mixture._contract import inputs
from censored_mixture._data import support as _support
from censored_mixture._data.lifetimes import Lifetimes, Source
from censored_mixture._data.partitions import Columns, Partitions
from censored_mixture._data.rows import Kind
from censored_mixture._data.target import Target, as_target, read_weights
from censored_mixture._lazy import (
    compute_each,
    delay,
    is_lazy,
    partitions,
    refuse_lazy,
    without_rows,
)
from censored_mixture._numerics import Array


class Reader(BaseEstimator):
    """Validates ``X`` and ``y``, and remembers from a fit what it takes to read them again."""

    _accepted_kinds: ClassVar[frozenset[Kind]] = frozenset(Kind)
    _accepted_fields: ClassVar[frozenset[str]] = frozenset(inputs.FIELDS)
    # Whether X is standardised for a regression; if not, it reaches the fit as it was read.
    _standardises: ClassVar[bool] = True

    _scaling: tuple[Array, ...] | None
    _causes: list[Any]  # the labels in y, sorted

    def _support(self) -> _support.Support:
        """Return the values that the model's lifetimes can take."""
        return "positive"

    def _streams(self) -> bool:
        """Tell whether the fit needs only sums over rows, and so can run on Dask collections."""
        return False

    def _read_training_data(self, X: Any, y: Any, sample_weight: Any) -> Source:
        """Validate training data, and record what reading later data will need."""
        X, y = inputs.split_inputs(X, y)
        read = self._read_partitions if is_lazy(X, y, sample_weight) else self._read_in_memory
        data: Source = read(X, y, sample_weight)
        inputs.check_informative(data.kinds)
        self._scaling = None
        if data.in_memory.n_columns and self._standardises:
            scaling = inputs.learn_scaling(data)
            self._scaling, data = tuple(scaling), data.with_covariates(scaling.standardise)
        self._typical_times = inputs.typical_times(data.in_memory, self._support())
        return data

    def _read_in_memory(self, X: Any, y: Any, sample_weight: Any) -> Lifetimes:
        columns = self._read_columns(X, y, sample_weight, reset=True)
        self._settle([inputs.find_zeros(self._support(), columns)])
        data = Lifetimes.from_target(*self._with_zeros_resolved(columns))
        return replace(data, n_threads=self._n_threads())

    def _read_partitions(self, X: Any, y: Any, sample_weight: Any) -> Partitions:
        if not self._streams():
            raise ValueError(
                f"{self!r} needs all rows in memory, so it cannot fit a Dask collection. Call "
                ".compute() on the data or a sample of it, or use an estimator that only sums "
                "over partitions: CensoredMixture(algorithm='em'), EMCensoredExponential, "
                "EarlyFailureLognormal with a cutoff, or a batch variational one."
            )
        self._require_target(y)
        pieces = partitions({"X": X, "y": y, "sample_weight": sample_weight})
        self._learn_columns(X)
        columns = delay(copy.copy(self)._read_partition, pieces)
        zeros = compute_each(partial(inputs.find_zeros, self._support()), columns)
        self._settle(zeros)
        columns = delay(copy.copy(self)._with_zeros_resolved, columns)
        return Partitions.from_columns(columns, self._support())

    def _settle(self, parts: Sequence[inputs.Zeros]) -> None:
        """Record what takes all the rows to know."""
        is_inflated = getattr(self, "zero_inflated", False)
        self._smallest_time = 0.0 if is_inflated else inputs.settle_zeros(parts)
        causes = set().union(*(part.causes for part in parts))
        self._causes = sorted(causes, key=lambda label: (isinstance(label, str), label))

    def _read_partition(self, piece: dict[str, Any]) -> Columns:
        if not len(piece["y"]):
            return Target(np.empty(0), np.empty(0)), None, None
        return self._read_columns(piece.get("X"), piece["y"], piece.get("sample_weight"))

    def _read_columns(self, X: Any, y: Any, sample_weight: Any, *, reset: bool = False) -> Columns:
        target = self._read_target(y)
        weight = read_weights(sample_weight, target.n_rows)
        return target, weight, self._read_covariates(X, target, reset=reset)

    def _with_zeros_resolved(self, columns: Columns) -> Columns:
        return self._resolve_zeros(columns[0]), *columns[1:]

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

    def _require_target(self, y: Any) -> None:
        if y is None:
            raise ValueError(
                f"{type(self).__name__} requires y to be passed, but the target y is None. Build "
                "the lifetimes with make_target, and pass them alone or after the covariates X."
            )

    def _read_target(self, y: Any) -> Target:
        self._require_target(y)
        target = as_target(y)
        if not target.n_rows:
            raise ValueError("y has no rows (0 samples); at least one is required.")
        _support.check_support(target, self._support())
        if len(self._accepted_fields) < len(inputs.FIELDS):
            # Failures at time 0 are left as they are: the user did not censor them.
            as_given = _support.resolve_zeros(target, self._support(), smallest_time=0.0)
            inputs.check_kinds(
                as_given, self._accepted_kinds, self._accepted_fields, type(self).__name__
            )
        return target

    def _resolve_zeros(self, target: Target) -> Target:
        target = inputs.encode_causes(target, self._causes)
        return _support.resolve_zeros(target, self._support(), self._smallest_time)

    def _read_covariates(self, X: Any, target: Target | None, *, reset: bool) -> Array | None:
        """Return ``X`` as floats of shape (n_columns, n_rows); None if the model has no use."""
        refuse_lazy("X", X)
        if X is not None and target is not None:
            check_lengths(X=range(inputs.shape_of(X)[0]), y=target.lower)
        ignored = getattr(self, "covariates", None) == "ignore"
        if ignored or not inputs.has_columns(X):
            if reset:
                self._learn_columns(X)
            elif X is not None and self.n_features_in_ and not ignored:
                raise ValueError(f"X has no columns, but the fit had {self.n_features_in_}.")
            return None
        X = validate_data(self, X, reset=reset, dtype=np.float64, ensure_all_finite=False)
        inputs.check_finite_covariates(X, self._feature_names())
        return X.T

    def _learn_columns(self, X: Any) -> None:
        """Record the number and names of the columns, without reading their values."""
        self.n_features_in_ = 0
        self.__dict__.pop("feature_names_in_", None)
        if inputs.has_columns(X):
            self.n_features_in_ = 1  # stands if X is a single column of anything
            validate_data(self, without_rows(X) if is_lazy(X) else X, skip_check_array=True)

    def _standardise(self, covariates: Array) -> Array:
        if self._scaling is None:
            return covariates
        return membership.Scaling(*self._scaling).standardise(covariates)

    def _feature_names(self) -> list[str]:
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return [f"x{j}" for j in range(self.n_features_in_)]

    def _find_columns(self, selection: Any) -> list[int]:
        """Return the positions among `_feature_names` of columns given by name or position."""
        names, found = self._feature_names(), set()
        for column in [selection] if np.isscalar(selection) else selection:
            if isinstance(column, Integral) and -len(names) <= int(column) < len(names):
                found.add(int(column) % len(names))
            elif column in names:
                found.add(names.index(str(column)))
            else:
                raise ValueError(f"covariates names the column {column!r}, but X has {names[:30]}.")
        return sorted(found)

    def _n_threads(self) -> int:
        """Return the threads that ``n_jobs`` allows: one inside a parallel search's worker."""
        n_jobs = getattr(self, "n_jobs", None)
        if n_jobs is None:
            return 1
        check_integer("n_jobs", n_jobs, -10_000)
        return (
            1
            if get_active_backend()[0].nesting_level
            else min(effective_n_jobs(n_jobs), cpu_count())
        )
