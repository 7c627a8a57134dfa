"""Find the best regular maximum of a mixture's likelihood, with no hints.

Mixtures are grown one component at a time. For each size, a few dozen starts climb together on
a coarse summary of the data; the best few distinct ones go on to a finer summary, and the last
survivors to all rows.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from censored_mixture._fitting import guard, starts
from censored_mixture._fitting.likelihood import joint_terms, likelihood_pass, normalised
from censored_mixture._fitting.model import Model, joint_support
from censored_mixture._fitting.newton import Ascent, Expansion
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.result import Fit
from censored_mixture._numerics import Array, log_sum_exp
from censored_mixture.families._family import Family
from censored_mixture.target._lifetimes import Lifetimes, Source
from censored_mixture.target._summary import summarise

_COARSE_ROWS, _FINE_ROWS = 96, 2048
_COARSE_STEPS, _COARSE_TOL = 40, 1e-3
_MOST_DETAIL = 3
# A marked-down candidate may fall this far short of the smaller fit, and still be returned.
_BENEFIT_OF_DOUBT = 1.0
# The multiplications in one step of all starts; wide models get fewer starts, to stay within it.
_WORK_PER_STEP = 1e8
# A padded component's weight: it changes no prediction, yet keeps every logarithm finite.
_SPARE_WEIGHT = 1e-12


class Summaries(NamedTuple):
    """The data at three levels of detail, some of which may be one object."""

    coarse: Lifetimes
    fine: Lifetimes
    full: Source

    @classmethod
    def of(cls, data: Source, model: Model) -> "Summaries":
        support = joint_support(model.families)
        # A sample needs more rows than pooled bins do, and more again for many slopes.
        coarse = max(2 * _COARSE_ROWS, 4 * model.size) if model.has_covariates else _COARSE_ROWS
        fine = summarise(data.in_memory, max(_FINE_ROWS, 4 * coarse), support)
        return cls(summarise(fine, coarse, support), fine, data)


class _Found(NamedTuple):
    """The outcome for one set of families, on the fine summary."""

    objective: Objective
    ascent: Ascent  # regular maxima, best first; or a smaller fit, padded
    scores: Array
    spare: tuple[int, ...] = ()


class Search:
    """One search, which remembers the smaller mixtures that it has solved."""

    def __init__(
        self, objective: Objective, data: Summaries, *, effort: int, tol: float, max_iter: int
    ) -> None:
        self.objective, self.data = objective, data
        self.effort, self.tol, self.max_iter = effort, tol, max_iter
        self._found: dict[tuple[Family, ...], _Found] = {}
        self._plain = None
        if objective.model.has_covariates:
            plain = Model(objective.model.families)
            lifetimes = Summaries.of(data.full.in_memory.without_covariates(), plain)
            self._plain = Search(
                objective.for_model(plain), lifetimes, effort=effort, tol=tol, max_iter=max_iter
            )

    def run(self) -> Fit:
        """Return the best fit on all rows, with its components in the model's order."""
        wanted = self.objective.model.families
        grouped = sorted(range(len(wanted)), key=lambda k: wanted.index(wanted[k]))
        fit = self._on_all_rows(tuple(wanted[k] for k in grouped))
        return fit.reordered(np.argsort(grouped).tolist())

    def _on_all_rows(self, families: tuple[Family, ...]) -> Fit:
        objective, ascent, scores, spare = self._solve(families)
        if self.data.full is self.data.fine:
            return Fit.from_ascent(objective, ascent, 0, spare)
        # A sample ranks candidates less surely than pooled bins do.
        margin = 5.0 if objective.model.has_covariates else 0.5 + 1e-6 * self.data.full.total_weight
        points = ascent.points[scores >= scores[0] - margin]
        ascent = self._climb(objective, self.data.full, points, spare)
        best = int(np.argmax(_scores(objective, ascent.points, ascent.expansion, spare)))
        return Fit.from_ascent(objective, ascent, best, spare)

    def _solve(self, families: tuple[Family, ...]) -> _Found:
        if families not in self._found:
            objective = self.objective.for_model(self.objective.model.with_families(families))
            solve = self._solve_single if len(families) == 1 else self._solve_mixture
            self._found[families] = solve(objective)
        return self._found[families]

    def _solve_single(self, objective: Objective) -> _Found:
        points = starts.single_starts(objective.model, objective.landscape)
        rough = objective.climb(self.data.coarse, points, tol=_COARSE_TOL, max_iter=self.max_iter)
        best = np.argmax(rough.expansion.value)
        # What collapses on a summary may well have a maximum on more rows.
        failed = guard.collapsed(objective, rough.points, rough.expansion.details)[best, 0]
        ascent = self._climb(
            objective, self.data.fine, points[1:] if failed else rough.points[[best]]
        )
        return _Found(objective, ascent, _scores(objective, ascent.points, ascent.expansion))

    def _solve_mixture(self, objective: Objective) -> _Found:
        families = objective.model.families
        # Each way to leave one component out, as the position of that component.
        last = {family: k for k, family in enumerate(families)}.values()
        rests = {k: families[:k] + families[k + 1 :] for k in last}
        smaller = {k: self._solve(rest) for k, rest in rests.items() if _n_fitted(rest)}
        missing, base = max(smaller.items(), key=lambda item: item[1].scores[0])
        if len(base.spare) < 2:  # after two components that were of no use, a third is none
            found = self._contest(objective, self._starts(objective, smaller), base)
            if found is not None:
                return found
        return self._padded(objective, base, missing)

    def _starts(self, objective: Objective, smaller: dict[int, _Found]) -> Array:
        model, landscape = objective.model, objective.landscape
        n_parts = _n_fitted(model.families)
        cuts = [starts.even_cuts(n_parts, 3 * self.effort)]
        cuts.append(starts.gap_cuts(landscape, model.families[0], n_parts))
        points = [starts.split_starts(model, landscape, np.concatenate(cuts))]
        for k, found in smaller.items():
            for point in () if found.spare else found.ascent.points[:2]:
                rest = found.objective.model
                grown = starts.grown_starts(rest, point, model.families[k], landscape, self.effort)
                points.append(grown[:, _inserting(model, k)])
        if self._plain is None:
            return np.concatenate(points)

        plain = self._plain._solve(model.families)
        lifted = model.lift(plain.objective.model, plain.ascent.points)
        others = np.concatenate(points)
        affordable = self.effort * _WORK_PER_STEP / (self.data.coarse.n_rows * model.size**2)
        chosen = np.linspace(0, len(others) - 1, int(np.clip(affordable, 4, len(others))))
        return np.concatenate([lifted, others[chosen.astype(int)]])

    def _contest(self, objective: Objective, points: Array, base: _Found) -> _Found | None:
        """Return the regular maxima that these starts lead to, if any beats the smaller fit."""
        unit = _unit(objective)
        # More components have finer features, and more local maxima.
        detail = min(max(_n_fitted(objective.model.families) - 1, 1), _MOST_DETAIL)
        rough = objective.climb(
            self._coarse(detail),
            points,
            tol=_COARSE_TOL,
            max_iter=min(_COARSE_STEPS, self.max_iter),
            damping=0.1,
            abandon=partial(_lost, objective),
        )
        # Judge on the finer rows: a collapse onto one coarse bin may be a real tight cluster.
        rough = rough.take(distinct_best(rough.expansion.value, 10 * _COARSE_TOL * unit))
        points = rough.points
        value, tallies, *_ = likelihood_pass(objective.model, points, self.data.fine, order=0)
        scores = _marked_down(objective, points, value - objective.penalty(points), tallies)
        # Whatever is this narrow and still climbing is most likely collapsing: try it last.
        doubtful = ~rough.converged & (guard.log_narrowness(objective, points).max(axis=1) > 7)
        queue = np.lexsort([-scores, doubtful])
        queue = queue[scores[queue] > -np.inf]

        size = 2 * (1 + detail) * self.effort
        for first in range(0, min(len(queue), 3 * size), size):
            ascent = self._climb(objective, self.data.fine, points[queue[first : first + size]])
            value = ascent.expansion.value
            scores = _scores(objective, ascent.points, ascent.expansion)
            floor = base.ascent.expansion.value[0] if base.scores[0] > -np.inf else -np.inf
            better = value > floor + 1e-5 * unit
            better &= scores > base.scores[0] - _BENEFIT_OF_DOUBT * unit
            ranked = distinct_best(np.where(better, scores, -np.inf), 1e-4 * unit)
            if len(ranked):
                return _Found(objective, ascent.take(ranked), scores[ranked])
        return None

    def _coarse(self, detail: int) -> Lifetimes:
        """Return a summary with ``detail`` times the coarsest one's pooled rows."""
        if detail == 1 or self.objective.model.has_covariates:
            return self.data.coarse
        support = joint_support(self.objective.model.families)
        return summarise(self.data.fine, detail * _COARSE_ROWS, support)

    def _padded(self, objective: Objective, base: _Found, missing: int) -> _Found:
        """Return the smaller fit with a component of negligible weight at position ``missing``."""
        model, rest = objective.model, base.objective.model
        family, theta = model.families[missing], ()
        if family.parameter_names:
            alone = self._solve((family,))
            theta = alone.ascent.points[0, alone.objective.model.thetas[0]]
        point = base.ascent.points[0]
        # The weight must be negligible among the units that enter, however few those are.
        weight = _SPARE_WEIGHT * np.exp(_least_log_survival(rest, point, self.data.fine))
        padded = starts.append_component(rest, point, family, np.array([weight]), list(theta))
        padded[:, len(point)] += log_sum_exp(point[rest.logits[:, 0]])
        spare = (*(k + (k >= missing) for k in base.spare), missing)
        ascent = self._climb(
            objective, self.data.fine, padded[:, _inserting(model, missing)], spare
        )
        return _Found(objective, ascent, base.scores[:1], spare)

    def _climb(
        self, objective: Objective, data: Source, points: Array, spare: tuple[int, ...] = ()
    ) -> Ascent:
        return objective.climb(
            data,
            points,
            tol=self.tol,
            max_iter=self.max_iter,
            held=objective.model.positions(spare),
            abandon=partial(_lost, objective, spare=spare),
        )


def best_fit(
    objective: Objective, data: Source, points: Array, *, tol: float, max_iter: int
) -> Fit:
    """Climb from each point, and return the result that ranks highest."""
    ascent = objective.climb(
        data,
        points,
        tol=tol,
        max_iter=max_iter,
        damping=1e-3,
        abandon=partial(_has_collapsed, objective),
    )
    scores = _scores(objective, ascent.points, ascent.expansion)
    return Fit.from_ascent(objective, ascent, int(np.argmax(scores)))


def _has_collapsed(objective: Objective, points: Array, expansion: Expansion, _: Array) -> Array:
    return np.asarray(guard.collapsed(objective, points, expansion.details).any(axis=1))


def score_fit(fit: Fit) -> float:
    """Return what candidates are ranked by; minus infinity for an irregular fit."""
    return float(_scores(fit.objective, fit.point[None], fit.expansion, fit.spare)[0])


def _scores(
    objective: Objective, points: Array, expansion: Expansion, spare: tuple[int, ...] = ()
) -> Array:
    return _marked_down(objective, points, expansion.value, expansion.details, spare)


def _marked_down(
    objective: Objective, points: Array, value: Array, tallies: Array, spare: tuple[int, ...] = ()
) -> Array:
    irregular = guard.collapsed(objective, points, tallies) | guard.emptied(objective, tallies)
    irregular[:, spare] = False
    scores = value - guard.narrowness_penalty(objective, points, tallies)
    return np.where(irregular.any(axis=1) | np.isnan(scores), -np.inf, scores)


def _lost(
    objective: Objective,
    points: Array,
    expansion: Expansion,
    promises: Array,
    spare: tuple[int, ...] = (),
) -> Array:
    """Mark the starts that have turned irregular, or have slowed down far behind the leader."""
    scores = _scores(objective, points, expansion, spare)
    slow = promises < 0.05 * _unit(objective)
    leader = scores.max(where=slow, initial=-np.inf)
    return (scores == -np.inf) | (slow & (expansion.value < leader - 20 * _unit(objective)))


def distinct_best(values: Array, tolerance: float) -> Array:
    """Return the index of one of each group of nearly equal finite values, highest first."""
    order = np.argsort(-values, kind="stable")[: np.count_nonzero(values > -np.inf)]
    return order[-np.diff(values[order], prepend=np.inf) > tolerance]


def _least_log_survival(model: Model, point: Array, data: Lifetimes) -> float:
    """Return the log probability of surviving to the hardest entry; 0 without truncation."""
    points = normalised(model, point[None])
    joints = [joint_terms(model, points, rows, 0)[0] for rows in data.entries]
    return min((float(log_sum_exp(joint[0]).min()) for joint in joints), default=0.0)


def _inserting(model: Model, k: int) -> Array:
    """Return the positions that move a point's last component to place ``k`` of the model."""
    others = [j for j in range(model.n_components) if j != k]
    return np.argsort(model.reordered([*others, k])[1])


def _n_fitted(families: Sequence[Family]) -> int:
    return sum(bool(family.parameter_names) for family in families)


def _unit(objective: Objective) -> float:
    return objective.landscape.resolution
