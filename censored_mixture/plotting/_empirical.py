"""What the data say with no model: the curve that a fit is drawn over."""

from typing import NamedTuple

import numpy as np

from censored_mixture._checks import warn
from censored_mixture._data.lifetimes import Lifetimes
from censored_mixture._data.nonparametric import turnbull
from censored_mixture._data.rows import Kind
from censored_mixture._numerics import Array
from censored_mixture.distributions import Distribution
from censored_mixture.exceptions import DataWarning


class Empirical(NamedTuple):
    """The corners of a nonparametric survival curve, to be joined by straight lines.

    It drops at an exact failure, and slopes where the data leave the time of failure open.
    """

    times: Array
    survival: Array
    name: str

    def at(self, times: Array) -> Array:
        """Return the survival just after each time."""
        return np.interp(times, self.times, self.survival)

    def before(self, time: float) -> float:
        """Return the survival just before a time."""
        return float(np.interp(-time, -self.times[::-1], self.survival[::-1]))

    def snapped(self, edges: Array) -> Array:
        """Move a histogram's edges off the slopes, whose failures they would part by guesswork."""
        piece = np.clip(np.searchsorted(self.times, edges), 1, len(self.times) - 1)
        start, end = self.times[piece - 1], self.times[piece]
        nearest = np.where(edges - start < end - edges, start, end)
        sloping = (self.survival[piece] < self.survival[piece - 1]) & (nearest != edges)
        # An edge that moves may come close to its neighbours, and leave a sliver of a bin.
        crowded = np.r_[False, sloping[:-2] | sloping[2:], False] & ~sloping & (nearest != edges)
        moved = np.where(sloping, nearest, edges)[~crowded]
        return np.unique(moved[(moved >= edges[0]) & (moved <= edges[-1])])


def empirical_curve(data: Lifetimes, fitted: Distribution, origin: float) -> Empirical:
    """Estimate survival from ``origin`` on: by Kaplan-Meier or, with intervals, by Turnbull."""
    has_intervals = bool(data.kinds & {Kind.LEFT, Kind.INTERVAL})
    name = "Turnbull" if has_intervals else "Kaplan-Meier"
    cells = turnbull(data, fitted._discrete)

    level, first_entry = 1.0, data.first_entry
    if first_entry > origin:
        # Nothing is known of the failures before any unit was watched: take the fit's word.
        origin, level = first_entry, float(fitted.sf(first_entry))
        name += f", joined to the fit at {first_entry:.3g}"
    truncated = any(rows.entry is not None for rows in data.groups)
    last = max(rows.time[-1] for rows in data.groups)
    survival = level * np.r_[1.0, cells.survival]
    if survival[-1] == 0 and len(cells.end) and cells.end[-1] < last and truncated:
        warn(
            f"The nonparametric curve falls to zero at {cells.end[-1]:g}, where every unit that "
            "had entered fails, and so says nothing of later ones. To see those, plot only the "
            "rows that entered later.",
            DataWarning,
        )
    corners = np.r_[origin, np.column_stack([cells.start, cells.end]).ravel(), last]
    corners = np.maximum.accumulate(corners)
    finite = np.isfinite(corners)
    return Empirical(corners[finite], np.repeat(survival, 2)[finite], name)
