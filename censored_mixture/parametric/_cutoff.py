"""Fit a uniform beside a lognormal, and choose the uniform's cutoff by profile likelihood.

The profile jumps up at each failure time and sags in between, so its maximum is sought among
the failure times: first on a ladder of them, then by scanning all those near the best rungs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from censored_mixture._fitting.likelihood import joint_terms, normalised
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.result import Fit
from censored_mixture._fitting.search import Summaries, best_fit, score_fit
from censored_mixture._numerics import Array
from censored_mixture.families import LogNormal
from censored_mixture.families._fixed import Uniform
from censored_mixture.target._lifetimes import Lifetimes, Source
from censored_mixture.target._rows import Kind

_RUNGS = np.r_[np.geomspace(1e-4, 0.05, 6), np.linspace(0.1, 1, 10)]
_N_SEEDS, _N_TRIALS, _MAX_SCANS = 3, 4, 10
_SCAN_FACTOR = 2.0


@dataclass(frozen=True)
class CutoffSearch:
    """Fits for given cutoffs. ``named_start`` is the paper's start for an objective."""

    objective: Objective
    data: Summaries
    named_start: Callable[[Objective], Array]
    tol: float
    max_iter: int

    def at(self, cutoff: float) -> Objective:
        model = self.objective.model.with_families([Uniform(float(cutoff)), LogNormal()])
        return self.objective.for_model(model)

    def fit(self, cutoff: float) -> Fit:
        """Return the best fit to all rows with this cutoff."""
        return self._climb(cutoff, self.data.full, self._rough_fit(cutoff).point[None])

    def profile(self) -> Fit:
        """Return the fit at the failure time that makes the best cutoff."""
        rows = self.data.full.in_memory
        candidates = rows.failure_times
        # A cutoff often lies just before a gap: try the widest ones too.
        gaps = np.argsort(-np.diff(np.log(candidates)), kind="stable")[:4]
        rungs = np.union1d((_RUNGS * (len(candidates) - 1)).round().astype(int), gaps)
        seeds = sorted(map(self._rough_fit, candidates[rungs]), key=score_fit, reverse=True)
        reach = 10 + 0.01 * rows.total_weight
        seeds = [
            seed for seed in seeds[:_N_SEEDS] if score_fit(seed) >= score_fit(seeds[0]) - reach
        ]
        fits = [self._refine(seed, self.data.fine) for seed in seeds]
        best = max(fits, key=score_fit)
        return best if rows is self.data.fine else self._refine(best, rows)

    def _rough_fit(self, cutoff: float) -> Fit:
        objective = self.at(cutoff)
        landscape, family = objective.landscape, LogNormal()
        # Two more starts: the failures after the cutoff, and a bump in the middle of them all.
        below = np.interp(cutoff, landscape.linear.values, landscape.rank, left=0.0)
        mass, center, spread = landscape.windows(
            family, np.array([[min(below, 0.8), 1], [0.3, 0.7]])
        )
        early = np.clip(1 - mass - landscape.tail, 1e-4, 0.9)
        others = objective.model.pack(np.c_[early, 1 - early], [(), family._start(center, spread)])
        points = np.vstack([self.named_start(objective), others])
        return self._climb(cutoff, self.data.fine, points, tol=1e-3)

    def _climb(self, cutoff: float, data: Source, points: Array, tol: float | None = None) -> Fit:
        tol = self.tol if tol is None else tol
        return best_fit(self.at(cutoff), data, points, tol=tol, max_iter=self.max_iter)

    def _refine(self, seed: Fit, data: Lifetimes) -> Fit:
        """Move the cutoff to whichever nearby failure time is better, until none is."""
        best = self._climb(_cutoff_of(seed), data, seed.point[None])
        tried = {_cutoff_of(seed)}
        for _ in range(_MAX_SCANS):
            trials = [cutoff for cutoff in self._scan(best, data) if cutoff not in tried]
            tried.update(trials)
            fits = [self._climb(cutoff, data, best.point[None]) for cutoff in trials]
            winner = max([best, *fits], key=score_fit)
            if winner is best:
                break
            best = winner
        return best

    def _scan(self, fit: Fit, data: Lifetimes) -> list[float]:
        """Return the most promising cutoffs near a fit's, with its other parameters held."""
        cutoff, model = _cutoff_of(fit), fit.objective.model
        # On a summary, a cutoff between its pooled times would be judged unfairly.
        candidates = data.failure_times
        near = candidates[np.abs(np.log(candidates / cutoff)) <= np.log(_SCAN_FACTOR)]
        if len(near) <= _N_TRIALS:
            return near.tolist()
        point, gains = normalised(model, fit.point[None]), np.zeros(len(near))
        for rows in data.groups:
            if rows.kind is not Kind.EXACT:  # continuous in the cutoff, so a grid will do
                grid = near[np.unique(np.linspace(0, len(near) - 1, 12).round().astype(int))]
                values = [self.at(end).value(point, Lifetimes((rows,)))[0] for end in grid]
                gains += np.interp(near, grid, values)
                continue
            # Each failure's log odds of being early, were the cutoff after it; the gain from
            # covering it is expanded to first order in the log cutoff, which makes running sums.
            joint = joint_terms(self.at(near[-1]).model, point, rows, order=0)[0][0]
            log_odds = joint[0] - joint[1] + np.log(near[-1] / cutoff)
            covered = np.searchsorted(rows.time, near, side="right")
            jumps = np.r_[0, np.cumsum(rows.weight * np.logaddexp(0, log_odds))]
            early = np.r_[0, np.cumsum(rows.weight * expit(log_odds))]
            gains += jumps[covered] - early[covered] * np.log(near / cutoff)
        return near[np.argsort(-gains, kind="stable")[:_N_TRIALS]].tolist()


def _cutoff_of(fit: Fit) -> float:
    uniform = fit.objective.model.families[0]
    assert isinstance(uniform, Uniform)
    return uniform.cutoff
