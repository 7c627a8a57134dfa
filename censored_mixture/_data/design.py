"""A design matrix that is built a few rows at a time, from ``X`` as the user holds it."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from censored_mixture._checks import check_size
from censored_mixture._numerics import Array

# A matrix of up to this many values (32 MB) is cheaper kept than built anew. So is one of few
# columns, up to this many times the size.
_SMALL, _NARROW, _NARROW_ALLOWANCE = 2**22, 8, 16
# Values in one piece of a pass over all rows: few enough for the cache.
_PIECE = 2**18


@dataclass(frozen=True, eq=False)
class Design(NDArrayOperatorsMixin):
    """Stands in for large or sparse covariates, of shape (n_columns, n_rows).

    Indexing by rows gives an array if that is small, and another design if not. Any other use
    builds the whole array.
    """

    build: Callable[[Array | slice], Array]  # from rows of the source to their columns
    n_columns: int
    rows: Array | range  # the positions in the source

    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_columns, len(self.rows)

    def __len__(self) -> int:
        return self.n_columns

    def __getitem__(self, index: Any) -> Any:
        match index:
            case (columns, slice() | np.ndarray(ndim=1) as rows) if _is_all(columns):
                return replace(self, rows=self._positions(rows)).settled()
        return np.asarray(self)[index]

    def __iter__(self) -> Iterator[Array]:
        return iter(np.asarray(self))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        remedy = "this call needs all rows at once, so pass fewer rows or columns"
        check_size("The dense covariates", self.n_columns * len(self.rows), remedy)
        if not self.n_columns:
            return np.empty(self.shape)
        at = self.rows
        built = self.build(slice(at.start, at.stop) if isinstance(at, range) else at)
        return np.asarray(built, dtype=dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        arrays = (np.asarray(x) if isinstance(x, Design) else x for x in inputs)
        if any(isinstance(x, Design) for x in options.get("out", ())):
            return NotImplemented
        return getattr(ufunc, method)(*arrays, **options)

    def __copy__(self) -> "Design":
        """Return a design that, like the copy of an array, outlasts changes to the source."""
        return copy.deepcopy(self)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(np.asarray(self), name)

    def settled(self) -> Any:
        """Return the array itself if it is small enough to keep."""
        limit = _SMALL * (_NARROW_ALLOWANCE if self.n_columns <= _NARROW else 1)
        return np.asarray(self) if self.n_columns * len(self.rows) <= limit else self

    def source_order(self) -> Array:
        """Return the order of the rows in the source."""
        rows = np.asarray(self.rows)
        places = np.full(rows.max() + 1, -1)
        places[rows] = np.arange(len(rows))  # faster than sorting, unless rows are repeated
        order = places[places >= 0]
        return order if len(order) == len(rows) else np.argsort(rows)

    def _positions(self, rows: Array | slice) -> Array | range:
        if not isinstance(self.rows, range):
            return self.rows[rows]
        if isinstance(rows, slice):
            chosen = self.rows[rows]
            return chosen if chosen.step == 1 else np.array(chosen)
        rows = (
            np.flatnonzero(rows)
            if rows.dtype == bool
            else np.where(rows < 0, rows + len(self.rows), rows)
        )
        return self.rows.start + rows


def transformed(covariates: Any, transform: Callable[[Array], Array]) -> Any:
    """Apply a function that treats each row by itself, to an array now and to a design later."""
    if not isinstance(covariates, Design):
        return transform(covariates)
    n_columns = len(transform(covariates[:, :0]))
    return Design(partial(_then, covariates.build, transform), n_columns, covariates.rows).settled()


def pieces(n_rows: int, n_columns: int) -> list[slice]:
    """Cut rows into pieces that can be built one after another."""
    size = max(_PIECE // max(n_columns, 1), 1)
    return [slice(at, at + size) for at in range(0, n_rows, size)]


def _is_all(index: Any) -> bool:
    return index is Ellipsis or (isinstance(index, slice) and index == slice(None))


def _then(build: Callable[[Any], Array], transform: Callable[[Array], Array], rows: Any) -> Array:
    return transform(build(rows))
