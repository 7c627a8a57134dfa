"""Fitting, memberships, scores and the summary table."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy.special import entr
from sklearn.base import DensityMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from censored_mixture import membership
from censored_mixture._checks import check_number
from censored_mixture._contract.forecasts import Forecasts, row_chunks
from censored_mixture._contract.lazily import lazily
from censored_mixture._lazy import is_lazy, map_rows
from censored_mixture._numerics import Array, log_softmax, log_sum_exp
from censored_mixture.distributions import Mixture
from censored_mixture.exceptions import IdentifiabilityWarning, _warn
from censored_mixture.target._forms import Target, read_weights
from censored_mixture.target._lifetimes import Source

if TYPE_CHECKING:
    import pandas as pd

# The score of a row that the fit holds impossible: finite, and safe to sum and square.
_LOWEST_SCORE = -1e100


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
            _warn(self.note, IdentifiabilityWarning)
        return table


def _counts_parameters(estimator: "BaseMixture") -> bool:
    return hasattr(estimator, "_n_parameters")


class BaseMixture(DensityMixin, Forecasts):
    """The contract of every estimator. Subclasses give the abstract methods."""

    # Lets a Pipeline with metadata routing pass the lifetimes on.
    __metadata_request__predict_proba: ClassVar = {"y": True}
    __metadata_request__predict: ClassVar = {"y": True}

    # Defined only by the estimators whose parameters can be counted.
    _n_parameters: Callable[[], int]

    @abstractmethod
    def _fit(self, data: Source) -> None:
        """Set ``weights_``, ``log_likelihood_``, ``converged_``, ``n_iter_`` and ``trace_``.

        ``trace_`` is a dict of equally long arrays: ``"objective"``, then parameters under
        their names in the summary. Attributes of an earlier fit are still there if, and only
        if, ``warm_start`` is set; replace them, never change them in place.
        """

    @abstractmethod
    def _estimates(self) -> dict[str, float]:
        """Return the summary's estimates, named like ``weight[0]`` or ``membership[1]:age``."""

    @abstractmethod
    def _uncertainty(self, level: float) -> Uncertainty:
        """Return the rest of the summary."""

    def _interval(
        self, statistic: Callable[[Mixture], Array], covariates: Array | None, level: float
    ) -> tuple[Array, Array]:
        """Return limits for a statistic of the mixture that is free to take any real value."""
        raise NotImplementedError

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
        for rows, joint in self._joint_log_likelihoods(covariates, target):
            probabilities[rows] = np.exp(log_softmax(joint)).T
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
        for rows, joint in self._joint_log_likelihoods(covariates, target):
            scores[rows] = log_sum_exp(joint)
        if target.entry is not None:
            entered = Target(target.entry, np.full(n_rows, np.inf))
            for rows, joint in self._joint_log_likelihoods(covariates, entered):
                scores[rows] -= np.maximum(log_sum_exp(joint), _LOWEST_SCORE)
        return np.maximum(scores, _LOWEST_SCORE)

    def score(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean of `score_samples`, weighted by ``sample_weight``."""
        log_likelihood, n_units = _total(self.score_samples(X, y), sample_weight)
        return log_likelihood / n_units

    @available_if(_counts_parameters)
    def aic(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
        """Return Akaike's criterion, ``2 n_parameters - 2 log L``. Lower is better."""
        log_likelihood, _ = _total(self.score_samples(X, y), sample_weight)
        return 2 * self._n_parameters() - 2 * log_likelihood

    @available_if(_counts_parameters)
    def bic(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
        """Return the Bayesian criterion, ``log(n) n_parameters - 2 log L``. Lower is better."""
        log_likelihood, n_units = _total(self.score_samples(X, y), sample_weight)
        return float(np.log(n_units)) * self._n_parameters() - 2 * log_likelihood

    @available_if(_counts_parameters)
    def icl(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
        """Return `bic` plus twice the entropy of the memberships. Lower is better."""
        bic = self.bic(X, y, sample_weight)
        entropy, _ = _total(entr(self.predict_proba(X, y)).sum(axis=1), sample_weight)
        return bic + 2 * entropy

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
        return self._uncertainty(level).table(self._estimates()).rename_axis("parameter")

    def _set_membership(self, coefficients: Array | None) -> None:
        """Keep softmax coefficients, and report them in user units against component 0."""
        self._membership = coefficients
        for name in ("membership_intercept_", "membership_coef_"):
            self.__dict__.pop(name, None)
        if coefficients is not None and self._scaling is not None:
            scaling = membership.Scaling(*self._scaling)
            reported = scaling.in_user_units(coefficients - coefficients[0])
            self.membership_intercept_, self.membership_coef_ = reported[:, 0], reported[:, 1:]

    def _membership_estimates(self) -> dict[str, float]:
        """Return the summary's rows for the softmax: log odds against component 0."""
        if not hasattr(self, "membership_coef_"):
            return {}
        values = np.column_stack([self.membership_intercept_, self.membership_coef_])[1:]
        others = range(1, len(self.weights_))
        names = membership.coefficient_names("membership", others, self._feature_names())
        return dict(zip(names, values.ravel().tolist(), strict=True))

    def _joint_log_likelihoods(
        self, covariates: Array | None, target: Target
    ) -> Iterator[tuple[slice, Array]]:
        """Yield rows with their log of weight times likelihood, one component per first axis."""
        for rows in row_chunks(target.n_rows, len(self.weights_)):
            mixture = self._mixture(None if covariates is None else covariates[:, rows])
            with np.errstate(all="ignore"):
                joint = mixture._joint_log_likelihood(
                    target.lower[rows, None], target.upper[rows, None]
                )
            yield rows, joint[..., 0]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.target_tags.positive_only = True
        return tags


def _total(values: Array, sample_weight: Any) -> tuple[float, float]:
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
