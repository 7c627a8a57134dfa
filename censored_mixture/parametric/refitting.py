"""What the resampling tools ask of an estimator before they refit it in a batch."""

from typing import Any, TypeGuard

from censored_mixture._numerics import Array
from censored_mixture.parametric._base import ParametricMixture

__all__: list[str] = []


def seeks_best_maximum(estimator: Any) -> TypeGuard[ParametricMixture]:
    """Tell whether a fit is the search's maximum, whatever algorithm takes it there."""
    return (
        isinstance(estimator, ParametricMixture)
        and isinstance(estimator.init, str)
        and estimator.init == "auto"
        and (estimator.polish or estimator._algorithm() == "newton")
    )


def penalty_note(estimator: Any) -> str:
    """Name the coefficients that only the ridge holds, in every resample as in the fit."""
    return estimator._penalty_note if isinstance(estimator, ParametricMixture) else ""


def has_doubtful_threshold(estimator: Any) -> bool:
    """Tell whether a fitted threshold hangs on the first few failures."""
    if not (isinstance(estimator, ParametricMixture) and estimator._caveat()):
        return False
    return bool(estimator._estimate().free_thresholds())


def start_at(unfitted: Any, fitted: Any, params: Array) -> None:
    """Make a copy of a fitted estimator begin its next fit at other params of the same model."""
    vars(unfitted).update(vars(fitted) | vars(unfitted), _params=params, warm_start=True)
