"""Where the scale mixture's chain starts: the best parametric mixture with one common shape.

A free baseline fits any data with a scaling of one, so its likelihood cannot choose among
starts. A parametric one can, and where the components overlap it is what tells them apart.
"""

from typing import NamedTuple

import numpy as np

from censored_mixture._fitting.likelihood import row_likelihood
from censored_mixture._fitting.model import Component, Model
from censored_mixture._fitting.ranking import Ranking
from censored_mixture._fitting.search import Search
from censored_mixture._fitting.summaries import Summaries
from censored_mixture._numerics import Array, weighted_quantiles
from censored_mixture.families import LogLogistic, LogNormal, Weibull
from censored_mixture.semiparametric._sample import Sample

_SHAPES = {LogNormal(): "sigma", LogLogistic(): "shape", Weibull(): "shape"}
_ROUGHLY = Ranking(tol=1e-3, max_iter=40, reject_spurious=False)


class Start(NamedTuple):
    """The first guess at the groups."""

    counts: Array  # each row's weight, shared between the short and the long component
    scaling: float


def automatic_start(sample: Sample, alpha: float) -> Start:
    """Return the memberships and scaling of the best lognormal, log-logistic or Weibull fit."""
    data = sample.as_lifetimes()
    columns = (tuple(range(data.n_columns)), (), ())
    models = [Model((Component(f),) * 2, columns, (shape,)) for f, shape in _SHAPES.items()]
    summaries = Summaries(data, models[0])
    search = Search(summaries, _ROUGHLY, alpha)
    # Two groups are asked for, so a fit counts even if one group would do as well.
    found = [search.solve(model, 0).candidates for model in models]
    best = max(found, key=lambda maxima: maxima.ascent.value[0])
    model, params = best.objective.model, best.ascent.params[0].copy()
    # The chain has no use for a component far past the data.
    axis, locations = summaries.failures.logarithmic, [at[0] for at in model.thetas]
    latest = axis.high + max(axis.high - axis.low, 3 * axis.spread)
    short, long = params[locations] = np.minimum(params[locations], latest)
    counts = np.empty((2, len(sample.time)))
    counts[:, np.argsort(~sample.failed, kind="stable")] = np.hstack(
        [row_likelihood(model, params[None], rows)[1][0] * rows.weight for rows in data.blocks(2)]
    )
    return Start(counts if short <= long else counts[::-1], float(np.exp(-abs(long - short))))


def given_start(sample: Sample, short_share: float, scaling: float) -> Start:
    """Return a start in which the earliest failures, up to a share of the units, are short."""
    threshold = weighted_quantiles(sample.time, sample.weight, np.array(short_share))
    is_short = sample.failed & (sample.time <= threshold)
    return Start(np.stack([is_short, ~is_short]) * sample.weight, scaling)
