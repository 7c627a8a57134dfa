"""Lifetimes held in Dask collections, summed one partition at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from censored_mixture._lazy import compute_each, delay
from censored_mixture._numerics import Array
from censored_mixture.target._forms import Target
from censored_mixture.target._lifetimes import Lifetimes, Sums, add_sums
from censored_mixture.target._rows import Kind, Rows, merge_rows
from censored_mixture.target._summary import summarise
from censored_mixture.target._support import Support

# Rows brought back from all partitions together, and at the least from each.
_SAMPLE_ROWS, _MIN_SAMPLE_ROWS = 65_536, 64

Columns = tuple[Target, Array | None, Array | None]  # a target, weights and covariates


@dataclass(frozen=True)
class Partitions:
    """A `Source` whose every pass reads the partitions anew, so that none need stay in memory."""

    parts: Sequence[Any]  # delayed Lifetimes
    kinds: frozenset[Kind]
    total_weight: float
    in_memory: Lifetimes

    @classmethod
    def from_columns(cls, columns: Sequence[Any], support: Support) -> "Partitions":
        """Survey delayed `Columns` once, for their totals and a sample."""
        size = max(_SAMPLE_ROWS // len(columns), _MIN_SAMPLE_ROWS)
        samples, totals = zip(*compute_each(partial(_survey, size, support), columns), strict=True)
        sample = _united(samples)
        return cls(delay(_grouped, columns), sample.kinds, sum(totals), sample)

    def sum(self, statistics: Callable[[Rows], Sums], width: int = 1) -> Sums:
        sums = compute_each(partial(_sum, statistics, width), self.parts)
        return add_sums(part for part in sums if part is not None)

    def map(self, transform: Callable[[Rows], Rows], width: int = 1) -> "Partitions":
        return replace(self, parts=delay(partial(_map, transform, width), self.parts))

    def with_covariates(self, transform: Callable[[Array], Array]) -> "Partitions":
        change = partial(Lifetimes.with_covariates, transform=transform)
        return replace(self, parts=delay(change, self.parts), in_memory=change(self.in_memory))


def _grouped(columns: Columns) -> Lifetimes:
    return Lifetimes.from_target(*columns)


def _sum(statistics: Callable[[Rows], Sums], width: int, part: Lifetimes) -> Sums | None:
    with np.errstate(all="ignore"):
        return part.sum(statistics, width) if part.groups else None


def _map(transform: Callable[[Rows], Rows], width: int, part: Lifetimes) -> Lifetimes:
    with np.errstate(all="ignore"):
        return part.map(transform, width)


def _survey(size: int, support: Support, columns: Columns) -> tuple[Lifetimes, float]:
    """Return a small stand-in for a partition, with every kind of row in it, and its weight."""
    target, weight, covariates = columns
    weight = np.ones(target.n_rows) if weight is None else weight
    total = float(weight.sum())
    if covariates is None or not total:
        part = _grouped(columns)
        return summarise(part, size, support) if total else part, total
    # Sample whole units, each with its entry, evenly from each pattern of censoring.
    entered = False if target.entry is None else np.isfinite(target.entry)
    marks = (target.lower == target.upper, target.failed, np.isfinite(target.lower), entered)
    patterns = np.where(weight > 0, sum(mark * 2**bit for bit, mark in enumerate(marks)), -1)
    kept = np.zeros(target.n_rows)
    for pattern in np.unique(patterns[patterns >= 0]):
        rows = np.flatnonzero(patterns == pattern)
        chosen = rows[:: -(-len(rows) // size)]
        kept[chosen] = weight[chosen] * (weight[rows].sum() / weight[chosen].sum())
    return Lifetimes.from_target(target, kept, covariates), total


def _united(parts: Sequence[Lifetimes]) -> Lifetimes:
    groups = []
    for kind in Kind:
        same = [rows for part in parts for rows in part.groups if rows.kind is kind]
        if same:
            time, weight, covariates = (
                np.concatenate([getattr(rows, name) for rows in same], axis=-1)
                for name in ("time", "weight", "covariates")
            )
            ends = [rows.upper for rows in same if rows.upper is not None]
            groups.append(
                merge_rows(kind, time, weight, covariates, np.hstack(ends) if ends else None)
            )
    return Lifetimes(tuple(groups))
