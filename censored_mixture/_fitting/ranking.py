"""Climb from many starts, and rank the maxima that they lead to."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from censored_mixture._data.lifetimes import Source
from censored_mixture._fitting import guard
from censored_mixture._fitting.model import LOCATION, Model
from censored_mixture._fitting.newton import Ascent, Expansion
from censored_mixture._fitting.objective import Objective
from censored_mixture._numerics import Array

# Maxima whose log-likelihoods are closer than this are one maximum, reached twice.
SAME_VALUE = 1e-4
_TOLS_APART = 5  # as are the ends of rough climbs, within this many times their tolerance
# A start is given up if it would still trail the leader after _HORIZON times its last few steps'
# gain. For its first _YOUNG checks it may be leaving a saddle, and must trail by _FAR_BEHIND.
_HORIZON, _YOUNG, _FAR_BEHIND = 8.0, 8, 20.0
# The leader is the best of the starts whose next step would gain less than this.
_SETTLED = 0.05
# Starts that are within this many of every parameter's units are in one basin.
_ONE_BASIN = 0.5


class Maxima(NamedTuple):
    """Distinct maxima of one objective, in the order of their scores."""

    objective: Objective
    ascent: Ascent
    scores: Array  # the objective less the penalty for chance; minus infinity if irregular

    @property
    def value(self) -> float:
        """The objective at the first, or minus infinity if that is irregular."""
        return float(self.ascent.value[0]) if self.scores[0] > -np.inf else -np.inf

    def take(self, index: Array | list[int]) -> "Maxima":
        return Maxima(self.objective, self.ascent.take(index), self.scores[index])


@dataclass(frozen=True)
class Ranking:
    """How far starts climb, and whether chance clusters and heaps count against a maximum."""

    tol: float
    max_iter: int
    reject_spurious: bool = True

    def climb(
        self,
        objective: Objective,
        data: Source,
        starts: Array,
        floor: float = -np.inf,
        **options: Any,
    ) -> Ascent:
        """Climb, giving up the starts that turn irregular, follow another, or will not lead.

        The lead is at least ``floor``.
        """
        settings: dict[str, Any] = {"tol": self.tol, "max_iter": self.max_iter} | options
        race = _Race(self, objective, floor, len(starts))
        ascent = objective.climb(data, starts, abandon=race.review, **settings)
        ascent.value[race.is_following] = -np.inf
        return ascent

    def rank(self, objective: Objective, ascent: Ascent) -> Maxima:
        """Return one of each maximum; of starts that end alike, the first."""
        scores = self.scores(objective, ascent.params, ascent.value, ascent.expansion.counts)
        kept = distinct(
            np.where(scores > -np.inf, ascent.value, ascent.value - 1e9),
            max(SAME_VALUE, _TOLS_APART * self.tol) * objective.failures.unit_weight,
        )
        kept = kept[np.argsort(-scores[kept], kind="stable")] if len(kept) else np.array([0])
        return Maxima(objective, ascent.take(kept), scores[kept])

    def best(self, objective: Objective, data: Source, starts: Array, **options: Any) -> Maxima:
        return self.rank(objective, self.climb(objective, data, starts, **options))

    def extended(
        self, found: Maxima, data: Source, starts: Array, floor: float = -np.inf
    ) -> Maxima:
        """Return some maxima together with those that further starts lead to."""
        if not len(starts):
            return found
        more = self.climb(found.objective, data, starts, floor)
        return self.rank(found.objective, found.ascent.plus(more))

    def scores(self, objective: Objective, params: Array, value: Array, counts: Array) -> Array:
        if self.reject_spurious:
            value = value - guard.chance_penalty(objective, params, counts)
        return np.where(self.is_barred(objective, params, counts) | np.isnan(value), -np.inf, value)

    def is_barred(self, objective: Objective, params: Array, counts: Array) -> Array:
        barred = guard.is_irregular(objective, params, counts)
        if self.reject_spurious and len(objective.failures.grid.heaps):
            barred |= guard.on_a_heap(objective, params, counts).any(axis=1)
        return barred


class _Race:
    """Reviews the starts of one climb, and marks those that are not worth another step."""

    def __init__(self, ranking: Ranking, objective: Objective, floor: float, n_starts: int) -> None:
        self.ranking, self.objective, self.floor = ranking, objective, floor
        self.seen: list[Array] = []
        self.is_following = np.zeros(n_starts, dtype=bool)

    def review(self, params: Array, expansion: Expansion, gains: Array) -> Array:
        self.seen.append(expansion.value.copy())
        at = np.flatnonzero(~self.is_following & (expansion.value > -np.inf))
        if len(at) > 1:
            value = expansion.value[at] / self.objective.failures.unit_weight
            model, units = self.objective.model, expansion.units[at]
            self.is_following[at] = _followers(model, params[at], value, units)
        if len(self.seen) < 3:  # nothing collapses, or shows its pace, in so few steps
            return self.is_following
        return self.is_following | self._is_lost(params, expansion, gains)

    def _is_lost(self, params: Array, expansion: Expansion, gains: Array) -> Array:
        objective, seen, value = self.objective, self.seen, expansion.value
        unit, counts = objective.failures.unit_weight, expansion.counts
        if objective.model.columns[LOCATION]:  # a regression would take long to collapse on a heap
            lost = self.ranking.is_barred(objective, params, counts)
        else:
            lost = guard.is_irregular(objective, params, counts)
        hope = value + _HORIZON * (value - seen[-3]) + _FAR_BEHIND * unit * (len(seen) < _YOUNG)
        settled = ~lost & (gains < _SETTLED * unit)
        lost |= hope < self.floor
        is_behind = hope < value.max(where=settled, initial=-np.inf) - _SETTLED * unit
        # Only for those that are still on the move are the scores worth their cost.
        if np.any(is_behind & ~(lost | settled) & (value > seen[-2])):
            scores = self.ranking.scores(objective, params, value, counts)
            lost |= is_behind & ~settled & (hope < scores.max(where=settled, initial=-np.inf))
        return lost


def _followers(model: Model, params: Array, value: Array, units: Array) -> Array:
    """Mark the params that lie close to higher ones, whatever the order of their components.

    They would only reach the same maximum (Rinnooy Kan and Timmer, 1987).
    """
    params, units, rows = params.copy(), units.copy(), np.arange(len(params))[:, None]
    logits, weights = params[:, model.logits], model.weights(params)[:, :, None]
    params[:, model.logits] = logits - np.add.reduce(weights * logits, axis=1, keepdims=True)
    for places, locations in model.interchangeable:
        order = places[np.argsort(params[:, locations], axis=1)].reshape(len(params), -1)
        params[:, places.ravel()], units[:, places.ravel()] = (
            params[rows, order],
            units[rows, order],
        )
    is_close = (np.abs(params[:, None] - params) < _ONE_BASIN * units[:, None]).all(axis=2)
    return (is_close & (value > value[:, None] + SAME_VALUE)).any(axis=1)


def distinct(values: Array, tolerance: float) -> Array:
    """Return the first index of each group of nearly equal finite values, highest group first."""
    order = np.argsort(-values, kind="stable")[: np.count_nonzero(values > -np.inf)]
    groups = np.flatnonzero(-np.diff(values[order], prepend=np.inf) > tolerance)
    return np.minimum.reduceat(order, groups) if len(groups) else groups
