"""Probability paper, on which one component is a straight line and a mixture bends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtr, ndtri

from censored_mixture._checks import check_option
from censored_mixture._numerics import Array
from censored_mixture.plotting._display import Display, series_style, set_time_axis
from censored_mixture.plotting._empirical import Empirical
from censored_mixture.plotting._scene import Scene
from censored_mixture.plotting._time_axis import steps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_POINTS = 1000
_EDGE = 1e-15


class _Paper(NamedTuple):
    """The scales that straighten one family's distribution function."""

    title: str
    xscale: str
    quantile: Callable[[Array], Array]
    cdf: Callable[[Array], Array]

    def height(self, fraction: Array) -> Array:
        return self.quantile(np.clip(fraction, _EDGE, 1 - _EDGE))


def _extreme_value_quantile(fraction: Array) -> Array:
    return np.log(-np.log1p(-fraction))


def _extreme_value_cdf(height: Array) -> Array:
    return -np.expm1(-np.exp(np.minimum(height, 10.0)))


_PAPERS = {
    "weibull": _Paper("Weibull", "log", _extreme_value_quantile, _extreme_value_cdf),
    "lognormal": _Paper("lognormal", "log", ndtri, ndtr),
    "normal": _Paper("normal", "linear", ndtri, ndtr),
}


@dataclass(eq=False, repr=False, kw_only=True)
class ProbabilityPlotDisplay(Display):
    """The fit and the data on Weibull, lognormal or normal probability paper.

    Build it with `from_estimator`. The axes are in times and fractions, so
    ``ax_.axhline(0.1)`` marks the B10 life.

    Attributes
    ----------
    times, fraction_failed : ndarray of shape (n_times,)
        The fitted distribution function.
    points : (times, fractions) or None
        The data. An exact failure stands at the middle of its step in Kaplan-Meier or Turnbull;
        failures in an interval stand at its end, at the fraction failed by then.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was last drawn.

    Examples
    --------
    >>> from censored_mixture import CensoredMixture
    >>> from censored_mixture.datasets import make_two_weibulls
    >>> y = make_two_weibulls(random_state=0).target
    >>> display = ProbabilityPlotDisplay.from_estimator(CensoredMixture().fit(y), y)
    >>> display.ax_.get_ylabel()
    'Fraction failed (Weibull scale)'
    """

    times: Array
    fraction_failed: Array
    points: tuple[Array, Array] | None = None
    paper: str = "weibull"
    discrete: bool = False

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        paper: str = "auto",
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot a fitted mixture on probability paper; see `SurvivalDisplay.from_estimator`.

        Parameters
        ----------
        paper : {"auto", "weibull", "lognormal", "normal"}, default="auto"
            The family that is drawn as a straight line. "auto" is normal paper for normal and
            Poisson components, lognormal paper if a component is lognormal, and else Weibull.
        """
        check_option("paper", paper, ("auto", *_PAPERS))
        scene = Scene.read(estimator, X, y, sample_weight)
        paper = _paper_for(scene) if paper == "auto" else paper
        grid, xscale = scene.grid(None, _PAPERS[paper].xscale)
        points = None
        if scene.empirical is not None:
            points = _plotting_positions(scene.empirical, scene.discrete)
            points = points[:, points[0] > 0] if xscale == "log" else points
            if points.size and not scene.discrete:
                # The tails are what this plot is read for: reach the first and last failure.
                first = points[0, 0] / 1.1 if xscale == "log" else grid[0]
                low, high = min(first, grid[0]), max(points[0, -1], grid[-1])
                grid = np.union1d(grid, steps(low, high, 100, xscale))
        return cls(
            times=grid,
            fraction_failed=scene.population.cdf(grid),
            points=None if points is None else (points[0], points[1]),
            paper=paper,
            discrete=scene.discrete,
        ).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        from matplotlib.ticker import NullLocator

        paper = _PAPERS[self.paper]
        ax.set_yscale("function", functions=(paper.height, paper.cdf))
        shown = np.clip(self.fraction_failed, 1e-3 * self.fraction_failed[-1], 0.999)
        if self.points is not None and len(self.points[0]):
            times, fractions = self.points
            kept = _spread_out(paper.height(fractions))
            ax.plot(
                times[kept],
                fractions[kept],
                "o",
                color="black",
                ms=3.5,
                mfc="none",
                mew=0.7,
                label="Data",
            )
            shown = np.r_[fractions, shown[-1]]
        ax.plot(self.times, self.fraction_failed, lw=2, label="Fitted mixture", **series_style(0))
        low, high = paper.height(np.array([shown.min(), shown.max()]))
        margin = max(0.06 * (high - low), 0.2)
        ticks = _ticks(paper, low - margin, high + margin)
        ax.set_yticks(ticks, [f"{100 * tick:.10g}%" for tick in ticks])
        ax.yaxis.set_minor_locator(NullLocator())
        ax.set_ylim(*paper.cdf(np.array([low - margin, high + margin])))
        set_time_axis(ax, self.times, paper.xscale, self.discrete)
        ax.set_ylabel(f"Fraction failed ({paper.title} scale)")
        ax.grid(color="0.9")


def _paper_for(scene: Scene) -> str:
    if scene.fitted.support in ("real", "count"):
        return "normal"
    families = [getattr(part, "family", None) for part in scene.estimator.components_]
    is_lognormal = any(getattr(family, "name", None) == "lognormal" for family in families)
    return "lognormal" if is_lognormal or getattr(scene.estimator, "log_time", False) else "weibull"


def _plotting_positions(curve: Empirical, discrete: bool) -> Array:
    """Return a time and a fraction failed for each fall of the curve, on a first axis."""
    before, after = curve.survival[:-1], curve.survival[1:]
    # Tied measurements straddle their step, but a count's step is its probability.
    is_step = (np.diff(curve.times) == 0) & (not discrete)
    fraction = 1 - np.where(is_step, (before + after) / 2, after)
    return np.array([curve.times[1:], fraction])[:, (after < before) & (fraction < 1)]


def _spread_out(heights: Array) -> Array:
    """Pick, from very many increasing heights, those that can be told apart."""
    if len(heights) <= _MAX_POINTS:
        return np.arange(len(heights))
    return np.unique(np.searchsorted(heights, np.linspace(heights[0], heights[-1], _MAX_POINTS)))


def _ticks(paper: _Paper, low: float, high: float) -> list[float]:
    """Pick round fractions between two heights, the roundest first, that do not crowd."""
    decades = 10.0 ** -np.arange(1, 13)
    wanted = np.r_[0.5, decades, 1 - decades[:4], 2 * decades, 5 * decades, 0.3, 0.7, 0.8, 0.95]
    taken: dict[float, float] = {}
    for fraction, height in zip(wanted.tolist(), paper.height(wanted), strict=True):
        if low <= height <= high and all(
            abs(height - h) > (high - low) / 15 for h in taken.values()
        ):
            taken[fraction] = height
    return sorted(taken)
