"""The three empirical likelihoods of the tilted mixture, as problems for one EM."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from censored_mixture._numerics import Array
from censored_mixture.semiparametric._sample import KaplanMeier, Sample
from censored_mixture.semiparametric._tilt_em import Problem, Units, null_state
from censored_mixture.semiparametric._tilt_solver import solve


class TiltFit(NamedTuple):
    """Point masses, and the path to them."""

    support: Array  # the distinct failure times
    masses: Array  # (2, n_times + 1), the last beyond follow-up
    objective: Array
    coefficients: Array  # by iteration: of the powers of time, or of log time, from the 0th
    converged: bool
    unseen: float  # Kaplan-Meier's mass beyond the last failure, if the fit leaves it out
    log_theta: float  # of the conditional likelihood; 0 for the others
    overlap: float  # the mass that the components have in common, over the failure times


def fit_tilt(
    sample: Sample,
    *,
    method: str,
    free_tail: bool,
    degree: int,
    log_time: bool,
    tol: float,
    max_iter: int,
) -> TiltFit:
    """Maximise a likelihood. The sample's one covariate is the probability of component 1."""
    support, point = _support_of(sample)
    features, center, spread = _powers(np.log(support) if log_time else support, degree)
    # If nothing is censored before the last failure, the full likelihood is the conditional one
    # times that of who failed. Only this second factor says much of theta, so it is kept.
    factorises = method == "conditional" and np.all(point[~sample.failed] == len(support))
    posed = ("full", True) if factorises else (method, free_tail)
    problem, start = _pose(sample, point, features, *posed)
    del point
    sees_tail = method == "full" and free_tail
    has_tail, start = sees_tail and start[-1] > 0, null_state(problem, start)
    solution = solve(problem, start, tol=tol, max_iter=max_iter)

    masses, _ = problem.masses(solution.state)
    if not has_tail:
        masses[:, -1] = 0.0
    coefficients = solution.coefficients
    if method == "conditional":
        # These are the masses of the failures that censoring lets through; undo its toll.
        masses[:, :-1] *= _inverse_censoring(sample, problem.failures)
        totals = masses.sum(axis=1)
        masses /= totals[:, None]
        if not (problem.learns_theta or factorises):
            coefficients[:, 0] += np.log(totals[0] / totals[1])
    within = masses[:, :-1] / masses[:, :-1].sum(axis=1, keepdims=True)
    return TiltFit(
        support,
        masses,
        solution.objective,
        coefficients @ _to_plain_powers(center, spread, degree),
        solution.converged,
        0.0 if sees_tail else KaplanMeier.of(sample).tail,
        float(solution.state[-1]),
        float(within.min(axis=0).sum()),
    )


def _support_of(sample: Sample) -> tuple[Array, Array]:
    """Return the distinct failure times, and each row's point as `Units` defines it."""
    is_new = sample.failed & (np.diff(sample.time, prepend=-np.inf) > 0)
    return sample.time[is_new], np.cumsum(is_new) - sample.failed


def _pose(
    sample: Sample, point: Array, features: Array, method: str, free_tail: bool
) -> tuple[Problem, Array]:
    """Return a problem, and its best masses without a tilt."""
    (probability,), n_times = sample.covariates, features.shape[1]
    if probability.min() == probability.max():
        # Nothing tells the components apart. Even odds keep both alive, and alike.
        probability = np.full(len(probability), 0.5)

    def units(rows: Array) -> Units:
        return Units(point[rows], probability[rows], sample.weight[rows])

    estimate = KaplanMeier.of(sample)
    tail, mass = 0.0, estimate.mass[sample.failed]
    failures, censored = units(sample.failed), units(np.arange(0))
    if method == "conditional":
        mass = failures.weight
    elif method == "weighted":
        # A failure's weight over the chance of escaping censoring is n times its jump.
        failures = failures._replace(weight=mass * sample.weight.sum())
    elif free_tail:
        censored, tail = units(~sample.failed), estimate.tail
    else:
        seen = point < n_times
        censored = units(seen & ~sample.failed)
        mass = KaplanMeier.of(sample.take(seen)).mass[sample.failed[seen]]

    start = np.append(np.bincount(failures.point, mass), tail)
    # With known membership, theta cancels out of the conditional likelihood.
    uncertain = (failures.probability > 0) & (failures.probability < 1)
    learns_theta = method == "conditional" and bool(uncertain.any())
    problem = Problem(features, failures, censored, learns_theta)
    if np.any(censored.point < n_times):
        problem = problem._replace(at_risk=_at_risk(failures, censored))
    return problem, start / start.sum()


def _at_risk(failures: Units, censored: Units) -> Array:
    """Return the share of the units that is at risk at each failure time."""
    leaving = np.append(0.0, np.bincount(failures.point, failures.weight))
    leaving += np.bincount(censored.point, censored.weight, len(leaving))
    remaining = np.cumsum(leaving[::-1])[::-1]
    return remaining[1:] / remaining[0]


def _inverse_censoring(sample: Sample, failures: Units) -> Array:
    """Return one over the chance of escaping censoring until each failure time, up to a factor."""
    jumps = np.bincount(failures.point, KaplanMeier.of(sample).mass[sample.failed])
    return jumps / np.bincount(failures.point, failures.weight)


def _powers(values: Array, degree: int) -> tuple[Array, float, float]:
    """Return the powers of sorted values once standardised, with their center and spread."""
    low, center, high = values[np.array([1, 5, 9]) * len(values) // 10]
    spread = (high - low) / 2 or 1.0
    return ((values - center) / spread) ** np.arange(degree + 1)[:, None], center, spread


def _to_plain_powers(center: float, spread: float, degree: int) -> Array:
    """Return the matrix that turns coefficients of `_powers` into those of the values' own."""
    standardised = Polynomial([-center / spread, 1 / spread])
    matrix = np.zeros((degree + 1, degree + 1))
    for power, row in enumerate(matrix):
        coefficients = (standardised**power).coef
        row[: len(coefficients)] = coefficients
    return matrix
