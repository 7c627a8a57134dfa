"""What all displays share: their axes and their look."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

from censored_mixture._numerics import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Okabe and Ito's palette for colour-blind readers, without its black and its faint yellow.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_DASHES = ("-", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_MAX_LEGEND_ROWS = 10


class Display(ABC):
    """Numbers that can be drawn any number of times. Subclasses give ``_draw``."""

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw the display, and set ``ax_`` and ``figure_``.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        self
        """
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(layout="constrained")
        self._draw(ax)
        n_labels = len(ax.get_legend_handles_labels()[1])
        if n_labels > 1:
            ax.legend(loc="best", fontsize="small", ncols=-(-n_labels // _MAX_LEGEND_ROWS))
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @abstractmethod
    def _draw(self, ax: "Axes") -> None: ...


def series_style(index: int) -> dict[str, Any]:
    """Return the look of a component: a colour, and dashes once the colours run out."""
    lap, place = divmod(index, len(_COLOURS))
    return {"color": _COLOURS[place], "linestyle": _DASHES[lap % len(_DASHES)]}


def draw_curve(ax: "Axes", times: Array, values: Array, discrete: bool, **style: Any) -> None:
    """Draw a function of time; that of a count has a dot at each value, if there is room."""
    if discrete and len(times) <= 60:
        style = {"marker": "o", "markersize": 4} | style
    ax.plot(times, values, **style)


def set_time_axis(ax: "Axes", times: Array, xscale: str, discrete: bool) -> None:
    """Scale, limit and label the horizontal axis."""
    from matplotlib.ticker import MaxNLocator

    ax.set_xscale(xscale)
    margin = 0.5 if discrete and xscale == "linear" else 0.0
    ax.set_xlim(times[0] - margin, times[-1] + margin)
    ax.set_xlabel("Count" if discrete else "Time")
    if xscale == "log":
        label_log_axis(ax.xaxis)
    else:
        ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=discrete))
        ax.ticklabel_format(axis="x", scilimits=(-3, 5))


def label_log_axis(axis: "Axis") -> None:
    """Put plain numbers on a short logarithmic axis, where Matplotlib's own run together."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high < 300 * low:
        rounds = ticker.LogLocator(subs=(1, 2, 5))
        axis.set_major_locator(rounds if high > 6 * low else ticker.MaxNLocator(5))
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(ticker.NullFormatter())
