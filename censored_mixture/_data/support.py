"""Fit a target to the values that a model can take."""

from typing import Literal, TypeAlias

import numpy as np

from censored_mixture._checks import check_rows
from censored_mixture._data.target import Target
from censored_mixture._numerics import TINY, Array

# "nonnegative" is "positive" with a finite density at zero, as the exponential has.
Support: TypeAlias = Literal["positive", "nonnegative", "real", "count"]


def check_support(target: Target, support: Support) -> None:
    """Refuse values that a model with this support cannot take."""
    if support == "real":
        return
    lower, upper, entry, *_ = target
    if np.any(lower < 0):
        negative = (np.isfinite(lower) & (lower < 0)) | (upper < 0)
        remedy = "only normal components take negative values"
        check_rows(negative, "time is negative", np.where(upper < 0, upper, lower), remedy=remedy)
    if support == "count":
        fractional = (lower == upper) & (lower != np.floor(lower))
        check_rows(fractional, "a count is not a whole number", lower)
        empty = (lower < upper) & (np.floor(lower) == np.floor(upper))
        check_rows(empty, "(lower, upper] holds no whole number", lower, upper)
        if entry is not None:
            check_rows(entry >= upper, "a count does not exceed its entry", upper, entry)
    elif entry is not None:
        check_rows(np.isfinite(entry) & (entry < 0), "entry is negative", entry)


def smallest_positive_time(target: Target, weight: Array | None) -> float:
    """Return the smallest positive limit among the rows that have weight; inf if none."""
    counted = True if weight is None else weight > 0
    ends = (target.lower, target.upper)
    return min(float(np.min(end, where=(end > 0) & counted, initial=np.inf)) for end in ends)


def failures_at_zero(target: Target, support: Support) -> Array:
    """Mark the failures at time 0 that the model can give no finite likelihood."""
    if support == "positive":
        return target.upper == 0
    return (support == "nonnegative") & (target.upper == 0) & (target.lower < 0)


def resolve_zeros(target: Target, support: Support, smallest_time: float) -> Target:
    """Give time 0 its meaning for a lifetime.

    A failure there becomes a failure before ``smallest_time``, an interval that begins there
    is left-censored, and an entry there is no truncation.
    """
    if support in ("real", "count"):
        return target
    lower, upper, entry, *_ = target
    if np.any(lower <= 0):
        upper = np.where(failures_at_zero(target, support), smallest_time, upper)
        lower = np.where((lower == 0) & (upper > 0) & np.isfinite(upper), -np.inf, lower)
    if entry is not None:
        entry = np.where(entry > 0, entry, -np.inf) if np.any(entry > 0) else None
    return target._replace(lower=lower, upper=upper, entry=entry)


def set_zeros_apart(target: Target) -> Target:
    """Tell the units that are dead on arrival from those that failed soon after.

    The first are a probability, to which no density at 0 may be added. An interval from 0 leaves
    them out, unless it stands for a time that was rounded to 0.
    """
    is_later = (target.lower == 0) & (target.upper > 0) & target.failed
    if target.rounding is not None:
        is_later &= target.rounding == 1
    lower = np.where(target.upper == 0, -np.inf, np.where(is_later, TINY, target.lower))
    return target._replace(lower=lower)


def keep_zeros(target: Target, support: Support) -> Target:
    """Do as `resolve_zeros`, for data that no fit has read: failures at 0 stay there."""
    begins_at_zero = (target.lower == 0) & (target.upper > 0) & target.failed
    if support == "positive" and begins_at_zero.any() and np.any(target.upper == 0):
        target = set_zeros_apart(target)
    return resolve_zeros(target, support, smallest_time=0.0)
