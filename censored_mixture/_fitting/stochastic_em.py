"""Stochastic EM (Celeux and Diebolt, 1985): draw each row's component, then fit the groups."""

import numpy as np

from censored_mixture._data.lifetimes import Lifetimes
from censored_mixture._data.rows import FAILURES, Rows
from censored_mixture._fitting.em import e_step, m_step
from censored_mixture._fitting.model import WEIGHT
from censored_mixture._fitting.newton import Path
from censored_mixture._fitting.objective import Objective
from censored_mixture._numerics import Array


def run_stochastic_em(
    objective: Objective,
    data: Lifetimes,
    start: Array,
    generator: np.random.Generator,
    *,
    n_iter: int,
    running: bool,
) -> tuple[Path, Array]:
    """Return the params that the draws were made from, and the mean of the iterates.

    With ``running`` each draw is made from the mean of the iterates so far; without, from the
    last iterate, which makes a Markov chain. Means are of the natural parameters.
    """
    model = objective.model
    blocks, (owner, predictor, _) = list(data.blocks(model.n_components)), model.layout
    # A component fitted to fewer distinct failures than this would collapse or run away.
    needed = np.bincount(owner, predictor != WEIGHT)
    needed += needed > 0
    steps, values, total = [start], [], np.zeros(model.size)

    for iteration in range(1, n_iter + 1):
        value, expected, drawn, n_failures = 0.0, [], [], np.zeros(model.n_components)
        for rows in blocks:
            # Units that truncation hid stay at their expected number.
            log_likelihood, (shared, *hidden) = e_step(model, steps[-1], rows)
            counts = draw_counts(shared.weight, rows.weight, generator)
            value += log_likelihood
            expected += [shared, *hidden]
            drawn += [shared.reweighted(counts), *hidden]
            if rows.kind in FAILURES:
                n_failures += np.count_nonzero(counts, axis=1)
        values.append(value)

        # A starved component sits this round out: it keeps its parameters and expected share.
        starved = n_failures < needed
        if 0 in needed:
            starved |= sum(rows.weight.sum(axis=1) for rows in drawn) == 0
        if starved.any():
            drawn = [_mend(*pair, starved) for pair in zip(drawn, expected, strict=True)]
        iterate = m_step(objective, Lifetimes(tuple(drawn)), steps[-1])
        if starved.any():
            iterate = np.where(starved[owner] & (predictor != WEIGHT), steps[-1], iterate)
            iterate = objective.feasible(iterate)
        natural = model.to_natural(iterate)
        total += natural
        steps.append(model.from_natural(total / iteration) if running else iterate)

    chain = np.array(steps)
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
