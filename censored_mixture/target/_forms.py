"""Recognise every accepted form of ``y`` and reduce it to one: an interval per row."""

from typing import Any, NamedTuple

import numpy as np

from censored_mixture._checks import check_rows
from censored_mixture._lazy import refuse_lazy
from censored_mixture._numerics import Array
from censored_mixture.exceptions import DataWarning, _warn
from censored_mixture.target._columns import check_lengths, read_finite
from censored_mixture.target._make import make_interval_target, make_target

_LAYOUTS = ({"time", "event"}, {"lower", "upper"})
_FREQUENCY_NAMES = {"count", "counts", "freq", "frequency", "weights", "sample_weight"}


class Target(NamedTuple):
    """Lifetimes in the user's row order: each lies in ``(lower, upper]``, or equals both."""

    lower: Array
    upper: Array
    entry: Array | None = None

    @property
    def n_rows(self) -> int:
        return len(self.lower)

    @property
    def failed(self) -> Array:
        """Whether the unit is known to have failed, exactly or within limits."""
        return np.isfinite(self.upper)

    @property
    def time(self) -> Array:
        """The last finite limit of each row: its time, if it is exact or right-censored."""
        return np.where(self.failed, self.upper, self.lower)

    def take(self, rows: Array | slice) -> "Target":
        entry = None if self.entry is None else self.entry[rows]
        return Target(self.lower[rows], self.upper[rows], entry)


def is_target(data: Any) -> bool:
    """Tell whether something passed in ``X``'s place can only be a target."""
    if getattr(getattr(data, "dtype", None), "names", None):
        return True
    if hasattr(data, "columns"):
        return set(data.columns) - {"entry"} in _LAYOUTS
    return _is_pairs(data) and sum(isinstance(cell, bool | np.bool_) for cell in data[0]) == 1


def as_target(y: Any) -> Target:
    """Validate ``y``, in any accepted form."""
    refuse_lazy("y", y)
    records = _as_records(y)
    fields = records.dtype.names or ()
    entry = records["entry"] if "entry" in fields else None
    if "lower" in fields:
        lower, upper = records["lower"], records["upper"]
        return Target(lower if entry is None else np.maximum(lower, entry), upper, entry)
    time = np.ascontiguousarray(records["time"])
    return Target(time, np.where(records["event"], time, np.inf), entry)


def read_weights(sample_weight: Any, n_rows: int) -> Array | None:
    """Validate frequencies; None stands for one each."""
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weight = read_finite(sample_weight, "sample_weight")
    check_lengths(y=range(n_rows), sample_weight=weight)
    check_rows(weight < 0, "sample_weight is negative", weight)
    return weight


def _as_records(y: Any) -> Array:
    if _is_pairs(y):
        check_rows(np.array([not _is_pairs([row]) for row in y]), "y is no (event, time) pair")
        first, second = zip(*y, strict=True)
        swapped = isinstance(second[0], bool | np.bool_)
        return make_target(first, second) if swapped else make_target(second, first)
    if hasattr(y, "columns") and len(y.columns) > 1:
        return _from_named_columns(y, list(y.columns))
    fields = y.dtype.names if isinstance(y, np.ndarray) else None
    if fields is None:
        return _from_plain_values(y)
    flags = [name for name in fields if y.dtype[name].kind == "b"]
    if len(fields) == 2 and len(flags) == 1:
        return make_target(y[fields[1 - fields.index(flags[0])]], y[flags[0]])
    return _from_named_columns(y, list(fields))


def _from_named_columns(table: Any, names: list[Any]) -> Array:
    if not any(layout <= set(names) for layout in _LAYOUTS):
        raise ValueError(
            f"y has the columns {names}, but needs time and event, or lower and upper; "
            "build it with make_target or make_interval_target."
        )
    for name in sorted(_FREQUENCY_NAMES.intersection(names)):
        message = f"y's column {name!r} is not used; frequencies go in sample_weight."
        _warn(message, DataWarning)
    entry = table["entry"] if "entry" in names else None
    if "lower" in names and "upper" in names:
        return make_interval_target(table["lower"], table["upper"], entry=entry)
    return make_target(table["time"], table["event"], entry=entry)


def _from_plain_values(y: Any) -> Array:
    shape = np.asarray(y).shape
    if len(shape) == 2 and shape[1] != 1:
        raise ValueError(
            f"y is a plain array of shape {shape}, whose columns could mean anything; build it "
            "with make_target(time, event) or make_interval_target(lower, upper)."
        )
    return make_target(y)


def _is_pairs(data: Any) -> bool:
    if not isinstance(data, list | tuple) or not data:
        return False
    first = data[0].item() if isinstance(data[0], np.void) else data[0]
    return isinstance(first, tuple | list) and len(first) == 2
