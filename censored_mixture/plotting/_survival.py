"""The fitted survival curve and its band, over the nonparametric one."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from censored_mixture._numerics import Array
from censored_mixture.inference import band_of_average, survival_band
from censored_mixture.plotting._display import Display, series_style, set_time_axis
from censored_mixture.plotting._empirical import Empirical
from censored_mixture.plotting._population import pooled
from censored_mixture.plotting._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_N_ROWS_FOR_BAND = 200
_CURVE_ID = "fitted survival"


@dataclass(eq=False, repr=False, kw_only=True)
class SurvivalDisplay(Display):
    """The fitted survival curve with its band, over Kaplan-Meier or Turnbull.

    Build it with `from_estimator`.

    Attributes
    ----------
    times, survival : ndarray of shape (n_times,)
        The fitted curve.
    band : (ndarray, ndarray) or None
        Its pointwise lower and upper limits.
    empirical : (times, survival, name) or None
        The corners of the nonparametric curve.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was last drawn.

    Examples
    --------
    >>> from censored_mixture import CensoredMixture
    >>> from censored_mixture.datasets import make_two_weibulls
    >>> y = make_two_weibulls(random_state=0).target
    >>> display = SurvivalDisplay.from_estimator(CensoredMixture().fit(y), y)
    >>> [text.get_text() for text in display.ax_.get_legend().get_texts()]
    ['Kaplan-Meier', 'Fitted mixture', '95% band']
    """

    times: Array
    survival: Array
    band: tuple[Array, Array] | None = None
    level: float | None = None
    empirical: Empirical | None = None
    name: str | None = None
    xscale: str = "linear"
    discrete: bool = False

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        level: float | Literal["auto"] | None = "auto",
        name: str | None = None,
        times: ArrayLike | None = None,
        xscale: str = "auto",
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot the survival of a fitted mixture. Each call on the same axes takes a new colour.

        Parameters
        ----------
        estimator : fitted estimator, or a Pipeline or search that ends in one
            The mixture.
        X : array-like of shape (n_samples, n_features), default=None
            Covariates; or the target, if there are none. The curve is the average of the rows'
            curves. None draws ``distribution_``.
        y : target of shape (n_samples,), default=None
            Lifetimes to compare the fit with.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies.
        level : float, "auto" or None, default="auto"
            The pointwise coverage of the band; None draws none. "auto" is 0.95, but None for
            the semiparametric estimators, whose band costs ``n_resamples`` refits.
        name : str, default=None
            The curve's name in the legend.
        times : array-like of shape (n_times,), default=None
            Where to evaluate the fit. None spans the data.
        xscale : {"auto", "linear", "log"}, default="auto"
            "auto" is logarithmic if a quarter of the failures fall in the first 2.5% of the axis.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : SurvivalDisplay
        """
        scene = Scene.read(estimator, X, y, sample_weight)
        if level == "auto":
            level = None if scene.fitted.refits_for_limits else 0.95
        if xscale == "auto" and ax is not None and _count_curves(ax):
            xscale = ax.get_xscale()
        grid, xscale = scene.grid(times, xscale)
        return cls(
            times=grid,
            survival=scene.population.sf(grid),
            band=None if level is None else _band(scene, grid, level),
            level=level,
            empirical=scene.empirical,
            name=name,
            xscale=xscale,
            discrete=scene.discrete,
        ).plot(ax)

    def _draw(self, ax: "Axes") -> None:
        earlier = _count_curves(ax)
        style = series_style(earlier)
        limits = ax.get_xlim() if earlier and ax.get_xscale() == self.xscale else ()
        if self.empirical is not None:
            self._draw_empirical(ax, self.empirical, style["color"] if self.name else "black")
        ax.plot(
            self.times,
            self.survival,
            drawstyle="steps-post" if self.discrete else "default",
            linewidth=2,
            label=self.name or "Fitted mixture",
            gid=_CURVE_ID,
            **style,
        )
        if self.band is not None:
            label = None if earlier or self.level is None else f"{100 * self.level:g}% band"
            ax.fill_between(
                self.times,
                *self.band,
                step="post" if self.discrete else None,
                color=style["color"],
                alpha=0.2,
                lw=0,
                label=label,
            )
        set_time_axis(ax, np.sort([*limits, *self.times[[0, -1]]]), self.xscale, self.discrete)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.set_ylabel("Survival probability")

    def _draw_empirical(self, ax: "Axes", curve: Empirical, colour: str) -> None:
        """Draw the part within the axis, so that the rest does not stretch the other axis."""
        times = np.clip(curve.times, self.times[0] - self.discrete, self.times[-1])
        survival = np.where(times == curve.times, curve.survival, curve.at(times))
        label = None if curve.name in ax.get_legend_handles_labels()[1] else curve.name
        ax.plot(times, survival, color=colour, linewidth=0.9, zorder=3, label=label)


def _count_curves(ax: "Axes") -> int:
    return sum(line.get_gid() == _CURVE_ID for line in ax.lines)


def _band(scene: Scene, times: Array, level: float) -> tuple[Array, Array]:
    """Return the limits of `inference.survival_band`, for the average of the rows' curves."""
    if scene.covariates is None:
        _, lower, upper = survival_band(scene.estimator, times, level=level)
        return lower[0], upper[0]
    covariates, frequency = scene.few_rows(_N_ROWS_FOR_BAND)
    pool = partial(pooled, frequency=frequency)
    return band_of_average(scene.estimator, times, level, scene.population, covariates, pool)[1:]
