"""Safeguarded Newton ascent, for many starting points at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from censored_mixture._numerics import Array

_MIN_DAMPING = 1e-10
_MAX_DAMPING = 1e8
_FIRST_REACH = 1.0
_MAX_REACH = 8.0


class Expansion(NamedTuple):
    """An objective to second order around each of several points, on the first axis."""

    value: Array
    gradient: Array
    hessian: Array
    unit: Array  # a large but sensible change in each parameter
    evidence: Array  # about how many observations bear on each parameter
    details: Array  # whatever else the caller wants to keep with a point

    def take(self, index: Array | slice) -> "Expansion":
        return Expansion._make(item[index] for item in self)


class Ascent(NamedTuple):
    """Where each start ended."""

    points: Array
    expansion: Expansion
    converged: Array
    history: list[tuple[Array, Array]]  # all values and points, from the start on

    def take(self, index: Array) -> "Ascent":
        history = [(values[index], points[index]) for values, points in self.history]
        return Ascent(
            self.points[index], self.expansion.take(index), self.converged[index], history
        )


def maximise(
    expand: Callable[[Array], Expansion],
    starts: Array,
    *,
    tol: float,
    max_iter: int,
    bounds: tuple[Array, Array] | None = None,
    damping: float = _MIN_DAMPING,
    abandon: Callable[[Array, Expansion, Array], Array] | None = None,
) -> Ascent:
    """Climb from each row of ``starts`` until a step promises less than ``tol``.

    Curvature of the wrong sign is flipped, and ``damping`` times the complete-data information
    is added to it. A heavily damped step is thus close to an EM step, and an undamped one is
    Newton's. A step that does not gain is undone and tried again with more damping, so the
    objective never falls.

    ``abandon`` gets the points, their expansion and the gain that each expects, and marks those
    not worth another step.
    """
    points = np.array(starts if bounds is None else np.clip(starts, *bounds))
    current = expand(points)
    converged = np.zeros(len(points), dtype=bool)
    active = _is_finite(current)
    current.value[~active] = -np.inf
    dampings = np.full(len(points), damping)
    reaches = np.full(len(points), _FIRST_REACH)
    promises = np.zeros(len(points))
    history = [(current.value.copy(), points.copy())]

    for iteration in range(max_iter + 1):
        index = np.flatnonzero(active)
        if not len(index):
            break
        here = current if len(index) == len(points) else current.take(index)
        step, promises[index] = _step(here, points[index], dampings[index], reaches[index], bounds)
        # Gains below the rounding error of the objective cannot be verified.
        noise = 4e-15 * (np.abs(here.value) + here.evidence.sum(axis=1))
        converged[index] = promises[index] <= np.maximum(tol, noise)
        active &= ~converged & (dampings < _MAX_DAMPING)
        if abandon is not None:
            active &= ~abandon(points, current, promises)
        # A last step this short needs no check, and squares the error that is left.
        length = np.abs(step / here.unit).max(axis=1)
        last = converged[index] & (length < 1e-2)
        points[index[last]] += step[last]
        going = active[index]
        if iteration == max_iter or not going.any():
            break

        index, length = index[going], length[going]
        trials = points[index] + step[going]
        trials = trials if bounds is None else np.clip(trials, *bounds)
        trial = expand(trials)
        gained = (trial.value > current.value[index]) & _is_finite(trial)
        moved = index[gained]
        points[moved] = trials[gained]
        for kept, new in zip(current, trial, strict=True):
            kept[moved] = new[gained]
        reaches[index] = np.where(gained, np.minimum(2 * reaches[index], _MAX_REACH), length / 2)
        dampings[index] = np.where(
            gained, np.maximum(dampings[index] / 8, _MIN_DAMPING), 4 * dampings[index] + 1e-4
        )
        if len(moved):
            history.append((current.value.copy(), points.copy()))
    return Ascent(points, current, converged, history)


def _step(
    here: Expansion, points: Array, damping: Array, reach: Array, bounds: tuple[Array, Array] | None
) -> tuple[Array, Array]:
    """Return damped steps of at most ``reach`` units, and the gains that full ones promise."""
    scale = here.unit / np.sqrt(here.evidence)
    if bounds is not None:
        pinned = np.where(here.gradient > 0, points >= bounds[1], points <= bounds[0])
        scale[pinned] = 0.0
    curvature, axes = np.linalg.eigh(here.hessian * scale[:, :, None] * scale[:, None, :])
    curvature = np.abs(curvature)
    slope = ((here.gradient * scale)[:, None, :] @ axes)[:, 0]
    promise = 0.5 * np.vecdot(slope, slope / (curvature + _MIN_DAMPING))
    step = scale * (axes @ (slope / (curvature + damping[:, None]))[:, :, None])[:, :, 0]
    length = np.abs(step / here.unit).max(axis=1)
    return step * (reach / np.maximum(length, reach))[:, None], promise


def _is_finite(expansion: Expansion) -> Array:
    total = expansion.value + expansion.gradient.sum(axis=1) + expansion.hessian.sum(axis=(1, 2))
    return np.isfinite(total)
