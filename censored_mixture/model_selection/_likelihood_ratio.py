"""The test of K components against K + 1, by parametric bootstrap."""

import warnings
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from censored_mixture._checks import MAX_COMPONENTS, check_integer, check_size
from censored_mixture._contract import BaseMixture, Fitted
from censored_mixture._numerics import Array, RandomState, as_generator
from censored_mixture._resampling import MAX_RESAMPLES, replicate, report_failures
from censored_mixture._workflow.censoring import censoring_law, check_right_censored
from censored_mixture._workflow.pipelines import final_mixture, seeded, unwrap, variant
from censored_mixture._workflow.units import Units
from censored_mixture.exceptions import IdentifiabilityWarning
from censored_mixture.target import make_target

# Statistics closer than this differ only by where two fits stopped.
_TIE = 1e-5
_ARRAYS_PER_UNIT = 10


@dataclass(frozen=True, eq=False)
class LikelihoodRatioResult:
    """What `likelihood_ratio_test` returns.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood from the extra component.
    pvalue : float
        The share of statistics, this one included, that are at least as large.
    null_distribution : ndarray
        The statistic of each simulated sample that could be fitted.
    null_estimator, alternative_estimator : mixture or Pipeline
        The fits with K and with K + 1 components.
    failures : dict
        The number of simulated samples that failed for each reason.
    """

    statistic: float
    pvalue: float
    null_distribution: Array = field(repr=False)
    null_estimator: Any = field(repr=False)
    alternative_estimator: Any = field(repr=False)
    failures: dict[str, int]

    @property
    def n_failed(self) -> int:
        """The number of simulated samples that failed."""
        return sum(self.failures.values())


def likelihood_ratio_test(
    estimator: Any,
    X: Any = None,
    y: Any = None,
    *,
    n_components: int | None = None,
    sample_weight: Any = None,
    n_resamples: int = 199,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    progress: bool = True,
) -> LikelihoodRatioResult:
    """Test K components against K + 1. A small p-value speaks for the extra one.

    The statistic is not chi-squared for mixtures, so both models are refitted to samples drawn
    from the fit with K. Each unit keeps its covariates and entry. A censored unit keeps its
    censoring time; one that failed draws a later one from the Kaplan-Meier estimate of
    censoring. Left and interval censoring are refused, as ``y`` does not record when a unit
    would have been inspected had it failed at another time.

    Parameters
    ----------
    estimator : mixture or Pipeline
        The model; it is not modified. A Pipeline's transformers are fitted to the real data only.
    X : array-like of shape (n_samples, n_features), default=None
        Covariates; or the target, if there are none.
    y : target of shape (n_samples,), default=None
        Exact and right-censored lifetimes.
    n_components : int, default=None
        K, the number of components under the null hypothesis. None takes the estimator's.
    sample_weight : array-like of shape (n_samples,), default=None
        Frequencies. Each unit is simulated on its own.
    n_resamples : int, default=199
        The number of simulated samples. The smallest p-value is ``1 / (n_resamples + 1)``.
    random_state : int, RandomState or Generator, default=None
        Seeds the samples, and any step of ``estimator`` that has no seed.
    n_jobs : int, default=None
        The number of joblib workers. Results do not depend on it.
    progress : bool, default=True
        Show a progress bar.

    Returns
    -------
    result : LikelihoodRatioResult
        With ``statistic``, ``pvalue``, ``null_distribution`` and both fits.

    Examples
    --------
    >>> from censored_mixture import EMCensoredExponential
    >>> from censored_mixture.datasets import make_exponential_mixture
    >>> y = make_exponential_mixture(300, random_state=0).target
    >>> one = EMCensoredExponential(n_components=1)
    >>> likelihood_ratio_test(one, y, n_resamples=9, random_state=0).pvalue
    0.1
    """
    check_integer("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    units, generator = Units.read(X, y, sample_weight), as_generator(random_state)
    remedy = "compare the models with select_n_components"
    check_right_censored(units.target, "likelihood_ratio_test", remedy)
    if n_components is None:
        n_components = getattr(final_mixture(estimator), "n_components", 1)
    check_integer("n_components", n_components, 1, MAX_COMPONENTS - 1)
    smaller, larger = (variant(estimator, n_components=n_components + k) for k in (0, 1))

    null = units.fit(seeded(smaller, generator))
    mixture, transformed = unwrap(null, units.X)
    simulation = _Simulation(mixture, replace(units, X=transformed).merged())
    with warnings.catch_warnings():
        # Under the null hypothesis the extra component is unidentified by definition.
        warnings.simplefilter("ignore", IdentifiabilityWarning)
        alternative = units.fit(seeded(larger, generator))
    statistic = _statistic(mixture, final_mixture(alternative))

    def simulated_statistic(generator: np.random.Generator) -> float:
        sample = simulation.draw(generator)
        models = (seeded(final_mixture(model), generator) for model in (smaller, larger))
        return _statistic(*(model.fit(*sample) for model in models))

    label = "likelihood ratio" if progress else None
    results, failures = replicate(
        simulated_statistic, n_resamples, random_state=generator, n_jobs=n_jobs, progress=label
    )
    report_failures(failures, n_resamples, at_least=1)
    simulated = np.array(results)
    pvalue = (1 + int(np.sum(simulated >= statistic - _TIE))) / (1 + len(simulated))
    reasons = dict(Counter(failures).most_common())
    return LikelihoodRatioResult(statistic, pvalue, simulated, null, alternative, reasons)


def _statistic(null: Any, alternative: Any) -> float:
    return max(2 * float(alternative.log_likelihood_ - null.log_likelihood_), 0.0)


class _Simulation:
    """New lifetimes from a fit, for the same units under the same censoring."""

    def __init__(self, mixture: BaseMixture, units: Units) -> None:
        n_values = int(units.frequency.sum()) * (_ARRAYS_PER_UNIT + mixture.n_features_in_)
        check_size("A simulated sample", n_values, "with so many units, compare by BIC")
        self.mixture, self.units = mixture, units
        self.censoring = censoring_law(units.target, units.frequency)
        # Units that never fail must leave the study some time, and then so must all others.
        has_cure = mixture.distribution_.sf(np.inf) > 0
        self.end_of_study = units.target.time.max() if has_cure else np.inf

    def draw(self, generator: np.random.Generator) -> tuple[Any, Array, Array | None]:
        """Return the arguments of ``fit``."""
        parts = self.units.n_parts
        rows = np.repeat(np.arange(len(parts)), parts)
        units = self.units.take(rows, (self.units.frequency / parts)[rows])
        seen = units.target
        limit = np.where(seen.failed, self.censoring.draw(seen.lower, generator), seen.lower)
        limit = np.minimum(limit, self.end_of_study)
        lifetime = self._lifetimes(units, generator)
        y = make_target(np.minimum(lifetime, limit), lifetime <= limit, entry=seen.entry)
        return units.X, y, units.weight

    def _lifetimes(self, units: Units, generator: np.random.Generator) -> Array:
        entry = units.target.entry
        if entry is None:
            return self.mixture.sample(units.target.n_rows, units.X, random_state=generator)[0]
        fitted = Fitted(self.mixture)
        distribution = fitted.mixture(fitted.read(units.X)[0])
        further_hazard = generator.exponential(size=(len(entry), 1))
        with np.errstate(all="ignore"):
            log_survival = distribution._logsf(entry[:, None]) - further_hazard
            return np.maximum(distribution._time_at(log_survival)[:, 0], entry)
