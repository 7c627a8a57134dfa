"""Fit a range of mixtures and rank them by one criterion."""

import warnings
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from censored_mixture._checks import MAX_COMPONENTS, check_integer, check_option, warn
from censored_mixture._workflow.pipelines import final_mixture, unwrap, variant
from censored_mixture._workflow.units import Units
from censored_mixture.model_selection._split import training_and_test

if TYPE_CHECKING:
    import pandas as pd

SIGN_OF_BETTER = {"elbo": 1, "bic": -1, "aic": -1, "icl": -1, "cv": 1}
# Candidates closer than this are one fit reached twice, and the smaller model wins.
_TIE = 1e-6


class Selection(NamedTuple):
    """What `select_n_components` returns: a row for each candidate, and the best one, fitted."""

    table: "pd.DataFrame"
    best_estimator: Any


class _Candidate(NamedTuple):
    labels: dict[str, Any]
    estimator: Any


def select_n_components(
    estimator: Any,
    X: Any = None,
    y: Any = None,
    *,
    n_components: Any = (1, 2, 3, 4),
    criterion: str | None = None,
    families: Any = None,
    cv: Any = 5,
    sample_weight: Any = None,
    n_jobs: int | None = None,
) -> Selection:
    """Choose the number of components, and optionally their family.

    Only the chosen fit gives its warnings: that a larger model has a spare component is the
    answer here, not a fault.

    Parameters
    ----------
    estimator : mixture or Pipeline
        The model to vary; it is not modified.
    X : array-like of shape (n_samples, n_features), default=None
        Covariates; or the target, if there are none.
    y : target of shape (n_samples,), default=None
        Lifetimes.
    n_components : sequence of int or int, default=(1, 2, 3, 4)
        The numbers to try. One number means all from 1 up to it.
    criterion : {"elbo", "bic", "aic", "icl", "cv"}, default=None
        The highest ELBO or "cv", the mean held-out log-likelihood of a unit, wins; or the lowest
        BIC, AIC or ICL. None means the ELBO for a variational estimator and BIC otherwise.
    families : list, default=None
        Values of the estimator's ``family`` to try with each number. An item that is itself a
        list, of one family for each component, is tried once.
    cv : int, splitter or iterable of splits, default=5
        The folds for ``criterion="cv"``. A number deals units, not rows, into that many folds
        with equal shares of the failures, the same way in every call.
    sample_weight : array-like of shape (n_samples,), default=None
        Frequencies.
    n_jobs : int, default=None
        The number of joblib workers. Results do not depend on it.

    Returns
    -------
    table : DataFrame
        A row for each candidate: ``n_components``, ``family`` if families are compared, each of
        ``elbo, bic, aic, icl`` that the estimator has, and ``cv`` if it is the criterion, whose
        name is in ``table.attrs["criterion"]``.
    best_estimator : mixture or Pipeline
        The best candidate, fitted to all the data.

    Examples
    --------
    >>> from censored_mixture import CensoredMixture
    >>> from censored_mixture.datasets import make_two_weibulls
    >>> y = make_two_weibulls(500, random_state=0).target
    >>> table, best = select_n_components(CensoredMixture(), y, n_components=[1, 2, 3])
    >>> list(table.columns), best.n_components
    (['n_components', 'bic', 'aic', 'icl'], 2)
    """
    import pandas as pd

    check_option("criterion", criterion, (None, *SIGN_OF_BETTER))
    units = Units.read(X, y, sample_weight)
    candidates = _candidates(estimator, n_components, families)
    splits = training_and_test(units, cv) if criterion == "cv" else []
    with warnings.catch_warnings():  # threads that each restore the filters may leave them changed
        parallel = Parallel(n_jobs=n_jobs)
        fits = parallel(delayed(_fit)(item.estimator, units) for item in candidates)
        held_out = parallel(
            delayed(_held_out)(item.estimator, *split) for item in candidates for split in splits
        )
    table = pd.DataFrame(
        item.labels | _criteria(fitted, units)
        for item, (fitted, _) in zip(candidates, fits, strict=True)
    )
    if splits:
        n_held_out = sum(test.frequency.sum() for _, test in splits)
        table["cv"] = np.reshape(held_out, (len(table), -1)).sum(axis=1) / n_held_out

    criterion = criterion or ("elbo" if "elbo" in table else "bic")
    if criterion not in table:
        offered = [name for name in SIGN_OF_BETTER if name in table or name == "cv"]
        name = type(final_mixture(estimator)).__name__
        raise ValueError(f"{name} has no {criterion!r}; choose a criterion from {offered}.")
    table.attrs["criterion"] = criterion
    merit = SIGN_OF_BETTER[criterion] * table[criterion]
    best, caught = fits[table["n_components"][merit >= merit.max() - _TIE].idxmin()]
    for message, category in caught:
        warn(message, category)
    return Selection(table, best)


def _candidates(estimator: Any, n_components: Any, families: Any) -> list[_Candidate]:
    if isinstance(n_components, Integral) or not np.iterable(n_components):
        check_integer("n_components", n_components, 1, MAX_COMPONENTS)
        n_components = range(1, int(n_components) + 1)
    sizes = []
    for size in n_components:
        check_integer("Each of n_components", size, 1, MAX_COMPONENTS)
        sizes.append(int(size))
    candidates = []
    if families is None:
        for size in sizes:
            model = variant(estimator, n_components=size)
            candidates.append(_Candidate({"n_components": size}, model))
    else:
        is_one = isinstance(families, str) or not np.iterable(families)
        for family in [families] if is_one else families:
            candidates += _of_family(estimator, family, sizes)
    if not candidates:
        raise ValueError("There is nothing to compare: n_components or families is empty.")
    return candidates


def _of_family(estimator: Any, family: Any, sizes: list[int]) -> list[_Candidate]:
    is_list = isinstance(family, list | tuple)
    label = " + ".join(str(getattr(one, "name", one)) for one in (family if is_list else [family]))
    candidates = []
    for size in [len(family)] if is_list else sizes:
        model = variant(estimator, family=family)
        final_mixture(model).set_params(n_components=size)
        candidates.append(_Candidate({"n_components": size, "family": label}, model))
    return candidates


def _fit(estimator: Any, units: Units) -> tuple[Any, list[tuple[str, type[Warning]]]]:
    """Return a fitted copy, and the warnings that it would have given."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fitted = units.fit(variant(estimator))
    return fitted, [(str(warning.message), warning.category) for warning in caught]


def _held_out(estimator: Any, training: Units, test: Units) -> float:
    """Return the total log-likelihood of the test units."""
    try:
        mixture, X = unwrap(_fit(estimator, training)[0], test.X)
    except ValueError as error:
        raise ValueError(f"A fold cannot be fitted; use another criterion. {error}") from error
    return float(test.frequency @ mixture.score_samples(X, test.y))


def _criteria(fitted: Any, units: Units) -> dict[str, float]:
    mixture, X = unwrap(fitted, units.X)
    values = {"elbo": float(mixture.elbo_)} if hasattr(mixture, "elbo_") else {}
    for name in ("bic", "aic", "icl"):
        if hasattr(mixture, name):
            values[name] = getattr(mixture, name)(X, units.y, units.weight)
    return values
