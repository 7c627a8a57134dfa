"""Standard errors from the observed information, and whether they exist."""

from collections.abc import Callable

import numpy as np

from censored_mixture._fitting.result import Fit
from censored_mixture._numerics import Array

# A parameter with a standard error of more units than this is not determined by the data.
_WIDEST_ERROR = 100.0
_STEP = 1e-5


def covariance_factor(fit: Fit) -> tuple[Array, Array]:
    """Return ``F``, with ``F @ F.T`` the covariance of the point, and the free directions.

    Both have one column per direction in the space of points. Along a free direction the
    likelihood is flat, or is not at a maximum; each is one unit long.
    """
    model, (unit,), (hessian,) = fit.objective.model, fit.expansion.unit, fit.expansion.hessian
    # One component's log weight is redundant. The heaviest is the safest to hold fixed.
    movable = np.ones(model.size, dtype=bool)
    movable[model.logits[np.argmax(model.weights(fit.point))]] = False
    basis = np.diag(unit)[:, movable]
    if fit.objective.alpha and model.n_weight_slopes:
        # The ridge acts on slopes that sum to zero over the components, so keep them so.
        basis[model.logits[:, 1:]] -= basis[model.logits[:, 1:]].mean(axis=0)
    information, axes = np.linalg.eigh(-basis.T @ hessian @ basis)
    floor = fit.objective.landscape.resolution / _WIDEST_ERROR**2
    determined = (information > max(floor, 1e-14 * information.max())) & (not fit.unbounded)
    directions = basis @ axes
    return directions[:, determined] / np.sqrt(information[determined]), directions[:, ~determined]


def delta_method(
    function: Callable[[Array], Array], point: Array, unit: Array, factor: Array, free: Array
) -> tuple[Array, Array]:
    """Return a function's covariance factor, and how far it moves along each free direction.

    Both results have the shape of the function's value, with one more axis at the end.
    """

    def slopes(directions: Array) -> Array:
        steps = _STEP / np.abs(directions / unit[:, None]).max(axis=0, initial=0.0)
        columns = [
            (function(point + step * direction) - function(point - step * direction)) / (2 * step)
            for step, direction in zip(steps, directions.T, strict=True)
        ]
        return np.stack(columns, axis=-1) if columns else np.zeros((*function(point).shape, 0))

    return slopes(factor), np.abs(slopes(free))
