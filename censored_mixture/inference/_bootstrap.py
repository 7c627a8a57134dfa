"""The nonparametric bootstrap of any mixture or Pipeline."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from censored_mixture._checks import check_integer, check_number, check_size
from censored_mixture._contract import Fitted
from censored_mixture._fitting.table import by_name, relabelled
from censored_mixture._numerics import Array, RandomState, as_generator
from censored_mixture._resampling import (
    MAX_RESAMPLES,
    percentiles,
    replicate,
    report_failures,
    resample_counts,
)
from censored_mixture._workflow.pipelines import (
    final_mixture,
    seeded,
    unwrap,
    variant,
    without_searches,
)
from censored_mixture._workflow.units import Units, take_rows
from censored_mixture.inference import _alignment

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class BootstrapResult:
    """What `bootstrap` returns.

    Attributes
    ----------
    estimate : Series
        The parameters or statistics of the fit to the original data.
    replicates : DataFrame
        The same for each resample that succeeded, one in each row.
    failures : dict
        The number of resamples that failed for each reason.
    level : float
        The coverage that `summary` uses by default.
    """

    estimate: "pd.Series" = field(repr=False)
    replicates: "pd.DataFrame" = field(repr=False)
    failures: dict[str, int]
    level: float

    @property
    def n_failed(self) -> int:
        """The number of resamples that failed."""
        return sum(self.failures.values())

    def summary(self, level: float | None = None) -> "pd.DataFrame":
        """Tabulate ``estimate, std_error, lower, upper``, with percentile intervals."""
        level = self.level if level is None else level
        check_number("level", level, 0, 1, strict=True)
        error, lower, upper = percentiles(self.replicates.to_numpy(), level)
        return self.estimate.to_frame("estimate").assign(std_error=error, lower=lower, upper=upper)

    def __repr__(self) -> str:
        n_resamples = len(self.replicates) + self.n_failed
        return f"{self.summary()}\n{n_resamples} resamples, of which {self.n_failed} failed"


def bootstrap(
    estimator: Any,
    X: Any = None,
    y: Any = None,
    *,
    sample_weight: Any = None,
    statistic: Callable[[Any], Any] | None = None,
    n_resamples: int = 200,
    level: float = 0.95,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> BootstrapResult:
    """Refit on units drawn with replacement, for errors that do not rest on the model's truth.

    Each refit starts afresh, a Pipeline's transformers included. Its components are matched to
    the original's by the units that they share. A resample fails if its fit raises a
    ``ValueError``, does not converge where the original did, or gives NaN; failures are left
    out, counted and warned of.

    Parameters
    ----------
    estimator : mixture, Pipeline or fitted search
        The model; it is not modified. If it is fitted, it must be to the data given here. Of a
        search, the chosen model is refitted, not the search.
    X : array-like of shape (n_samples, n_features), default=None
        Covariates; or the target, if there are none.
    y : target of shape (n_samples,), default=None
        Lifetimes.
    sample_weight : array-like of shape (n_samples,), default=None
        Frequencies. Units are resampled, not rows: a weight of 3 is three chances to be drawn.
    statistic : callable, default=None
        Takes a fitted copy of ``estimator`` and returns a number, an array (which is flattened),
        a dict or a Series. That copy has its components in its own order, unmatched. None takes
        the parameters in the mixture's ``summary``.
    n_resamples : int, default=200
        The number of refits.
    level : float, default=0.95
        The coverage of the intervals.
    random_state : int, RandomState or Generator, default=None
        Seeds the resamples, and any step of ``estimator`` that has no seed.
    n_jobs : int, default=None
        The number of joblib workers. Results do not depend on it.
    progress : bool, default=True
        Show a progress bar.

    Returns
    -------
    result : BootstrapResult
        With ``summary()``, ``replicates``, ``n_failed`` and ``failures``.

    Examples
    --------
    >>> from censored_mixture import EMCensoredExponential
    >>> from censored_mixture.datasets import make_exponential_mixture
    >>> y = make_exponential_mixture(500, random_state=0).target
    >>> result = bootstrap(EMCensoredExponential(), y, n_resamples=10, random_state=0)
    >>> list(result.summary().index), result.n_failed
    (['weight[0]', 'weight[1]', 'rate[0]', 'rate[1]'], 0)
    """
    import pandas as pd

    check_integer("n_resamples", n_resamples, 2, MAX_RESAMPLES)
    check_number("level", level, 0, 1, strict=True)
    if statistic is not None and not callable(statistic):
        raise ValueError(f"statistic must be a function of a fitted estimator; got {statistic!r}.")
    units, generator = Units.read(X, y, sample_weight), as_generator(random_state)
    if units.frequency.sum() < 2:
        raise ValueError(
            f"The data hold {units.frequency.sum():g} units, too few to resample; sample_weight "
            "is a frequency, so do not normalise it."
        )
    # Seeded either way, so that a fitted and an unfitted estimator meet the same resamples.
    unfitted = seeded(estimator, generator)
    is_fitted = hasattr(final_mixture(estimator), "weights_")
    fitted = without_searches(estimator) if is_fitted else units.fit(unfitted)

    refit = _Refit(fitted, units.merged(), statistic)
    check_size("The replicates", n_resamples * len(refit.estimate), "ask for fewer")
    label = "bootstrap" if progress else None
    results, failures = replicate(
        refit, n_resamples, random_state=generator, n_jobs=n_jobs, progress=label
    )
    report_failures(failures, n_resamples, at_least=2)
    estimate = pd.Series(refit.estimate).rename_axis("statistic" if statistic else "parameter")
    replicates = pd.DataFrame(results, columns=estimate.index)
    return BootstrapResult(estimate, replicates, dict(Counter(failures).most_common()), level)


class _Refit:
    """One resample, from its generator to its values in the order of ``estimate``."""

    def __init__(self, fitted: Any, units: Units, statistic: Callable[[Any], Any] | None) -> None:
        mixture, X = unwrap(fitted, units.X)
        self.unfitted, self.units, self.statistic = variant(fitted), units, statistic
        self.must_converge = mixture.converged_
        self.estimate = (
            _named(statistic(fitted)) if statistic else by_name(Fitted(mixture).estimates)
        )
        self.groups = [] if statistic else Fitted(mixture).interchangeable
        self.memberships = mixture.predict_proba(X, units.y) if self.groups else np.empty(0)

    def __call__(self, generator: np.random.Generator) -> Array:
        frequency = resample_counts(self.units.frequency, generator)
        fitted = self.units.with_frequency(frequency).fit(seeded(self.unfitted, generator))
        if self.must_converge and not final_mixture(fitted).converged_:
            raise ValueError("The fit did not converge.")
        if self.statistic:
            values = _named(self.statistic(fitted))
        else:
            values = self._aligned_parameters(fitted, frequency)
        if values.keys() != self.estimate.keys():
            raise ValueError(
                "The fit has other parameters than the original, as when a resample lacks a rare "
                "category; give the encoder its categories."
            )
        return np.array([values[name] for name in self.estimate])

    def _aligned_parameters(self, fitted: Any, frequency: Array) -> dict[str, float]:
        if not self.groups:
            return _named(by_name(Fitted(final_mixture(fitted)).estimates))
        rows = np.flatnonzero(frequency)
        mixture, X = unwrap(fitted, take_rows(self.units.X, rows))
        memberships = mixture.predict_proba(X, take_rows(self.units.y, rows))
        shared = (self.memberships[rows].T * frequency[rows]) @ memberships
        order = _alignment.matching_order(shared, self.groups)
        return _named(by_name(relabelled(Fitted(mixture).estimates, order)))


def _named(values: Any) -> dict[Any, float]:
    """Return a statistic as numbers by name or position, none of them NaN."""
    has_names = isinstance(values, Mapping) or (hasattr(values, "items") and values.ndim == 1)
    items = values.items() if has_names else enumerate(np.ravel(values))
    try:
        named = {name: float(value) for name, value in items}
    except TypeError as error:
        raise ValueError(
            f"statistic must return a number, an array, or a dict of numbers; got {values!r}."
        ) from error
    for name, value in named.items():
        if np.isnan(value):
            raise ValueError(f"The estimate of {name!r} is NaN.")
    return named
