"""Stochastic EM: draw each row's component, then fit each component to its own rows."""

from collections.abc import Collection

import numpy as np

from censored_mixture._fitting.em import e_step, m_step
from censored_mixture._fitting.likelihood import normalised
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.result import Path
from censored_mixture._numerics import Array
from censored_mixture.target._lifetimes import Lifetimes
from censored_mixture.target._rows import FAILURES, Kind, Rows


def run_stochastic_em(
    objective: Objective,
    data: Lifetimes,
    start: Array,
    generator: np.random.Generator,
    *,
    n_iter: int,
    running: bool,
    frozen: Collection[int] = (),
) -> tuple[Path, Array]:
    """Return the points that the draws were made from, and the mean of the iterates.

    With ``running`` each draw is made from the mean of the iterates so far; without, from the
    last iterate, which makes a Markov chain. Means are of the natural parameters.
    """
    model = objective.model
    blocks = list(data.blocks(model.n_components))
    # A component fitted to fewer distinct failures than this would collapse or run away.
    needed = np.array([len(at) and len(at) + 1 + model.n_scale_slopes for at in model.thetas])
    points, values, total = [normalised(model, start[None])[0]], [], np.zeros(model.size)

    for iteration in range(1, n_iter + 1):
        value, expected, drawn, n_failures = 0.0, [], [], np.zeros(model.n_components)
        for rows in blocks:
            log_likelihood, shared = e_step(model, points[-1][None], rows)
            value += log_likelihood
            expected.append(shared)
            if rows.kind is not Kind.ENTRY:  # unseen units stay at their expected number
                shared = shared.reweighted(draw_counts(shared.weight, rows.weight, generator))
            if rows.kind in FAILURES:
                n_failures += (shared.weight > 0).sum(axis=1)
            drawn.append(shared)
        values.append(value)

        # A starved component sits this round out: it keeps its parameters and expected share.
        starved = n_failures < needed
        if 0 in needed:
            starved |= sum(rows.weight.sum(axis=1) for rows in drawn) == 0
        if starved.any():
            drawn = [_mend(*pair, starved) for pair in zip(drawn, expected, strict=True)]
        resting = [*frozen, *np.flatnonzero(starved)]
        iterate = m_step(objective, Lifetimes(tuple(drawn)), points[-1], frozen=resting)
        natural = model.to_natural(iterate)
        total += natural
        points.append(model.from_natural(total / iteration if running else natural))

    chain = np.array(points)
    objectives = np.r_[values - objective.penalty(chain[:-1]), objective.value(chain[-1:], data)]
    return Path(objectives, chain), model.from_natural(total / n_iter)


def draw_counts(expected: Array, frequency: Array, generator: np.random.Generator) -> Array:
    """Share out each row's frequency at random, given expected shares (n_components, n_rows).

    Whole units are drawn independently; a fraction of a unit goes to one component.
    """
    if frequency.max() <= 1:
        return _draw_one(expected, frequency, generator)
    whole = np.floor(frequency)
    shares = expected / frequency
    counts = generator.multinomial(whole.astype(np.int64), shares.T * (1 - 1e-15)).T.astype(float)
    fraction = frequency - whole
    return counts + _draw_one(shares * fraction, fraction, generator) if fraction.any() else counts


def _draw_one(expected: Array, frequency: Array, generator: np.random.Generator) -> Array:
    position = generator.random(len(frequency)) * frequency
    counts, unclaimed = np.empty_like(expected), frequency
    for share, claimed in zip(expected[:-1], counts, strict=False):
        np.multiply(unclaimed, position < share, out=claimed)
        position, unclaimed = position - share, unclaimed - claimed
    counts[-1] = unclaimed
    return counts


def _mend(drawn: Rows, expected: Rows, starved: Array) -> Rows:
    return drawn.reweighted(np.where(starved[:, None], expected.weight, drawn.weight))
