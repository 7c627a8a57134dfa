"""Build the structured arrays that estimators take as ``y``."""

from functools import partial
from typing import Any

import numpy as np

from censored_mixture._checks import check_rows
from censored_mixture._lazy import is_lazy, map_rows
from censored_mixture._numerics import Array
from censored_mixture.target._columns import check_lengths, read_events, read_finite, read_numbers


def make_target(
    time: Any, event: Any = None, *, entry: Any = None, event_value: Any = None
) -> Array:
    """Combine right-censored lifetimes into a target.

    Columns may be lists or NumPy, pandas or polars columns, and are matched by position.
    Dask columns give a Dask array.

    Parameters
    ----------
    time : array-like of shape (n_samples,)
        The time of failure, or the last time at which the unit was known to work. Numbers held
        as text are read, and timedeltas become days.
    event : array-like of shape (n_samples,), default=None
        Whether the unit failed: booleans, 0/1, true/false, yes/no, failed/censored, F/S or
        dead/alive, in any case and padding. None means that every unit failed.
    entry : array-like of shape (n_samples,), default=None
        The age at which each unit came under observation (left truncation).
    event_value : scalar or list, default=None
        The value or values of ``event`` that mark a failure, for any other coding.

    Returns
    -------
    y : structured array of shape (n_samples,)
        Fields ``event`` and ``time``, as in scikit-survival, and ``entry`` if it was given.

    Examples
    --------
    >>> make_target([5, 8], ["Failed", "censored"]).tolist()
    [(True, 5.0), (False, 8.0)]
    >>> make_target([5, 8], [1, 2], event_value=2)["event"]
    array([False,  True])
    """
    if is_lazy(time, event, entry):
        like = make_target([], entry=None if entry is None else [])
        columns = {"time": time, "event": event, "entry": entry}
        return map_rows(partial(make_target, event_value=event_value), columns, like)
    time = read_finite(time, "time")
    if event is None and event_value is not None:
        raise ValueError("event_value was given without event; pass the event column too.")
    event = np.ones(len(time), dtype=bool) if event is None else read_events(event, event_value)
    entry = _read_entry(entry)
    check_lengths(time=time, event=event, entry=entry)
    if entry is not None:
        check_rows(entry > time, "entry is after the time", entry, time)
    return _as_records(event=event, time=time, entry=entry)


def make_interval_target(lower: Any, upper: Any, *, entry: Any = None) -> Array:
    """Combine lifetimes known to lie in ``(lower, upper]`` into a target.

    Parameters
    ----------
    lower, upper : array-like of shape (n_samples,)
        The ends of each interval. Equal ends are an exact value. An end that is NaN, None or
        infinite is open: left censoring for ``lower``, right censoring for ``upper``.
    entry : array-like of shape (n_samples,), default=None
        The age at which each unit came under observation (left truncation). The unit is known
        to have outlived it, so an interval that begins earlier is taken to begin there.

    Returns
    -------
    y : structured array of shape (n_samples,)
        Fields ``lower`` and ``upper``, infinite where open, and ``entry`` if it was given.

    Examples
    --------
    >>> make_interval_target([None, 2, 4, 9], [1, 3, 4, None]).tolist()
    [(-inf, 1.0), (2.0, 3.0), (4.0, 4.0), (9.0, inf)]
    """
    if is_lazy(lower, upper, entry):
        like = make_interval_target([], [], entry=None if entry is None else [])
        return map_rows(
            make_interval_target, {"lower": lower, "upper": upper, "entry": entry}, like
        )
    lower, upper = read_numbers(lower, "lower"), read_numbers(upper, "upper")
    entry = _read_entry(entry)
    check_lengths(lower=lower, upper=upper, entry=entry)
    lower = np.where(np.isfinite(lower), lower, -np.inf)
    upper = np.where(np.isfinite(upper), upper, np.inf)
    check_rows(np.isinf(lower) & np.isinf(upper), "lower and upper are both missing (NaN or inf)")
    check_rows(lower > upper, "lower is greater than upper", lower, upper)
    if entry is not None:
        latest = np.where(np.isinf(upper), lower, upper)
        late = (entry > latest) | ((entry == upper) & (lower < upper))
        check_rows(late, "entry is after the time", entry, latest)
    return _as_records(lower=lower, upper=upper, entry=entry)


def _read_entry(entry: Any) -> Array | None:
    if entry is None:
        return None
    values = read_numbers(entry, "entry")
    remedy = "write 0 for a unit that was watched from the start"
    check_rows(np.isnan(values), "entry is missing (NaN)", remedy=remedy)
    return values


def _as_records(**columns: Array | None) -> Array:
    fields = {name: column for name, column in columns.items() if column is not None}
    n_rows = len(next(iter(fields.values())))
    records = np.empty(n_rows, dtype=[(name, column.dtype) for name, column in fields.items()])
    for name, column in fields.items():
        records[name] = column
    return records
