"""Part a scene into groups, and count under the time axis how many of each are at risk."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from censored_mixture._checks import check_rows
from censored_mixture._columns import check_lengths
from censored_mixture._numerics import Array
from censored_mixture.plotting._axes import number
from censored_mixture.plotting._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Beyond this many, curves cannot be told apart: the column is probably a measurement.
_MAX_GROUPS = 12
_ROW_ID = "at risk"


def split(scene: Scene, groups: Any, X: Any) -> dict[Any, Scene]:
    """Return each group's scene: in the order of a categorical's levels, or else sorted."""
    import pandas as pd

    if isinstance(groups, str):
        columns = list(getattr(X, "columns", ()))
        if groups not in columns:
            raise ValueError(
                f"groups names the column {groups!r}, but X has {columns[:30] or 'no named ones'}; "
                "pass a label for each row instead."
            )
        groups = X[groups]
    if np.ndim(groups) != 1:
        raise ValueError("groups must be a label for each row, or the name of a column of X.")
    labels = pd.Categorical(groups if hasattr(groups, "dtype") else list(groups))
    check_lengths(data=range(scene.n_given), groups=labels)
    check_rows(labels.codes < 0, "groups is missing", remedy="give such rows a label of their own")
    codes = labels.codes[scene.rows]
    present = np.unique(codes)
    if len(present) > _MAX_GROUPS:
        raise ValueError(
            f"groups has {len(present)} different values, and a plot has room for {_MAX_GROUPS}; "
            "put them in bands first, for example with pandas.qcut."
        )
    names = labels.categories.tolist()
    return {names[code]: scene.take(codes == code) for code in present}


class RiskSet(NamedTuple):
    """When some units were watched and known to be working: from ``entry`` to ``exit``."""

    entry: Array
    exit: Array
    n_units: Array

    @classmethod
    def of(cls, scene: Scene) -> "RiskSet | None":
        if (target := scene.target) is None:
            return None
        entry = np.full(target.n_rows, -np.inf) if target.entry is None else target.entry
        return cls(entry, np.maximum(target.lower, scene.origin), scene.n_units)

    def at(self, time: float) -> float:
        """Return the number at risk just before a time."""
        return float(self.n_units[(self.entry < time) & (time <= self.exit)].sum())


def add_risk_row(ax: "Axes", risk: RiskSet, name: str | None, colour: str) -> None:
    """Add a line to the table: an axis of its own, so that it moves with the figure."""
    if name is not None and not _rows(ax):
        _add_row(ax, "At risk", "black", "")
    _add_row(ax, name or "At risk", colour, partial(_count, risk))


def align_risk_rows(ax: "Axes") -> None:
    """Put the table's columns under the ticks, which a later curve may have moved."""
    for row in _rows(ax):
        row.xaxis.major.locator = ax.xaxis.get_major_locator()


def _rows(ax: "Axes") -> list[Any]:
    return [child for child in ax.child_axes if child.get_gid() == _ROW_ID]


def _count(risk: RiskSet, time: float, _position: int | None = None) -> str:
    return number(round(risk.at(time)))


def _add_row(ax: "Axes", name: str, colour: str, label: Any) -> None:
    size = ax.xaxis.label.get_fontproperties().get_size_in_points()
    depth = size * (3.9 + 1.15 * len(_rows(ax)))  # under the ticks' labels and the axis's own
    row = ax.secondary_xaxis("bottom")
    row.set_gid(_ROW_ID)
    row.spines["bottom"].set_visible(False)
    row.tick_params(which="both", length=0, pad=depth, labelsize="small", labelcolor=colour)
    row.minorticks_off()
    row.xaxis.set_major_formatter(label)
    ax.annotate(
        name,
        (0, 0),
        xytext=(-2.2 * size, -depth),
        xycoords=ax.transAxes,
        textcoords="offset points",
        annotation_clip=False,
        ha="right",
        va="top",
        color=colour,
        fontsize="small",
    )
