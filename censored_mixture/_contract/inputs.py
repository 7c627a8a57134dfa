"""Sort out ``X``, ``y`` and ``sample_weight`` as the user passed them."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from censored_mixture._checks import check_rows, warn
from censored_mixture._data.lifetimes import Lifetimes, Source
from censored_mixture._data.partitions import Columns
from censored_mixture._data.rows import UNKNOWN, Kind, Rows, time_quantiles
from censored_mixture._data.summary import summarise
from censored_mixture._data.support import Support, failures_at_zero, smallest_positive_time
from censored_mixture._data.target import Target, is_target
from censored_mixture._numerics import Array
from censored_mixture.exceptions import DataWarning
from censored_mixture.membership import Scaling

# The optional fields of a target: what each means, and its value where it does not apply.
FIELDS = {
    "entry": ("left truncation", -np.inf),
    "right_truncation": ("units that are seen only if they fail in time", np.inf),
    "cause": ("recorded causes or groups", None),
    "background_hazard": ("excess hazard", 0.0),
    "resolution": ("rounded times", 0.0),
}


def shape_of(data: Any) -> tuple[int, ...]:
    """Return the shape of anything array-like, converting it only if it has none."""
    return tuple(data.shape) if hasattr(data, "shape") else np.asarray(data, dtype=object).shape


def split_inputs(X: Any, y: Any, *, expects_columns: bool = False) -> tuple[Any, Any]:
    """Return ``(X, y)``, with a target that stood in ``X``'s place moved to ``y``'s.

    A plain 1-D array there is a target too, unless it could be a row of covariates.
    """
    if X is None:
        return None, y
    # Only a structured array cannot also be two covariates.
    could_be_columns = expects_columns if y is None else type(y) is not type(X)
    ambiguous = could_be_columns and not hasattr(X, "dtype")
    if is_target(X) and not ambiguous:
        return None, X if y is None else y
    if y is None and not expects_columns and len(shape_of(X)) == 1:
        return None, X
    return X, y


def has_columns(X: Any) -> bool:
    """Tell whether ``X`` holds any covariates."""
    return X is not None and shape_of(X)[1:] != (0,)


def check_finite_covariates(X: Array, names: list[str]) -> None:
    """Name the first row and column of ``X`` that is missing or infinite."""
    bad = ~np.isfinite(X)
    if bad.any():
        rows = np.asarray(bad.any(axis=1))
        column = names[np.argmax(bad[np.argmax(rows)])]
        remedy = "impute it, for example with SimpleImputer in a Pipeline"
        check_rows(rows, f"X contains NaN or infinity in column {column!r}", remedy=remedy)


def check_kinds(
    target: Target, accepted: Collection[Kind], fields: Collection[str], estimator: str
) -> None:
    """Refuse the kinds of row, and the fields of ``y``, that an estimator does not model."""
    lower, upper, *_ = target
    remedy = "CensoredMixture takes every kind of censoring, truncation and field of y"
    for name, (meaning, nothing) in FIELDS.items():
        if name not in fields and (column := getattr(target, name)) is not None:
            problem = f"{estimator} does not model {name} ({meaning}), found"
            check_rows(column != nothing, problem, column, remedy=remedy)
    if Kind.INTERVAL not in accepted:
        problem = f"{estimator} takes only exact and right-censored times, but y is "
        problem += "left-censored or interval-censored"
        check_rows((lower < upper) & (upper < np.inf), problem, lower, upper, remedy=remedy)


def encode_causes(target: Target, causes: list[Any]) -> Target:
    """Replace each label by its position among the causes of a fit."""
    if target.cause is None:
        return target
    positions = {None: UNKNOWN} | {label: k for k, label in enumerate(causes)}
    codes = np.array([positions.get(label, UNKNOWN - 1) for label in target.cause], dtype=int)
    remedy = f"it knows {causes}; leave others missing, or fit on folds stratified by cause"
    check_rows(
        codes < UNKNOWN, "cause is one that the fit has not seen", target.cause, remedy=remedy
    )
    return target._replace(cause=codes)


def check_informative(kinds: Collection[Kind]) -> None:
    """Refuse training data that cannot place a lifetime."""
    seen = set(kinds)
    if not seen:
        raise ValueError("Every sample_weight is zero; at least one row needs a positive weight.")
    if seen in ({Kind.RIGHT}, {Kind.LEFT}):
        missing = "failure" if Kind.RIGHT in seen else "unit known to outlive a time"
        raise ValueError(
            f"All rows are censored: from row 0 on, every row with weight is {seen.pop().value}. "
            f"A fit needs at least one {missing}; check how the events are coded."
        )


class Zeros(NamedTuple):
    """What some rows say about failures at time 0, and the causes among them."""

    n_rows: int
    n_failures: int
    first_row: int
    smallest_time: float
    causes: set[Any]


def find_zeros(support: Support, columns: Columns) -> Zeros:
    """Find the failures at time 0, and the smallest positive time, among rows with weight."""
    target, weight, _ = columns
    at_zero = failures_at_zero(target, support)
    rows = np.flatnonzero(at_zero if weight is None else at_zero & (weight > 0))
    first_row = int(rows[0]) if len(rows) else 0
    causes = set() if target.cause is None else set(target.cause) - {None}
    return Zeros(
        target.n_rows, len(rows), first_row, smallest_positive_time(target, weight), causes
    )


def settle_zeros(parts: Sequence[Zeros]) -> float:
    """Return the time that failures at 0 are taken to precede, and warn if there are any."""
    smallest_time = min(part.smallest_time for part in parts)
    with_zeros = [at for at, part in enumerate(parts) if part.n_failures]
    if not with_zeros:
        return smallest_time
    row = sum(part.n_rows for part in parts[: with_zeros[0]]) + parts[with_zeros[0]].first_row
    if not np.isfinite(smallest_time):
        raise ValueError(f"Every time is 0, from row {row} on; a fit needs a positive time.")
    warn(
        f"{sum(part.n_failures for part in parts)} failure(s) at time 0, the first at row {row}, "
        "have no finite density under this model. Each counts as a failure before "
        f"{smallest_time:g}, the smallest positive time. For units that are dead on arrival, "
        "use CensoredMixture(zero_inflated=True).",
        DataWarning,
    )
    return smallest_time


def learn_scaling(data: Source) -> Scaling:
    """Return the weighted mean and spread of the covariates."""

    def moment(center: Array, power: int) -> Array:
        def of_block(rows: Rows) -> tuple[Array]:
            return ((rows.covariates - center[:, None]) ** power @ rows.weight,)

        return data.sum(of_block)[0] / data.total_weight

    first_row = data.in_memory.groups[0].covariates[:, 0]
    mean = first_row + moment(first_row, 1)
    return Scaling.from_moments(mean, moment(mean, 2))


def typical_times(data: Lifetimes, support: Support) -> Array:
    """Return 32 times that spread evenly over the observed failures."""
    failures = Lifetimes(data.failures or data.groups).without_covariates()
    groups = summarise(failures, 512, support).groups
    return time_quantiles(groups, (np.arange(32) + np.euler_gamma) / 32)
