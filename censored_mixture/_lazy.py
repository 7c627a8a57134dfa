"""The little of Dask that the package uses. Dask is imported only once its data are passed."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from censored_mixture._numerics import Array


def is_lazy(*values: Any) -> bool:
    """Tell whether any of the values is a Dask collection."""
    return any(hasattr(type(value), "__dask_graph__") for value in values)


def refuse_lazy(name: str, value: Any) -> None:
    """Raise, where going on would silently load a Dask collection into memory."""
    if is_lazy(value):
        raise ValueError(
            f"{name} is a Dask collection, which this call would have to load whole. Call "
            ".compute() on it, or on a sample of it, first."
        )


def without_rows(collection: Any) -> Any:
    """Return an empty table in memory with the columns of a Dask array or DataFrame."""
    if hasattr(collection, "columns"):
        import pandas as pd

        return pd.DataFrame(columns=collection.columns)
    return np.empty((0, *collection.shape[1:]))


def partitions(collections: Mapping[str, Any]) -> list[Any]:
    """Return one delayed dict per partition, with the matching piece of each collection."""
    import dask

    given = {name: value for name, value in collections.items() if value is not None}
    local = [name for name, value in given.items() if not is_lazy(value)]
    if local:
        raise ValueError(
            f"{' and '.join(local)} must be a Dask collection too, partitioned like the others."
        )
    # Optimising DataFrames one by one could merge their partitions in different ways.
    pieces = {
        name: np.ravel(value.to_delayed(optimize_graph=len(given) == 1))
        if hasattr(value, "chunks")
        else value.to_delayed(optimize_graph=len(given) == 1)
        for name, value in _rechunked(given).items()
    }
    counts = {name: len(piece) for name, piece in pieces.items()}
    if len(set(counts.values())) > 1:
        raise ValueError(f"The numbers of partitions differ: {counts}; partition all alike.")
    as_dict = dask.delayed(_as_dict)
    return [as_dict(list(pieces), *row) for row in zip(*pieces.values(), strict=True)]


def delay(function: Callable[[Any], Any], parts: Sequence[Any]) -> list[Any]:
    """Apply a function to each delayed part, lazily. An error names its partition."""
    import dask

    apply = dask.delayed(partial(_apply, function), name=None, pure=False)
    return [apply(index, part) for index, part in enumerate(parts)]


def compute_each(function: Callable[[Any], Any], parts: Sequence[Any]) -> tuple[Any, ...]:
    """Apply a function to each delayed part, and fetch the results in order."""
    import dask

    return dask.compute(*delay(function, parts))


def map_rows(
    function: Callable[..., Array],
    collections: Mapping[str, Any],
    like: Array,
    *,
    one_row_each: bool = False,
) -> Any:
    """Return the Dask array of a function's results, whose rows look like those of ``like``."""
    import dask.array

    parts = delay(partial(_call, function, like[:0]), partitions(collections))
    arrays = [value for value in _rechunked(collections).values() if hasattr(value, "chunks")]
    lengths = arrays[0].chunks[0] if arrays and not one_row_each else [np.nan] * len(parts)
    blocks = [
        dask.array.from_delayed(part, (length, *like.shape[1:]), dtype=like.dtype)
        for part, length in zip(parts, lengths, strict=True)
    ]
    return dask.array.concatenate(blocks, allow_unknown_chunksizes=True)


def _rechunked(collections: Mapping[str, Any]) -> dict[str, Any]:
    """Give arrays whole rows and, where their lengths are known and equal, the same chunks."""
    result, rows = dict(collections), None
    for name, value in collections.items():
        if hasattr(value, "chunks"):
            rows = rows or value.chunks[0]
            wanted = dict.fromkeys(range(1, value.ndim), -1)
            result[name] = value.rechunk(
                wanted | ({0: rows} if sum(rows) == value.shape[0] else {})
            )
    return result


def _as_dict(names: list[str], *pieces: Any) -> dict[str, Any]:
    return dict(zip(names, pieces, strict=True))


def _apply(function: Callable[[Any], Any], index: int, part: Any) -> Any:
    try:
        return function(part)
    except ValueError as error:
        raise ValueError(f"In partition {index}: {error}") from error


def _call(function: Callable[..., Array], empty: Array, arguments: dict[str, Any]) -> Array:
    return function(**arguments) if any(len(piece) for piece in arguments.values()) else empty
