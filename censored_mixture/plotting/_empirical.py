"""What the data say with no model: the curve that a fit is drawn over."""

import warnings
from typing import NamedTuple

import numpy as np

from censored_mixture._numerics import Array
from censored_mixture.distributions import Distribution
from censored_mixture.exceptions import DataWarning, _warn
from censored_mixture.plotting._turnbull import Cells, turnbull
from censored_mixture.target._lifetimes import Lifetimes
from censored_mixture.target._rows import Kind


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
    # lifelines would refuse entry times that leave nobody at risk for a while.
    is_plain = not has_intervals and Kind.ENTRY not in data.kinds
    cells = _kaplan_meier(data) if is_plain else turnbull(data, fitted._discrete)

    level, first_entry = 1.0, data.first_entry
    if first_entry > origin:
        # Nothing is known of the failures before any unit was watched: take the fit's word.
        origin, level = first_entry, float(fitted.sf(first_entry))
        name += f", joined to the fit at {first_entry:.3g}"
    last = max(rows.time[-1] for rows in data.units)
    survival = level * np.r_[1.0, cells.survival]
    if survival[-1] == 0 and len(cells.end) and cells.end[-1] < last and Kind.ENTRY in data.kinds:
        _warn(
            f"The nonparametric curve falls to zero at {cells.end[-1]:g}, where every unit that "
            "had entered fails, and so says nothing of later ones. To see those, plot only the "
            "rows that entered later.",
            DataWarning,
        )
    corners = np.r_[origin, np.column_stack([cells.start, cells.end]).ravel(), last]
    corners = np.maximum.accumulate(corners)
    finite = np.isfinite(corners)
    return Empirical(corners[finite], np.repeat(survival, 2)[finite], name)


def _kaplan_meier(data: Lifetimes) -> Cells:
    from lifelines import KaplanMeierFitter
    from lifelines.exceptions import StatisticalWarning

    time = np.concatenate([rows.time for rows in data.units])
    event = np.concatenate([np.full(rows.n_rows, rows.kind is Kind.EXACT) for rows in data.units])
    weight = np.concatenate([rows.weight for rows in data.units])
    failures = time[event]
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Fractional weights are said to bias the variance, which is not used here.
        warnings.simplefilter("ignore", StatisticalWarning)
        fitter = KaplanMeierFitter().fit(time, event, weights=weight)
    survival = fitter.survival_function_.loc[failures].to_numpy()[:, 0]
    # Fractional weights leave a rounding error at risk after the last unit has failed.
    outlived = failures <= time.max(where=~event, initial=-np.inf)
    outlived[:-1] = True
    return Cells(failures, failures, np.where(outlived, survival, 0.0))
