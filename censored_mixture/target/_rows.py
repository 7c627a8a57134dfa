"""Rows of one kind of censoring: the unit that numerical code works on."""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from censored_mixture._numerics import Array, safe_log, weighted_quantiles


class Kind(Enum):
    """What a row says of a lifetime ``T``."""

    EXACT = "exact"  # T == time
    RIGHT = "right-censored"  # T > time
    LEFT = "left-censored"  # T <= time
    INTERVAL = "interval-censored"  # time < T <= upper
    ENTRY = "left-truncated"  # a unit, listed under another kind too, was seen only as T > time


FAILURES = (Kind.EXACT, Kind.LEFT, Kind.INTERVAL)


class Rows(NamedTuple):
    """Distinct rows of one kind, sorted by time. Every array has the rows on its last axis."""

    kind: Kind
    time: Array
    log_time: Array  # about -708 where time <= 0
    weight: Array  # (n,), or (n_components, n) once an E-step has shared it out
    covariates: Array  # (n_columns, n); there may be no columns
    upper: Array | None = None

    @property
    def n_rows(self) -> int:
        return len(self.time)

    def take(self, rows: slice | Array) -> "Rows":
        return Rows(
            self.kind,
            self.time[rows],
            self.log_time[rows],
            self.weight[..., rows],
            self.covariates[:, rows],
            None if self.upper is None else self.upper[rows],
        )

    def reweighted(self, weight: Array) -> "Rows":
        return Rows(self.kind, self.time, self.log_time, weight, self.covariates, self.upper)

    def limits(self) -> tuple[Array, Array]:
        """Return ``(lower, upper)``, infinite where open."""
        if self.kind is Kind.LEFT:
            return np.full(self.n_rows, -np.inf), self.time
        if self.kind in (Kind.RIGHT, Kind.ENTRY):
            return self.time, np.full(self.n_rows, np.inf)
        return self.time, self.time if self.upper is None else self.upper


def time_quantiles(groups: Sequence[Rows], levels: ArrayLike) -> Array:
    """Return quantiles of the rows' last finite limits."""
    time = np.concatenate([rows.time if rows.upper is None else rows.upper for rows in groups])
    weight = np.concatenate([rows.weight for rows in groups])
    return weighted_quantiles(time, weight, np.asarray(levels))


def merge_rows(
    kind: Kind, time: Array, weight: Array | None, covariates: Array, upper: Array | None = None
) -> Rows:
    """Sort rows and merge the equal ones into weights.

    The result depends neither on the order of the rows nor on whether they came as copies or
    as weights, so no fit does.
    """
    if weight is None and upper is None and not len(covariates):
        time = np.sort(time)  # several times faster than sorting an index
    else:
        order = _canonical_order(time, upper, covariates)
        time, covariates = time[order], covariates.take(order, axis=1)
        weight, upper = (None if column is None else column[order] for column in (weight, upper))
    weight = np.ones(len(time)) if weight is None else weight

    is_new = np.ones(len(time), dtype=bool)
    is_new[1:] = time[1:] != time[:-1]
    if not is_new.all():
        for column in [*covariates] if upper is None else [upper, *covariates]:
            is_new[1:] |= column[1:] != column[:-1]
        first = np.flatnonzero(is_new)
        time, covariates = time[first], covariates.take(first, axis=1)
        weight = np.add.reduceat(weight, first)
        upper = None if upper is None else upper[first]
    return Rows(kind, time, safe_log(time), weight, covariates, upper)


def _canonical_order(time: Array, upper: Array | None, covariates: Array) -> Array:
    order = np.argsort(time)
    tie_breakers = [] if upper is None else [upper]
    if len(covariates):
        # One incommensurate combination of the columns is much cheaper to sort by than all.
        factors = np.log(np.pi + np.arange(len(covariates)))
        tie_breakers.insert(0, (factors[:, None] * covariates).sum(axis=0))
    if tie_breakers and np.any(np.diff(time[order]) == 0):
        return np.lexsort([*tie_breakers, time])
    return order
