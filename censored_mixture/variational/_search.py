"""Find the starts that lead to the highest bound, with no hints.

The likelihood's search grows the mixture and finds where groups lie. Each of its maxima, of every
size, becomes a start, as do plain splits of the failures; the bound then ranks them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from censored_mixture._data.lifetimes import Lifetimes
from censored_mixture._data.summary import summarise
from censored_mixture._data.support import Support
from censored_mixture._fitting import starts
from censored_mixture._fitting.model import Model
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.ranking import Ranking, distinct
from censored_mixture._fitting.search import Search
from censored_mixture._fitting.summaries import Summaries
from censored_mixture._numerics import Array
from censored_mixture.families import Family, LogNormal, Normal, Poisson
from censored_mixture.variational._batch import climb
from censored_mixture.variational._bound import Bound

_FINE_ROWS, _FINE_STEPS, _FINE_TOL = 1024, 100, 1e-4
# The likelihood has only to show where the groups are, and the prior deals with chance clusters.
_ROUGHLY = Ranking(tol=1e-3, max_iter=100, reject_spurious=False)
_N_MAXIMA = 3
# What is searched in place of a family of the user's own.
_STAND_INS: dict[str, Family] = {"real": Normal(), "count": Poisson()}
# A start's units are put at this many of its quantiles, at most so many spreads past the data.
_N_QUANTILES, _BEYOND = 64, 2.0
# A difference of bounds that stands for odds of 20 to 1.
_STRONG_EVIDENCE = 3.0


class Starts(NamedTuple):
    """Where a fit begins."""

    bound: Bound  # the one that can read the points
    points: Array  # best first
    n_excess: int = 0  # how many components fewer are known to give a clearly higher bound
    summary: Lifetimes | None = None  # pooled rows on which they converged, if not all the rows


@dataclass(frozen=True)
class Starter:
    """The starts of one fit, from lifetimes in memory."""

    bound: Bound
    data: Lifetimes
    support: Support
    effort: int
    max_iter: int

    def run(self, n_components: int) -> Starts:
        """Return the points that may end highest on all the rows."""
        plain, lifetimes = replace(self.bound, n_columns=0), self.data.without_covariates()
        fine = summarise(lifetimes, _FINE_ROWS, self.support)
        search = Search(self._summaries, _ROUGHLY, alpha=0.0, effort=self.effort)
        values, points = self._best(plain, fine, self.even_start(1))
        best = [values[0]]
        for size in range(2, n_components + 1):
            tried = [np.pad(points[:1], [(0, 0), (0, 1), (0, 0)])]
            # After two components that were of no use, a third is none.
            if len(spare_components(plain, points[0])) < 2:
                found = search.solve(self._model(size), 0).candidates.ascent.params[:_N_MAXIMA]
                gaps = starts.gap_cuts(self._summaries.failures, self._family, size)
                cuts = np.r_[starts.even_cuts(size, 3 * self.effort), gaps]
                tried += [self._tallies(size, found), self._split(cuts)]
            values, points = self._best(plain, fine, np.concatenate(tried))
            best.append(values[0])
        if self.bound.n_columns:
            # Covariates can tell apart components that the lifetimes alone would merge.
            points = np.concatenate([points[:_N_MAXIMA], self.even_start(n_components)])
            return Starts(self.bound, self.refine(self.bound.lift(points)))
        n_excess = int(np.argmax(best[::-1])) if max(best) > best[-1] + _STRONG_EVIDENCE else 0
        if fine is lifetimes:
            return Starts(self.bound, points[:1], n_excess)
        return Starts(self.bound, points[values >= values[0] - 0.5], n_excess, fine)

    def refine(self, points: Array) -> Array:
        """Return the best of the points that these starts lead to on a summary."""
        summary = summarise(self.data, max(2 * _FINE_ROWS, 20 * points[0].size), self.support)
        return self._best(self.bound, summary, points)[1][:1]

    def even_start(self, n_components: int) -> Array:
        """Return the tallies of components with equal shares of the failures."""
        return self._split(starts.even_cuts(n_components, 1))

    def random_starts(self, n_components: int, generator: np.random.Generator) -> Array:
        """Return the tallies of components that part the failures at random ranks."""
        return self._split(np.sort(generator.random((self.effort, n_components - 1))))

    @cached_property
    def _family(self) -> Family:
        family = self.bound.prior.family
        return family if isinstance(family, Family) else _STAND_INS.get(self.support, LogNormal())

    @cached_property
    def _summaries(self) -> Summaries:
        return Summaries(self.data, self._model(1))

    def _model(self, size: int) -> Model:
        return Model.of((self._family,) * size)

    def _best(self, bound: Bound, data: Lifetimes, points: Array) -> tuple[Array, Array]:
        found = climb(bound, data, points, tol=_FINE_TOL, max_iter=min(_FINE_STEPS, self.max_iter))
        ranked = distinct(found.values, 1e-3)
        ranked = ranked if len(ranked) else np.array([0])  # the caller reports the failure
        return found.values[ranked], found.points[ranked]

    def _split(self, cuts: Array) -> Array:
        size = 1 + cuts.shape[1]
        objective = Objective(self._model(size), self._summaries.failures)
        return self._tallies(size, starts.split_starts(objective, cuts))

    def _tallies(self, size: int, params: Array) -> Array:
        """Return the tallies of all the units, were they drawn from these mixtures."""
        model, axis = self._model(size), self._summaries.failures.axis(self._family)
        center, spread = model.moments(params)[..., None]
        values = center + spread * ndtri((np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES)
        values = np.clip(
            values, axis.low - _BEYOND * axis.spread, axis.high + _BEYOND * axis.spread
        )
        time = values if self.support == "real" else np.exp(values)
        statistics = self.bound.prior.statistics(
            np.round(time) if self.support == "count" else time
        )
        means = np.stack([np.ones_like(time), *statistics], axis=-1).mean(axis=-2)
        return self.data.total_weight * model.weights(params)[..., None] * means


def spare_components(bound: Bound, point: Array) -> list[int]:
    """Return the components that are nearly empty, or repeat an earlier one."""
    tallies, counts = bound.tallies(point), point[:, 0]
    empty = counts < min(0.5, 0.05 * counts.max())
    apart = np.abs(tallies[:, None] - tallies) / bound.tallies(bound.scale(point))
    twin = np.tril(apart.max(axis=-1) < 1e-3, -1).any(axis=1) & (counts > 1e-3)
    return np.flatnonzero(empty | twin).tolist()
