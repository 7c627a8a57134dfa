"""A rough picture of where the failures lie, from which starts and limits are read."""

from typing import NamedTuple

import numpy as np

from censored_mixture._numerics import Array
from censored_mixture.families._family import Family
from censored_mixture.target._lifetimes import Lifetimes
from censored_mixture.target._rows import Kind, Rows


class Axis(NamedTuple):
    """The failures on the axis of a family's location: time, or log time."""

    values: Array  # sorted
    low: float  # of all rows, censored ones too
    high: float
    spread: float  # the failures' standard deviation, or a stand-in if they are all equal


class Landscape(NamedTuple):
    """Failures as points, with intervals at their middle and truncation ignored."""

    linear: Axis
    logarithmic: Axis
    rank: Array  # the share of the observed failures up to and including each
    mass: Array  # Kaplan-Meier's jump at each
    tail: float  # the mass beyond the last
    resolution: float  # the weight of one observation: 1, unless weights are mostly fractions

    @classmethod
    def of(cls, data: Lifetimes) -> "Landscape":
        time = np.concatenate([typical_time(rows) for rows in data.units])
        weight = np.concatenate([rows.weight for rows in data.units])
        failed = np.concatenate([np.full(r.n_rows, r.kind is not Kind.RIGHT) for r in data.units])
        order = np.lexsort([~failed, time])
        time, weight, failed = time[order], weight[order], failed[order]

        at_risk = np.cumsum(weight[::-1])[::-1]
        hazard = (weight / at_risk)[failed]
        survival = np.cumprod(np.r_[1.0, 1 - hazard])
        mass = np.maximum(survival[:-1] * hazard, 1e-300)
        smallest = time.min(where=time > 0, initial=np.inf) if time[-1] > 0 else 1.0
        log_time = np.log(np.maximum(time, smallest / 2))
        return cls(
            linear=_axis(time, failed, mass, abs(time[-1]) or 1.0),
            logarithmic=_axis(log_time, failed, mass, 1.0),
            rank=np.cumsum(weight[failed]) / weight[failed].sum(),
            mass=mass,
            tail=float(max(survival[-1], 0.0)),
            resolution=min(float(weight[failed].mean()), 1.0),
        )

    def axis(self, family: Family) -> Axis:
        return self.linear if family.support == "real" else self.logarithmic

    def windows(self, family: Family, edges: Array) -> tuple[Array, Array, Array]:
        """Return the mass, mean and deviation of the failures between pairs of ranks."""
        axis = self.axis(family)
        before = np.r_[0.0, self.rank[:-1]]
        overlap = np.minimum(self.rank, edges[:, 1:]) - np.maximum(before, edges[:, :1])
        mass = (
            np.where(overlap > 1e-12, overlap, 0.0)
            * self.mass
            / np.maximum(self.rank - before, 1e-300)
        )
        total = np.maximum(mass.sum(axis=1), 1e-300)
        center = mass @ axis.values / total
        variance = np.vecdot(mass, (axis.values - center[:, None]) ** 2) / total
        # A window on one tied time would otherwise start out collapsed.
        tied = variance < 1e-18 * axis.spread**2
        return total, center, np.where(tied, axis.spread / 4, np.sqrt(variance))


def typical_time(rows: Rows) -> Array:
    """Return one time to stand for each row: within its limits, or at a survivor's."""
    if rows.upper is not None:
        return (rows.time + rows.upper) / 2
    return rows.time - np.abs(rows.time) / 4 if rows.kind is Kind.LEFT else rows.time


def _axis(values: Array, failed: Array, mass: Array, magnitude: float) -> Axis:
    failures = values[failed]
    mean = mass @ failures / mass.sum()
    deviation = np.sqrt(mass @ (failures - mean) ** 2 / mass.sum())
    choices = (deviation, (values[-1] - values[0]) / 2, magnitude / 10)
    spread = next(choice for choice in choices if choice > 1e-13 * magnitude)
    return Axis(failures, float(values[0]), float(values[-1]), float(spread))
