"""Right-censored rows in one sequence of time."""

from typing import NamedTuple

import numpy as np

from censored_mixture._data.lifetimes import Lifetimes
from censored_mixture._data.nonparametric import KaplanMeier
from censored_mixture._data.rows import Kind, Rows
from censored_mixture._numerics import Array


class Sample(NamedTuple):
    """Rows of positive weight in the order of time, with failures first among equal times."""

    time: Array
    failed: Array
    weight: Array
    covariates: Array  # (n_columns, n_rows)

    @classmethod
    def of(cls, data: Lifetimes) -> "Sample":
        """Interleave exact and right-censored rows.

        The only left-censored rows that get here are failures at time 0, read as "before the
        smallest positive time". A point mass needs a place, so they go halfway to that time.
        """
        groups = data.groups
        return cls.ordered(
            np.concatenate([r.time / 2 if r.kind is Kind.LEFT else r.time for r in groups]),
            np.concatenate([np.full(r.n_rows, r.kind is not Kind.RIGHT) for r in groups]),
            np.concatenate([r.weight for r in groups]),
            np.concatenate([r.covariates for r in groups], axis=1),
        )

    @classmethod
    def ordered(
        cls, time: Array, failed: Array, weight: Array, covariates: Array | None = None
    ) -> "Sample":
        """Sort rows, leaving out those without weight."""
        counted = weight > 0
        rows = np.concatenate([np.flatnonzero(counted & kind) for kind in (failed, ~failed)])
        # A stable sort keeps failures first, and merges runs that are sorted already in O(n).
        rows = rows[np.argsort(time[rows], kind="stable")]
        columns = np.empty((0, len(time))) if covariates is None else covariates
        return cls(time, failed, weight, columns).take(rows)

    def take(self, rows: Array) -> "Sample":
        return Sample(
            self.time[rows], self.failed[rows], self.weight[rows], self.covariates[:, rows]
        )

    def reweighted(self, weight: Array) -> "Sample":
        return self._replace(weight=weight).take(np.flatnonzero(weight > 0))

    def as_rows(self, kind: Kind) -> Rows:
        """Return all the rows as one kind."""
        return Rows.of(kind, self.time, self.weight, self.covariates)

    def as_lifetimes(self) -> Lifetimes:
        kinds = ((Kind.EXACT, self.failed), (Kind.RIGHT, ~self.failed))
        return Lifetimes(tuple(self.take(rows).as_rows(kind) for kind, rows in kinds if rows.any()))

    @property
    def n_units(self) -> float:
        """The size of the sample; a row counts as a unit where the weights are fractions."""
        return max(float(self.weight.sum()), len(self.weight))

    @property
    def follow_up(self) -> float | None:
        """The time at which observation stopped; None if the last unit was seen to fail."""
        return None if self.failed[-1] else float(self.time[-1])

    @property
    def kaplan_meier(self) -> KaplanMeier:
        return KaplanMeier.of_sorted(self.time, self.failed, self.weight)
