"""Fitting, memberships, scores and the summary table."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from sklearn.base import DensityMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from censored_mixture import membership
from censored_mixture._checks import check_number, warn
from censored_mixture._contract.forecasts import Forecasts, row_chunks
from censored_mixture._contract.lazily import lazily
from censored_mixture._data.lifetimes import Source
from censored_mixture._data.rows import FAILURES, UNKNOWN, Rows
from censored_mixture._data.target import Target, read_weights
from censored_mixture._fitting.likelihood import mix
from censored_mixture._fitting.table import Parameter, by_name
from censored_mixture._lazy import is_lazy, map_rows
from censored_mixture._numerics import LOG_ZERO, Array
from censored_mixture.distributions import Distribution, Mixture
from censored_mixture.exceptions import IdentifiabilityWarning

if TYPE_CHECKING:
    import pandas as pd

# The score of a row that the fit holds impossible: finite, and safe to sum and square.
_LOWEST_SCORE = -1e100
# The floor of the likelihood's exponentials lies below this.
_NO_SHARE = 1e-300


class Uncertainty(NamedTuple):
    """Errors and interval limits, in the order of an estimator's ``_estimates``."""

    std_error: Array
    lower: Array
    upper: Array
    note: str = ""  # why some are NaN, if any are

    def table(self, estimates: dict[str, float]) -> "pd.DataFrame":
        """Tabulate these beside their estimates, and warn with the note if there is one."""
        import pandas as pd

        table = pd.Series(estimates).to_frame("estimate")
        table = table.assign(std_error=self.std_error, lower=self.lower, upper=self.upper)
        if self.note:
            table.attrs["note"] = self.note
            warn(self.note, IdentifiabilityWarning)
        return table


class BaseMixture(DensityMixin, Forecasts):
    """The contract of every estimator. Subclasses give the abstract methods."""

    # Lets a Pipeline with metadata routing pass the lifetimes on.
    __metadata_request__predict_proba: ClassVar = {"y": True}
    __metadata_request__predict: ClassVar = {"y": True}

    @abstractmethod
    def _fit(self, data: Source) -> None:
        """Set ``weights_``, ``log_likelihood_``, ``converged_``, ``n_iter_`` and ``trace_``.

        ``trace_`` is a dict of equally long arrays: ``"objective"``, then parameters under
        their names in the summary. Attributes of an earlier fit are still there if, and only
        if, ``warm_start`` is set; replace them, never change them in place.
        """

    @abstractmethod
    def _estimates(self) -> dict[Parameter, float]:
        """Return the summary's estimates, named like ``weight[0]`` or ``membership[1]:age``."""

    @abstractmethod
    def _uncertainty(self, level: float) -> Uncertainty:
        """Return the rest of the summary."""

    def _interval(
        self, statistic: Callable[[Mixture], Array], covariates: Array | None, level: float
    ) -> tuple[Array, Array]:
        """Return limits for a statistic of the mixture that is free to take any real value."""
        raise NotImplementedError

    def _interchangeable(self) -> list[Any]:
        """Return a value for each component, equal for those that could swap their labels."""
        return list(range(len(self.weights_)))

    def _scorer(self) -> Callable[[Rows], tuple[Array, Array]]:
        """Return the function from rows to their log-likelihood and each component's share."""
        return partial(_score_rows, self._components(None), self.weights_, self._row_weights)

    def fit(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the mixture. A fit that fails or is interrupted changes nothing.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), default=None
            Covariates; or the target, if there are none.
        y : target of shape (n_samples,), default=None
            Lifetimes, from `make_target` or `make_interval_target`.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 3 equals three copies of the row.

        Returns
        -------
        self
        """
        self._check_parameters()
        with self._draft(keep_fit=getattr(self, "warm_start", False)) as draft:
            data = draft._read_training_data(X, y, sample_weight)
            # Trial steps overflow by design; every fit checks the values that it keeps.
            with np.errstate(all="ignore"):
                draft._fit(data)
        return self

    def fit_predict(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Array:
        """Fit, then return each training row's most probable component given its lifetime."""
        return self.fit(X, y, sample_weight).predict(X, y)

    @lazily
    def predict_proba(self, X: Any = None, y: Any = None) -> Array:
        """Return the probability that each unit belongs to each component.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), default=None
            Covariates; or the target, if there are none.
        y : target of shape (n_samples,), default=None
            Lifetimes. Without them, membership follows from the covariates alone.

        Returns
        -------
        probabilities : ndarray of shape (n_samples, n_components)
        """
        covariates, target, n_rows = self._read_new_data(X, y)
        probabilities = np.empty((n_rows, len(self.weights_)))
        if target is None:
            probabilities[:] = (
                self.weights_ if covariates is None else self._row_weights(covariates).T
            )
            return probabilities
        for at, _, shares in self._scored(covariates, target):
            probabilities[at] = np.where(shares > _NO_SHARE, shares, 0.0).T
        return probabilities

    def predict(self, X: Any = None, y: Any = None) -> Array:
        """Return each unit's most probable component; see `predict_proba`."""
        return self.predict_proba(X, y).argmax(axis=1)

    @lazily
    def score_samples(self, X: Any = None, y: Any = None) -> Array:
        """Return the censored log-likelihood of each row, in the user's time unit.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), default=None
            Covariates; or the target, if there are none.
        y : target of shape (n_samples,), default=None
            Lifetimes.

        Returns
        -------
        log_likelihood : ndarray of shape (n_samples,)
        """
        covariates, target, n_rows = self._read_new_data(X, y, needs_target=True)
        assert target is not None
        scores = np.empty(n_rows)
        for at, values, _ in self._scored(covariates, target):
            scores[at] = values
        return np.maximum(scores, _LOWEST_SCORE)

    def score(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean of `score_samples`, weighted by ``sample_weight``."""
        log_likelihood, n_units = weighted_total(self.score_samples(X, y), sample_weight)
        return log_likelihood / n_units

    def summary(self, level: float = 0.95) -> "pd.DataFrame":
        """Tabulate the estimates with their errors and intervals.

        Parameters
        ----------
        level : float, default=0.95
            The coverage of the intervals.

        Returns
        -------
        table : DataFrame
            A row per parameter, with columns ``estimate, std_error, lower, upper``. Errors
            that do not exist are NaN; a warning and ``table.attrs["note"]`` give the reason.
        """
        check_is_fitted(self)
        check_number("level", level, 0, 1, strict=True)
        return self._uncertainty(level).table(by_name(self._estimates())).rename_axis("parameter")

    def _set_membership(self, coefficients: Array | None) -> None:
        """Keep softmax coefficients, and report them in user units against component 0."""
        self._membership = coefficients
        for name in ("membership_intercept_", "membership_coef_"):
            self.__dict__.pop(name, None)
        if coefficients is not None and self._scaling is not None:
            scaling = membership.Scaling(*self._scaling)
            reported = scaling.in_user_units(coefficients - coefficients[0])
            self.membership_intercept_, self.membership_coef_ = reported[:, 0], reported[:, 1:]

    def _scored(
        self, covariates: Array | None, target: Target
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the positions of some rows, their log-likelihood and each component's share."""
        score = self._scorer()
        for positions, rows in target.groups(None, covariates):
            for chunk in row_chunks(rows.n_rows, len(self.weights_)):
                with np.errstate(all="ignore"):
                    values, shares = score(rows.take(chunk))
                yield positions[chunk], values, shares

    def _total_log_likelihood(self, data: Source) -> tuple[float, Array]:
        """Return the log-likelihood of the training rows, and each component's failures."""
        return data.sum(partial(_totals, copy.copy(self)._scorer()), len(self.weights_))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.target_tags.positive_only = True
        return tags


def _score_rows(
    components: list[Distribution],
    weights: Array,
    row_weights: Callable[[Array], Array],
    rows: Rows,
) -> tuple[Array, Array]:
    joint = np.array([part._log_likelihood(rows) for part in components])
    joint += np.fmax(
        np.log(row_weights(rows.covariates) if len(rows.covariates) else weights[:, None]), LOG_ZERO
    )
    return mix(joint[None], None if rows.cause == UNKNOWN else rows.cause)[0], joint


def _totals(score: Callable[[Rows], tuple[Array, Array]], rows: Rows) -> tuple[float, Array]:
    values, shares = score(rows)
    return float(values @ rows.weight), shares @ rows.weight * (rows.kind in FAILURES)


def weighted_total(values: Array, sample_weight: Any) -> tuple[float, float]:
    """Return the weighted sum of one value per row, and the total weight."""
    if is_lazy(values, sample_weight):
        columns = {"values": values, "sample_weight": sample_weight}
        sums = map_rows(_weighted_sums, columns, np.empty((0, 2)), one_row_each=True).compute()
    else:
        sums = _weighted_sums(values, sample_weight)
    total, n_units = sums.sum(axis=0).tolist()
    if not n_units:
        raise ValueError("Every sample_weight is zero; at least one row needs a positive weight.")
    return total, n_units


def _weighted_sums(values: Array, sample_weight: Any = None) -> Array:
    weight = read_weights(sample_weight, len(values))
    return np.array(
        [[values.sum(), len(values)] if weight is None else [weight @ values, weight.sum()]]
    )
