"""Find the starts that lead to the highest bound, with no hints.

Mixtures are grown one component at a time. For each size, a few dozen starts climb together on a
coarse summary of the data, and the best few go on to a finer one. A start is made of tallies: each
component takes the failures in a window of their ranks.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from censored_mixture._fitting.landscape import Landscape
from censored_mixture._fitting.search import distinct_best
from censored_mixture._fitting.starts import even_cuts
from censored_mixture._numerics import Array
from censored_mixture.target._lifetimes import Lifetimes
from censored_mixture.target._summary import summarise
from censored_mixture.target._support import Support
from censored_mixture.variational._batch import climb
from censored_mixture.variational._bound import Bound

_COARSE_ROWS, _FINE_ROWS = 96, 1024
_COARSE_STEPS, _COARSE_TOL = 20, 1e-3
_FINE_STEPS, _FINE_TOL = 100, 1e-4
_N_SURVIVORS = 4
# The width of a new component's window, and the number of places to try it.
_LADDER = {1 / 2: 3, 1 / 4: 5, 1 / 12: 12}
# Where units that outlive every failure are put: so many spreads past the last row.
_BEYOND = np.array([0.25, 0.5, 1.0, 2.0])
# A difference of bounds that stands for odds of 20 to 1.
_STRONG_EVIDENCE = 3.0


class Starts(NamedTuple):
    """Where a fit begins."""

    bound: Bound  # the one that can read the points
    points: Array  # best first
    n_excess: int = 0  # how many components fewer are known to give a clearly higher bound
    summary: Lifetimes | None = None  # pooled rows on which they converged, if not all the rows


@dataclass(frozen=True)
class Search:
    """One search, over lifetimes in memory."""

    bound: Bound
    data: Lifetimes
    support: Support
    effort: int
    max_iter: int

    def run(self, n_components: int) -> Starts:
        """Return the points that may end highest on all the rows."""
        grown = list(self._grow(n_components))
        values, points = grown[-1]
        if self.bound.n_columns:
            # Covariates can tell apart components that the lifetimes alone would merge.
            starts = np.concatenate([points[:3], self.even_start(n_components)])
            return Starts(self.bound, self.refine(self.bound.lift(starts)))
        best = np.array([found[0] for found, _ in grown])
        n_excess = int(best[::-1].argmax()) if best.max() > best[-1] + _STRONG_EVIDENCE else 0
        if self._fine is self._lifetimes:
            return Starts(self.bound, points[:1], n_excess)
        return Starts(self.bound, points[values >= values[0] - 0.5], n_excess, self._fine)

    def refine(self, starts: Array) -> Array:
        """Return the best of the points that these starts lead to on a summary."""
        size = max(2 * _FINE_ROWS, 20 * starts[0].size)
        summary = summarise(self.data, size, self.support)
        return self._best(self.bound, summary, starts)[1][:1]

    def even_start(self, n_components: int) -> Array:
        """Return the tallies of components with equal shares of the failures."""
        return self._split(even_cuts(n_components, 1))

    def random_starts(self, n_components: int, generator: np.random.Generator) -> Array:
        """Return the tallies of components that part the failures at random ranks."""
        return self._split(np.sort(generator.random((self.effort, n_components - 1))))

    @cached_property
    def _lifetimes(self) -> Lifetimes:
        return self.data.without_covariates()

    @cached_property
    def _fine(self) -> Lifetimes:
        return summarise(self._lifetimes, _FINE_ROWS, self.support)

    @cached_property
    def _landscape(self) -> Landscape:
        return Landscape.of(self._fine)

    def _grow(self, n_components: int) -> Iterator[tuple[Array, Array]]:
        """Yield the values and tallies of each size's maxima, best first, without covariates."""
        plain = replace(self.bound, n_columns=0)
        coarse = summarise(self._fine, _COARSE_ROWS, self.support)
        values, points = self._best(plain, self._fine, self.even_start(1))
        yield values, points
        for size in range(2, n_components + 1):
            starts = _appended(points[:1], np.zeros((1, plain.n_tallies)))
            # After two components that were of no use, a third is none.
            if len(spare_components(plain, points[0])) < 2:
                grown = _appended(points[:2], self._newcomers)
                rough = climb(
                    plain,
                    coarse,
                    np.concatenate([self._split(self._cuts(size)), grown]),
                    tol=_COARSE_TOL,
                    max_iter=min(_COARSE_STEPS, self.max_iter),
                ).points
                ranked = distinct_best(
                    np.nan_to_num(plain.value(self._fine, rough), nan=-np.inf), 0.01
                )
                starts = np.concatenate([starts, rough[ranked[: _N_SURVIVORS * self.effort]]])
            values, points = self._best(plain, self._fine, starts)
            yield values, points

    def _best(self, bound: Bound, data: Lifetimes, starts: Array) -> tuple[Array, Array]:
        found = climb(bound, data, starts, tol=_FINE_TOL, max_iter=min(_FINE_STEPS, self.max_iter))
        ranked = distinct_best(found.values, 1e-3)
        ranked = ranked if len(ranked) else np.array([0])  # the caller reports the failure
        return found.values[ranked], found.points[ranked]

    def _cuts(self, n_parts: int) -> Array:
        """Return ways to cut the ranks: evenly, and at the widest gaps between failures."""
        landscape, cuts = self._landscape, even_cuts(n_parts, 3 * self.effort)
        rank = landscape.rank[:-1]
        if len(rank) < n_parts - 1:
            return cuts
        axis = landscape.linear if self.support in ("real", "count") else landscape.logarithmic
        widest = np.argsort(-np.diff(axis.values), kind="stable")[: n_parts - 1]
        return np.vstack([cuts, np.sort(rank[widest])])

    def _split(self, cuts: Array) -> Array:
        """Give each component the failures between two ranks, and the last one the survivors."""
        edges = np.pad(cuts, [(0, 0), (1, 1)], constant_values=(0.0, 1.0))
        tallies = self._between(edges[:, :-1], edges[:, 1:])
        tallies[:, -1] += self._landscape.tail * self._beyond.mean(axis=0)
        return tallies

    @cached_property
    def _newcomers(self) -> Array:
        """The tallies of a new component, in each of the places where one might be missing."""
        windows = [np.array([[0.0, 0.02], [0.98, 1.0], [0.0, 1.0]])]
        for width, count in _LADDER.items():
            left = np.linspace(0, 1 - width, count * self.effort)
            windows.append(np.column_stack([left, left + width]))
        # Half of a window, as the components that are there already explain some of it.
        inside = self._between(*np.concatenate(windows).T) / 2
        ends = self._tallies(self._landscape.linear.values[[0, -1]]) / self._fine.total_weight
        late = max(self._landscape.tail, 0.02) * self._beyond
        return np.vstack([inside, ends, late[:2].mean(axis=0) / 2, 2 * late[2:].mean(axis=0)])

    def _between(self, left: Array, right: Array) -> Array:
        """Return the tallies of the units that fail between pairs of ranks."""
        landscape = self._landscape
        each = landscape.mass[:, None] * self._tallies(landscape.linear.values)
        rank, totals = np.r_[0.0, landscape.rank], np.pad(each.cumsum(axis=0), [(1, 0), (0, 0)])
        parts = [np.interp(right, rank, total) - np.interp(left, rank, total) for total in totals.T]
        return np.stack(parts, axis=-1)

    @cached_property
    def _beyond(self) -> Array:
        linear, logarithmic = self._landscape.linear, self._landscape.logarithmic
        if self.support in ("real", "count"):
            return self._tallies(linear.high + linear.spread * _BEYOND)
        return self._tallies(np.exp(logarithmic.high + logarithmic.spread * _BEYOND))

    def _tallies(self, time: Array) -> Array:
        """Return, for each time, the tallies of all the units if all failed then."""
        time = np.ceil(time) if self.support == "count" else time
        statistics = self.bound.prior.statistics(time)
        return self._fine.total_weight * np.column_stack([np.ones(len(time)), *statistics])


def spare_components(bound: Bound, point: Array) -> list[int]:
    """Return the components that are nearly empty, or repeat an earlier one."""
    tallies, counts = bound.tallies(point), point[:, 0]
    empty = counts < min(0.5, 0.05 * counts.max())
    apart = np.abs(tallies[:, None] - tallies) / bound.tallies(bound.scale(point))
    twin = np.tril(apart.max(axis=-1) < 1e-3, -1).any(axis=1) & (counts > 1e-3)
    return np.flatnonzero(empty | twin).tolist()


def _appended(points: Array, newcomers: Array) -> Array:
    """Return each point with each newcomer as a last component."""
    return np.array([np.vstack([point, new]) for point in points for new in newcomers])
