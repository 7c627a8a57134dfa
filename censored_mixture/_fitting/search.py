"""Find the best regular maximum of a model's likelihood, with no hints.

A model is grown from those nested in it, which have one component fewer or covariates on one part
fewer, and never ends below them. A few dozen starts climb together on a coarse summary of the
data; the best distinct ones go on to a fine summary, and the last survivors to all rows.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, permutations
from typing import Any, NamedTuple

import numpy as np

from censored_mixture._data.lifetimes import Lifetimes
from censored_mixture._data.rows import UNKNOWN
from censored_mixture._fitting import guard, starts
from censored_mixture._fitting.likelihood import FAILED, likelihood_pass
from censored_mixture._fitting.model import LOCATION, Component, Model
from censored_mixture._fitting.newton import Ascent
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.ranking import Maxima, Ranking, distinct
from censored_mixture._fitting.scan import scan
from censored_mixture._fitting.special_cases import special_cases
from censored_mixture._fitting.summaries import Summaries
from censored_mixture._numerics import Array

# On the coarse summary a start has only to show where it is heading.
_COARSE: dict[str, Any] = {"tol": 1e-3, "max_iter": 40, "damping": 0.1}
_SAME_COARSE_VALUE = 0.01
# Further steps on a sample would only fit its noise.
_COARSE_SAMPLE, _ON_A_SAMPLE = {"tol": 0.03, "max_iter": 15}, {"tol": 0.01, "max_iter": 40}
# The most maxima that go on to more rows. A nested model does too if a trial comes this close.
_N_CONTENDERS, _CLOSE = 4, 5.0
_N_CROSSINGS = 3
# The smaller fits that are grown, the starts that go on from the coarse summary for each
# component, and the places that the scan proposes.
_N_PARENTS, _N_FINALISTS, _N_PROPOSALS = 2, 2, 3
# A proposal this significant, in log likelihood ratio, goes straight to the fine summary.
_SIGNIFICANT = 4.0
# Whatever is narrower than this log factor, and still climbing, is most likely collapsing.
_COLLAPSING = 7.0
# A larger model must gain this much to be other than the smaller one.
_LEAST_GAIN = 1e-5
# A marked-down candidate may fall this far short of the smaller fit, and still be returned.
_BENEFIT_OF_DOUBT = 1.0
# A sample says little of a component that has fewer failures in it than this.
_FEW_SAMPLED = 30
# The multiplications in one step of all starts; wide models get fewer starts, to stay within it.
_WORK_PER_STEP, _FEWEST_STARTS = 1e7, 10
# The ways to assign an unlabelled fit's components to labels that are scored, and that are kept.
_N_PERMUTATIONS, _N_ASSIGNMENTS = 720, 4


class Solution(NamedTuple):
    """What one model came to at one level of detail."""

    candidates: Maxima  # of the model itself
    best: Maxima  # those that beat every nested model; if none does, a nested model's best
    left_behind: tuple[Maxima, ...] = ()  # candidates that did not go on from an earlier level


class Search:
    """One search, which remembers the models that it has solved."""

    def __init__(self, data: Summaries, ranking: Ranking, alpha: float, effort: int = 1) -> None:
        self.data, self.ranking, self.alpha, self.effort = data, ranking, alpha, effort
        self._solved: dict[tuple[Model, int], Solution] = {}

    def solve(self, model: Model, level: int = -1) -> Solution:
        """Return a model's maxima at one of its levels of detail; by default, on all rows."""
        level %= len(self.data.levels(model))
        if (model, level) not in self._solved:
            solve = self._refine if level else self._explore
            self._solved[model, level] = solve(model, level)
        return self._solved[model, level]

    def _explore(self, model: Model, level: int) -> Solution:
        objective = Objective(model, self.data.failures, self.alpha)
        fine, options = self.data.fine(model), self._precision(model, level)
        rivals = [self._rival(nested, model, level) for nested in _nested(model)]
        if model.n_components == 1:
            tried = [
                *_lifted(model, rivals),
                *self._simpler(model, level),
                starts.single_starts(objective),
            ]
            return self._choose(
                self.ranking.best(objective, fine, np.concatenate(tried), **options), rivals
            )
        ahead, direct = self._starts(objective, rivals)
        coarse = self.data.coarse(model)
        if coarse is fine:
            ahead, direct = np.r_[ahead, direct], direct[:0]
        roughly = _COARSE | (_COARSE_SAMPLE if model.has_covariates and coarse is not fine else {})
        finalists = self._finalists(
            objective, self.ranking.climb(objective, coarse, ahead, **roughly), fine
        )
        ascent = self.ranking.climb(objective, fine, np.r_[finalists.params, direct], **options)
        found = self.ranking.rank(objective, ascent.after(finalists))
        return self._choose(self._uncrossed(found, fine, options), rivals)

    def _uncrossed(self, found: Maxima, data: Lifetimes, options: dict[str, Any]) -> Maxima:
        """Try the most promising other courses for the best fit's regression lines."""
        objective = found.objective
        if not objective.model.columns[LOCATION] or found.value == -np.inf:
            return found
        covariates = np.concatenate([rows.covariates[:, :] for rows in data.groups], axis=1)
        tried = []
        for moved, rows in (
            (starts.crossed_starts, self.data.coarse(objective.model)),
            (starts.turned_starts, data),
        ):
            if len(params := moved(objective.model, found.ascent.params[0], covariates)):
                ranked = np.argsort(-objective.value(params, rows), kind="stable")
                tried += list(params[ranked[: _N_CROSSINGS * self.effort]])
        if not tried:
            return found
        more = self.ranking.climb(objective, data, np.array(tried), found.value - _CLOSE, **options)
        return self.ranking.rank(objective, found.ascent.plus(more))

    def _refine(self, model: Model, level: int) -> Solution:
        """Take the contenders on to more rows, and then any nested model that may overtake them."""
        (before, best, left_behind), data = (
            self.solve(model, level - 1),
            self.data.levels(model)[level],
        )
        objective, options = before.objective, self._precision(model, level)
        goes_on = before.scores >= max(before.scores[0], best.scores[0]) - self._margin(
            model, level - 1
        )
        goes_on[0], goes_on[_N_CONTENDERS * self.effort :] = True, False
        contenders = before.ascent.take(np.flatnonzero(goes_on))
        ascent = self.ranking.climb(objective, data, contenders.params, **options).after(contenders)
        candidates = self.ranking.rank(objective, ascent)
        rivals = [
            self._rival(nested, model, level)
            for nested in _nested(model)
            if best.objective.model != model
            or self._may_overtake(nested, model, level, candidates.value)
        ]
        if lifted := [*_lifted(model, rivals, 1), *self._simpler(model, level, candidates.value)]:
            more = self.ranking.climb(objective, data, np.concatenate(lifted), **options)
            candidates = self.ranking.rank(objective, ascent.plus(more))
        left_behind += (before.take(np.flatnonzero(~goes_on)),)
        return self._choose(candidates, rivals)._replace(left_behind=left_behind)

    def _precision(self, model: Model, level: int) -> dict[str, Any]:
        """Return how far to climb at a level: on a sample, there is no need to reach the top."""
        is_sample = model.has_covariates and level < len(self.data.levels(model)) - 1
        return _ON_A_SAMPLE if is_sample else {}

    def _choose(self, candidates: Maxima, rivals: list[Maxima]) -> Solution:
        """Keep the candidates that beat every nested model, or else fall back on the best one."""
        if not rivals:
            return Solution(candidates, candidates)
        size, unit = candidates.objective.model.n_components, self.data.failures.unit_weight
        smaller = [rival for rival in rivals if rival.objective.model.n_components < size]
        base = max([*smaller, *rivals], key=lambda rival: rival.value)
        accepted = candidates.scores > -np.inf
        if base.objective.model.n_components < size:
            accepted &= candidates.ascent.value > base.value + _LEAST_GAIN * unit
            accepted &= candidates.scores > base.scores[0] - _BENEFIT_OF_DOUBT * unit
        else:
            accepted &= candidates.ascent.value > base.value - _LEAST_GAIN * unit
        return Solution(
            candidates, candidates.take(np.flatnonzero(accepted)) if accepted.any() else base
        )

    def _rival(self, nested: Model, model: Model, level: int) -> Maxima:
        """Return a nested model's best, valued on the rows that ``model`` has at this level."""
        levels, own = self.data.levels(model), self.data.levels(nested)
        is_last = level == len(levels) - 1
        own_level = len(own) - 1 if is_last else min(level, max(len(own) - 2, 0))
        objective, ascent, scores = best = self.solve(nested, own_level).best
        if is_last or own[own_level] is levels[level]:
            return best
        value, counts, *_ = likelihood_pass(objective.model, ascent.params, levels[level], 0)
        value = value - objective.penalty(ascent.params)
        ascent = ascent._replace(expansion=ascent.expansion._replace(value=value, counts=counts))
        return Maxima(objective, ascent, scores - best.ascent.value + value)

    def _simpler(self, model: Model, level: int, value: float = -np.inf) -> Iterator[Array]:
        """Yield the best fits of simpler families, unless they cannot come up to a value."""
        for case in special_cases(model):
            if not level or self._may_overtake(case.model, model, level, value):
                rival = self._rival(case.model, model, level)
                if rival.objective.model == case.model and rival.value > -np.inf:
                    yield case.lifted(model, rival.ascent.params[:_N_PARENTS])

    def _margin(self, model: Model, level: int) -> float:
        """Return how far a candidate may trail on a summary, and yet lead on all rows."""
        unit = self.data.failures.unit_weight
        n_units = self.data.levels(model)[level].total_weight / unit
        # A sample is off by its noise and by what the params overfit; pooled rows by very little.
        return unit * (
            model.size / 2 + n_units**0.5 / 4 if model.has_covariates else 0.5 + 1e-6 * n_units
        )

    def _may_overtake(self, nested: Model, model: Model, level: int, value: float) -> bool:
        """Tell whether a nested model, at the next level of detail, might come up to a value."""
        rival, unit = self._rival(nested, model, level - 1), self.data.failures.unit_weight
        if value == -np.inf or (
            nested.columns != model.columns and self._is_too_rare(model, level - 1)
        ):
            return True
        if rival.value < self.solve(model, level - 1).best.value - self._margin(model, level - 1):
            return False
        if not model.has_covariates:
            return True
        data, floor = self.data.levels(model)[level], value - _CLOSE * unit
        trial = self.ranking.climb(
            rival.objective, data, rival.ascent.params[:_N_PARENTS], floor, **_ON_A_SAMPLE
        )
        return bool(trial.value.max() > floor)

    def _is_too_rare(self, model: Model, level: int) -> bool:
        """Tell whether a sample may have lost a component that the times alone show."""
        plain = self.solve(replace(model, columns=((), (), ())), 0).best
        share = self.data.levels(model)[level].total_weight / self.data.data.total_weight
        failures = plain.ascent.expansion.counts[0, FAILED, plain.objective.model.fitted]
        return bool(failures.min() * share < _FEW_SAMPLED * self.data.failures.unit_weight)

    def _starts(self, objective: Objective, rivals: list[Maxima]) -> tuple[Array, Array]:
        """Return the starts for the coarse summary, and those too delicate for it."""
        model, failures, n_parts = objective.model, objective.failures, len(objective.model.fitted)
        cuts = [starts.even_cuts(n_parts, 3 * self.effort)]
        cuts.append(starts.gap_cuts(failures, model.families[model.fitted[0]], n_parts))
        ahead = [starts.split_starts(objective, np.concatenate(cuts)), *self._assigned(objective)]
        direct, ladders = [ahead[0][:0], *_lifted(model, rivals), *self._simpler(model, 0)], []
        for (k, smaller), rival in zip(_smaller(model), rivals, strict=False):
            n_useless = smaller.n_components - rival.objective.model.n_components
            if n_useless >= 2:  # after two components that were of no use, a third is none
                return ahead[0][:1], np.concatenate(direct)
            ladder = starts.ladder(failures, model.families[k], self.effort)
            parents = rival.ascent.params[: _N_PARENTS * (not n_useless)]
            for params in smaller.embed(rival.objective.model, parents):
                ladders.append(starts.grown_starts(objective, k, smaller, params, ladder))
                ahead += starts.divided_starts(model, k, smaller, params)
                if k in model.fitted:
                    *guesses, log_ratio = self._scan(smaller, params, model.families[k].support)
                    grown = (
                        starts.grown_starts(objective, k, smaller, params, tuple(guesses))
                        if len(log_ratio)
                        else ahead[0][:0]
                    )
                    is_significant = log_ratio > _SIGNIFICANT * failures.unit_weight
                    direct.append(grown[is_significant])
                    ahead.append(grown[~is_significant])
        tried = np.concatenate(ahead + ladders)
        if model.has_covariates:
            affordable = _WORK_PER_STEP / (self.data.coarse(model).n_rows * model.size**2)
            n_starts = min(int(self.effort * max(affordable, _FEWEST_STARTS)), len(tried))
            tried = tried[np.linspace(0, len(tried) - 1, n_starts).astype(int)]
        return tried, np.concatenate(direct)

    def _scan(self, model: Model, params: Array, support: str) -> tuple[Array, ...]:
        """Scan the lifetimes as they would be at the covariates' mean."""
        plain, data = replace(model, columns=((), (), ())), self.data.pooled
        if model.columns[LOCATION]:
            heaviest = max(model.fitted, key=lambda k: params[model.logits[k, 0]])
            data = _at_the_mean(model, params, heaviest, self.data.fine(model))
        at_mean = params[[model.table[position] for position in plain.table]]
        return scan(plain, at_mean, data, support != "real", _N_PROPOSALS * self.effort)

    def _assigned(self, objective: Objective) -> Iterator[Array]:
        """Yield starts for components that recorded causes or fixed weights tell apart."""
        model = objective.model
        if model.of_cause:
            yield starts.labelled_starts(objective)
        free = replace(model, components=tuple(map(_anonymous, model.components)))
        if free == model or (
            model.of_cause
            and UNKNOWN not in objective.failures.cause
            and len(model.of_cause) == len(model.fitted)
        ):
            return
        found = self.solve(free, 0).candidates
        orders = (
            order
            for order in permutations(range(model.n_components))
            if all(
                model.families[k] == family for k, family in zip(order, model.families, strict=True)
            )
        )
        tried = [
            model.embed(free, found.ascent.params[:_N_PARENTS], order)
            for order in islice(orders, _N_PERMUTATIONS)
        ]
        params = objective.feasible(np.concatenate(tried))
        value = objective.value(params, self.data.coarse(model))
        yield params[np.argsort(-value, kind="stable")[: _N_ASSIGNMENTS * self.effort]]

    def _finalists(self, objective: Objective, rough: Ascent, fine: Lifetimes) -> Ascent:
        """Return the best few distinct ends of the coarse climb, as the fine summary judges them.

        What collapses onto one coarse bin may be a real tight cluster.
        """
        rough = rough.take(
            distinct(rough.value, _SAME_COARSE_VALUE * objective.failures.unit_weight)
        )
        if not len(rough.params):
            return rough
        value, counts = rough.value, rough.expansion.counts
        if fine is not self.data.coarse(objective.model):
            value, counts, *_ = likelihood_pass(objective.model, rough.params, fine, order=0)
            value = value - objective.penalty(rough.params)
        scores = self.ranking.scores(objective, rough.params, value, counts)
        narrowness = guard.log_narrowness(objective, rough.params).max(axis=1)
        collapsing = guard.is_irregular(objective, rough.params, counts)
        collapsing |= ~rough.converged & (narrowness > _COLLAPSING)
        size = _N_FINALISTS * min(len(objective.model.fitted), 4) * self.effort
        queue = np.lexsort([-scores, collapsing])[:size]
        # The highest goes on whatever its score, so that the user can be told of it.
        highest = int(np.argmax(np.where(collapsing, -np.inf, value)))
        return rough.take(list(dict.fromkeys([*queue[scores[queue] > -np.inf], highest])))


def _nested(model: Model) -> Iterator[Model]:
    """Yield the models with one component fewer, then those with covariates on one part fewer."""
    yield from (smaller for _, smaller in _smaller(model))
    for part, columns in enumerate(model.columns):
        if columns:
            yield replace(model, columns=(*model.columns[:part], (), *model.columns[part + 1 :]))


def _smaller(model: Model) -> Iterator[tuple[int, Model]]:
    """Yield each distinct component that the model can do without, and the model without it."""
    if any("weight" in dict(component.fixed) for component in model.components):
        return
    for component, k in {part: k for k, part in enumerate(model.components)}.items():
        smaller = [j for j in range(model.n_components) if j != k]
        if component.cause == UNKNOWN and set(model.fitted) - {k}:
            yield k, model.select(smaller)


def _lifted(model: Model, rivals: list[Maxima], count: int = _N_PARENTS) -> list[Array]:
    """Return the best fits with fewer covariates, with zero for the slopes that they lack."""
    return [
        model.embed(rival.objective.model, rival.ascent.params[:count])
        for rival in rivals
        if rival.objective.model.n_components == model.n_components and rival.value > -np.inf
    ]


def _anonymous(component: Component) -> Component:
    fixed = tuple(item for item in component.fixed if item[0] != "weight")
    return Component(component.family, fixed=fixed)


def _at_the_mean(model: Model, params: Array, k: int, data: Lifetimes) -> Lifetimes:
    """Take the covariates' effect on one component's location out of the times."""
    slopes, groups = params[model.places(k, LOCATION)[1:]], []
    for rows in data.groups:
        shift = slopes @ model.covariates_of(LOCATION, rows.covariates)
        times = {"time": rows.time} | rows.columns
        times.pop("background_hazard", None)
        is_real = model.families[k].support == "real"
        moved = {name: t - shift if is_real else t * np.exp(-shift) for name, t in times.items()}
        groups.append(rows.of(rows.kind, weight=rows.weight, **moved))  # type: ignore[arg-type]
    return Lifetimes(tuple(groups))
