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
    import pandas as pd
    from matplotlib.axes import Axes

# Beyond this many, curves cannot be told apart: the column is probably a measurement.
_MAX_GROUPS = 12
_ROW_ID = "at risk"


def read_column(argument: str, given: Any, X: Any, n_rows: int) -> "pd.Series":
    """Return a value for each row, given as such or by the name of a column of ``X``."""
    import pandas as pd

    name = given if isinstance(given, str) else getattr(given, "name", None)
    if isinstance(given, str):
        columns = list(getattr(X, "column_names", None) or getattr(X, "columns", ()))
        if given not in columns:
            raise ValueError(
                f"{argument} names the column {given!r}, but X has "
                f"{columns[:30] or 'no named ones'}; pass a value for each row instead."
            )
        given = X[given]
    if np.ndim(given) != 1:
        raise ValueError(f"{argument} must be a value for each row, or the name of a column of X.")
    is_pandas = isinstance(given, pd.Series | pd.Categorical | pd.Index | list | tuple)
    column = pd.Series(given if is_pandas else np.asarray(given), name=name)
    check_lengths(**{"the data": range(n_rows), argument: column})
    remedy = "give such rows a value of their own, or leave them out"
    check_rows(column.isna().to_numpy(), f"{argument} is missing", remedy=remedy)
    return column


def split(scene: Scene, groups: Any, X: Any) -> dict[Any, tuple[str, Scene]]:
    """Return each group's name and scene: in the order of a categorical's levels, or sorted."""
    column = read_column("groups", groups, X, scene.n_given)
    labels = column.astype("category").array
    codes = labels.codes[scene.rows]
    present = np.unique(codes)
    if len(present) > _MAX_GROUPS:
        raise ValueError(
            f"groups has {len(present)} different values, and a plot has room for {_MAX_GROUPS}; "
            "put them in bands first, for example with pandas.qcut."
        )
    values = labels.categories.tolist()
    return {
        values[code]: (_group_name(values[code], column.name), scene.take(codes == code))
        for code in present
    }


def _group_name(label: Any, column: Any) -> str:
    """Return a label; with its column's name, if it would mean nothing without."""
    text = f"{label:g}" if isinstance(label, float) else str(label)
    return f"{column} = {text}" if column and not isinstance(label, str) else text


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
    row = ax.secondary_xaxis("bottom", (np.positive, np.positive))  # the default would not pickle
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
