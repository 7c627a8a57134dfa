"""Training data, grouped by kind of censoring and read in blocks."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, Protocol, TypeVar

import numpy as np

from censored_mixture._numerics import Array
from censored_mixture.target._forms import Target
from censored_mixture.target._rows import FAILURES, Kind, Rows, merge_rows
from censored_mixture.target._threads import map_blocks

# Values per temporary array in a pass: few enough for the cache, and enough to hide Python's cost.
_BLOCK_VALUES = 65_536
_COLUMNS_PER_VALUE = 8
_MIN_BLOCK_ROWS = 256
# With fewer rows than this, neither this package nor BLAS would start a thread.
_LARGE = 10_000

Sums = TypeVar("Sums", bound=tuple[Any, ...])


class Source(Protocol):
    """Lifetimes that can be summed over, whether or not they fit in memory."""

    @property
    def kinds(self) -> frozenset[Kind]:
        """The kinds of row that occur."""

    @property
    def total_weight(self) -> float:
        """The number of units."""

    @property
    def in_memory(self) -> "Lifetimes":
        """All the rows if they are in memory, else a sample of them."""

    def sum(self, statistics: Callable[[Rows], Sums], width: int = 1) -> Sums:
        """Add up, item by item, the tuples that ``statistics`` returns for blocks of rows.

        ``width`` is the number of values that it computes per row and array, such as the
        number of components; it sets the size of the blocks.
        """

    def map(self, transform: Callable[[Rows], Rows], width: int = 1) -> "Source":
        """Return the lifetimes with every block of rows transformed."""

    def with_covariates(self, transform: Callable[[Array], Array]) -> "Source":
        """Return the same rows with their covariates transformed."""


@dataclass(frozen=True)
class Lifetimes:
    """Lifetimes in memory: a `Source` with ties merged and rows sorted."""

    groups: tuple[Rows, ...]
    n_threads: int = 1

    @classmethod
    def from_target(
        cls, target: Target, weight: Array | None = None, covariates: Array | None = None
    ) -> "Lifetimes":
        """Group validated rows; ``covariates`` has shape (n_columns, n_rows)."""
        lower, upper, entry = target
        columns = np.empty((0, len(lower))) if covariates is None else covariates
        exact, right, left = lower == upper, upper == np.inf, lower == -np.inf
        layout = [
            (Kind.EXACT, exact, lower),
            (Kind.RIGHT, right, lower),
            (Kind.LEFT, left, upper),
            (Kind.INTERVAL, ~(exact | right | left), lower),
        ]
        if entry is not None:
            layout.append((Kind.ENTRY, entry > -np.inf, entry))
        groups = []
        for kind, mask, time in layout:
            rows = np.flatnonzero(mask if weight is None else mask & (weight > 0))
            if len(rows):
                counts = None if weight is None else weight[rows]
                ends = upper[rows] if kind is Kind.INTERVAL else None
                groups.append(merge_rows(kind, time[rows], counts, columns[:, rows], ends))
        return cls(tuple(groups))

    @cached_property
    def kinds(self) -> frozenset[Kind]:
        return frozenset(rows.kind for rows in self.groups)

    @cached_property
    def total_weight(self) -> float:
        return float(sum(rows.weight.sum() for rows in self.units))

    @property
    def in_memory(self) -> "Lifetimes":
        return self

    @property
    def units(self) -> tuple[Rows, ...]:
        """The groups that hold each unit exactly once: all but the entries."""
        return tuple(rows for rows in self.groups if rows.kind is not Kind.ENTRY)

    @property
    def failures(self) -> tuple[Rows, ...]:
        """The groups of units known to have failed."""
        return tuple(rows for rows in self.groups if rows.kind in FAILURES)

    @property
    def entries(self) -> tuple[Rows, ...]:
        """The groups of entry times."""
        return tuple(rows for rows in self.groups if rows.kind is Kind.ENTRY)

    @property
    def first_entry(self) -> float:
        """The time before which no unit was watched; minus infinity unless all entered late."""
        if sum(rows.weight.sum() for rows in self.entries) < (1 - 1e-12) * self.total_weight:
            return -np.inf
        return min(float(rows.time[0]) for rows in self.entries)

    @cached_property
    def failure_times(self) -> Array:
        """The distinct times of the failures, in order; for one within limits, the upper."""
        return np.unique(np.concatenate([rows.limits()[1] for rows in self.failures]))

    @property
    def n_rows(self) -> int:
        return sum(rows.n_rows for rows in self.groups)

    @property
    def n_columns(self) -> int:
        return len(self.groups[0].covariates)

    def blocks(self, width: int = 1) -> Iterator[Rows]:
        """Yield all rows, in blocks small enough to stay in cache."""
        width = max(width, 2) + self.n_columns // _COLUMNS_PER_VALUE
        size = max(_BLOCK_VALUES // width, _MIN_BLOCK_ROWS)
        for rows in self.groups:
            if rows.n_rows <= size:
                yield rows
            else:
                yield from (rows.take(slice(at, at + size)) for at in range(0, rows.n_rows, size))

    def sum(self, statistics: Callable[[Rows], Sums], width: int = 1) -> Sums:
        blocks = list(self.blocks(width))
        if self.n_rows < _LARGE:
            return add_sums(map(statistics, blocks))
        return add_sums(map_blocks(statistics, blocks, self.n_threads))

    def map(self, transform: Callable[[Rows], Rows], width: int = 1) -> "Lifetimes":
        return Lifetimes(tuple(map(transform, self.blocks(width))), self.n_threads)

    def with_covariates(self, transform: Callable[[Array], Array]) -> "Lifetimes":
        groups = [rows._replace(covariates=transform(rows.covariates)) for rows in self.groups]
        if groups and not len(groups[0].covariates):  # rows that differed only there are now ties
            groups = [merge_rows(r.kind, r.time, r.weight, r.covariates, r.upper) for r in groups]
        return replace(self, groups=tuple(groups))

    def without_covariates(self) -> "Lifetimes":
        """Return the lifetimes alone."""
        return self.with_covariates(lambda columns: columns[:0]) if self.n_columns else self


def add_sums(parts: Iterable[Sums]) -> Sums:
    """Add tuples item by item, in order, keeping the type of a named tuple."""

    def add(total: Any, part: Any) -> Any:
        items = [left + right for left, right in zip(total, part, strict=True)]
        return total._make(items) if hasattr(total, "_make") else tuple(items)

    return reduce(add, parts)
