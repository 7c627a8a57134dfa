"""Read one column, as people keep it, into a NumPy array."""

from datetime import date, timedelta
from typing import Any

import numpy as np

from censored_mixture._checks import check_rows
from censored_mixture._lazy import refuse_lazy
from censored_mixture._numerics import Array

_MISSING_TEXT = frozenset({"", "na", "n/a", "nan", "nat", "<na>", "none", "null"})
_TRUTH_VALUES: dict[Any, bool] = {1.0: True, 0.0: False, "yes": True, "no": False}
_OUTCOMES = {"failed": True, "censored": False, "dead": True, "alive": False}
# "F" beside a truth value could mean false, so the letters mix with outcomes only.
_CODINGS: tuple[dict[Any, bool], ...] = (
    _TRUTH_VALUES | _OUTCOMES,
    _OUTCOMES | {"f": True, "s": False},
)


def read_numbers(column: Any, name: str) -> Array:
    """Return a column as floats: NaN where it is missing, timedeltas as days."""
    values = _as_vector(column, name)
    if values.dtype.kind in "fiub":
        return values.astype(float, copy=False)
    if values.dtype.kind == "m":
        return values / np.timedelta64(1, "D")
    if values.dtype.kind == "c":
        raise ValueError(f"Complex data not supported: {name} must hold real numbers.")
    if values.dtype.kind == "M" or any(isinstance(value, date) for value in values[:1]):
        raise ValueError(f"{name} holds dates; subtract each unit's start date to get durations.")
    cells = [_read_cell(value) for value in values]
    is_text = np.array([isinstance(cell, str) for cell in cells], dtype=bool)
    remedy = "write numbers with a decimal point and no separators or units"
    check_rows(is_text, f"{name} is not a number", values, remedy=remedy)
    return np.array(cells, dtype=float)


def read_finite(column: Any, name: str) -> Array:
    """Return a column as floats, none of which may be missing or infinite."""
    values = read_numbers(column, name)
    if not np.isfinite(values).all():
        check_rows(np.isnan(values), f"{name} is missing (NaN)")
        check_rows(np.isinf(values), f"{name} is infinite", values)
    return values


def read_events(column: Any, event_value: Any = None) -> Array:
    """Return True where a column marks a failure."""
    values = _as_vector(column, "event")
    if values.dtype.kind == "b" and event_value is None:
        return values
    if values.dtype.kind in "fiub":
        distinct, index = np.unique(values, return_inverse=True)
    else:
        distinct, index = np.unique([_as_text(value) for value in values], return_inverse=True)
    codes = [_read_cell(value) for value in distinct]
    missing = np.array([code is None for code in codes], dtype=bool)
    check_rows(missing[index], "event is missing (NaN)")

    if event_value is None:
        return _decode(codes, distinct, index)
    is_many = isinstance(event_value, list | tuple | set | frozenset) or np.ndim(event_value) > 0
    failures = {_read_cell(value) for value in (event_value if is_many else [event_value])}
    if codes and failures.isdisjoint(codes):
        raise ValueError(
            f"event_value={event_value!r} is not in event, which has {_listed(distinct)}."
        )
    return np.array([code in failures for code in codes], dtype=bool)[index]


def read_labels(column: Any, name: str) -> Array:
    """Return words or numbers as Python objects, with None where they are missing."""
    values = _as_vector(
        np.array(column, dtype=object) if isinstance(column, list) else column, name
    )
    cells = values.tolist()
    labels = {_as_text(cell): cell for cell in cells}
    for text, cell in labels.items():
        code = _read_cell(cell)
        is_number = isinstance(code, float) and not isinstance(cell, str | bytes)
        labels[text] = (
            None
            if code is None
            else (int(cell) if cell % 1 == 0 else float(cell))
            if is_number
            else text.strip()
        )
    return np.array([labels[_as_text(cell)] for cell in cells], dtype=object)


def check_lengths(**columns: Any) -> None:
    """Require the columns that are not None to be equally long."""
    lengths = {name: len(column) for name, column in columns.items() if column is not None}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length} rows" for name, length in lengths.items())
        raise ValueError(
            f"The lengths differ: {found}; row {min(lengths.values())} is the first without "
            "a partner."
        )


def _decode(codes: list[Any], distinct: Array, index: Array) -> Array:
    for coding in _CODINGS:
        if all(code in coding for code in codes):
            return np.array([coding[code] for code in codes], dtype=bool)[index]
    unknown = np.array([code not in _CODINGS[0] for code in codes])
    example = distinct.tolist()[-1]
    raise ValueError(
        f"event has {_listed(distinct)}, which is no known coding (first at row "
        f"{np.argmax(unknown[index])}); call make_target with event_value={example!r} if "
        f"{example!r} marks a failure."
    )


def _listed(distinct: Array) -> str:
    shown = ", ".join(repr(value) for value in distinct[:10].tolist())
    return f"the values {shown}" + (f" and {len(distinct) - 10} more" if len(distinct) > 10 else "")


def _as_vector(column: Any, name: str) -> Array:
    refuse_lazy(name, column)
    if isinstance(column, np.ma.MaskedArray):
        column = np.where(np.ma.getmaskarray(column), np.array(None), column.data.astype(object))
    values = np.asarray(column)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.ndim != 1 or values.dtype.names:
        raise ValueError(
            f"{name} must be one column of values; got {type(column).__name__} of shape "
            f"{values.shape}."
        )
    return values


def _as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _read_cell(value: Any) -> float | str | None:
    """Return a cell as a number, else as trimmed lower-case text; None if it is missing."""
    if isinstance(value, timedelta):
        return value / timedelta(days=1)
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "D"))
    try:
        number = float(value)
    except (TypeError, ValueError):
        text = _as_text(value).strip().lower()
        if text in ("true", "false"):
            return float(text == "true")
        return None if text in _MISSING_TEXT else text
    return None if np.isnan(number) else number
