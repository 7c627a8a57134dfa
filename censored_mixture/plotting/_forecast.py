"""How many of the units in service will have failed, by each horizon."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from censored_mixture._checks import check_number
from censored_mixture.inference import forecast_failures
from censored_mixture.plotting._axes import number, set_ticks
from censored_mixture.plotting._display import Display, band_label, draw_band, series_style
from censored_mixture.plotting._legend import literal

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_CURVE_ID = "forecast"
_N_HORIZONS = 21
# A band through fewer horizons than this would show limits between them that nobody computed.
_FEW_HORIZONS = 10


@dataclass(eq=False, repr=False, kw_only=True)
class ForecastDisplay(Display):
    """The expected number of failures from now on, with its prediction interval.

    Build it with `from_estimator`, or with `from_table` if the forecast is made. Each call on the
    same axes takes a new colour.

    Attributes
    ----------
    table : DataFrame
        The table of `inference.forecast_failures`.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was last drawn.

    Examples
    --------
    >>> from censored_mixture import CensoredMixture
    >>> from censored_mixture.datasets import load_rossi
    >>> y = load_rossi().target
    >>> model = CensoredMixture(1).fit(y)
    >>> display = ForecastDisplay.from_estimator(model, y, horizons=26, random_state=0)
    >>> display.ax_.get_ylabel()
    'Failures among 318 units'
    """

    table: "pd.DataFrame"
    name: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        horizons: ArrayLike,
        name: str | None = None,
        ax: "Axes | None" = None,
        **options: Any,
    ) -> Self:
        """Forecast the failures among the units still working, and plot them.

        Parameters
        ----------
        estimator : fitted estimator, or a Pipeline or search that ends in one
            The model.
        X, y, sample_weight
            The data of the fit.
        horizons : float or array-like of shape (n_horizons,)
            Spans of time from now. One number draws a curve from now until then; fewer than ten
            get a point and a bar each.
        name : str, default=None
            The forecast's name in the legend.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **options
            ``level``, ``fleet`` and ``random_state``, as in `inference.forecast_failures`.

        Returns
        -------
        display : ForecastDisplay
        """
        if np.ndim(horizons) == 0:
            last: Any = np.asarray(horizons).item()
            check_number("horizons", last, 0, strict=True)
            horizons = np.linspace(0, last, _N_HORIZONS)
        table = forecast_failures(
            estimator, X, y, sample_weight=sample_weight, horizons=horizons, **options
        )
        return cls.from_table(table, name=name, ax=ax)

    @classmethod
    def from_table(
        cls, table: "pd.DataFrame", *, name: str | None = None, ax: "Axes | None" = None
    ) -> Self:
        """Plot the table that `inference.forecast_failures` returned; see `from_estimator`."""
        if not {"expected", "lower", "upper"} <= set(getattr(table, "columns", ())):
            raise ValueError(
                "table needs the columns expected, lower and upper; pass the result of "
                "forecast_failures."
            )
        if not np.isfinite(table.index.to_numpy(dtype=float)).all():
            raise ValueError("An infinite horizon has no place on the axis; leave it out.")
        return cls(table=table.sort_index(), name=name).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        earlier = sum(line.get_gid() == _CURVE_ID for line in ax.lines)
        colour = series_style(earlier)["color"]
        horizons = self.table.index.to_numpy(dtype=float)
        expected, lower, upper = self.table[["expected", "lower", "upper"]].to_numpy(dtype=float).T
        key = band_label(self.table.attrs.get("level"), "prediction interval")
        key = None if key in ax.get_legend_handles_labels()[1] else key
        is_few = len(horizons) < _FEW_HORIZONS
        label = "Expected" if self.name is None else literal(self.name)
        ax.plot(
            horizons,
            expected,
            "o" if is_few else "-",
            color=colour,
            lw=2,
            label=label,
            gid=_CURVE_ID,
        )
        if is_few:
            ax.vlines(horizons, lower, upper, color=colour, alpha=0.35, lw=6, label=key or "")
        else:
            draw_band(ax, horizons, (lower, upper), color=colour, label=key)
        ax.set_xlim(0, ax.dataLim.x1 * (1.05 if is_few else 1) or 1)
        ax.set_ylim(0, 1.05 * max(ax.dataLim.y1, 1))
        set_ticks(ax.xaxis)
        set_ticks(ax.yaxis, integer=True)
        n_units = None if earlier else self.table.attrs.get("n_units")
        among = "" if n_units is None else f" among {number(round(n_units))} units"
        ax.set(xlabel="Time from now", ylabel=f"Failures{among}")
