"""Right-censored rows in one sequence of time, and their Kaplan-Meier estimate."""

from typing import NamedTuple

import numpy as np

from censored_mixture._numerics import Array, safe_log
from censored_mixture.target._lifetimes import Lifetimes
from censored_mixture.target._rows import Kind, Rows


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
        return Rows(kind, self.time, safe_log(self.time), self.weight, self.covariates)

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


class KaplanMeier(NamedTuple):
    """The product-limit estimate, row by row. Tied failures share their jump by weight."""

    time: Array
    hazard: Array  # the share of those at risk that fail in each row
    survival: Array  # before the first row, then after each

    @classmethod
    def of(cls, sample: Sample) -> "KaplanMeier":
        at_risk = np.cumsum(sample.weight[::-1])[::-1]
        hazard = sample.failed * sample.weight / at_risk
        return cls(sample.time, hazard, np.cumprod(np.concatenate([[1.0], 1 - hazard])))

    @property
    def mass(self) -> Array:
        """The jump at each row: zero where it is censored."""
        return self.survival[:-1] * self.hazard

    @property
    def tail(self) -> float:
        """The mass left beyond the last row."""
        return float(self.survival[-1])

    def sf(self, time: Array) -> Array:
        return self.survival[np.searchsorted(self.time, time, side="right")]

    def area(self) -> float:
        """Return the area under the curve up to the last row."""
        return float(self.mass @ self.time + self.tail * self.time[-1])
