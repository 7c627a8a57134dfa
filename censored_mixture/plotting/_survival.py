"""The fitted survival curve and its band, over the nonparametric one."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from censored_mixture._checks import check_flag
from censored_mixture._numerics import Array
from censored_mixture.plotting._axes import number, set_ticks, set_time_axis, span_in_use
from censored_mixture.plotting._display import BAND, Display, band_label, draw_band, series_style
from censored_mixture.plotting._empirical import Empirical
from censored_mixture.plotting._groups import RiskSet, add_risk_row, align_risk_rows, split
from censored_mixture.plotting._legend import add_key, literal
from censored_mixture.plotting._scene import Level, Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVE_ID = "fitted survival"
# More censoring marks than this on one curve merge into a smear.
_MAX_MARKS = 500
_THIN: dict[str, Any] = {"linewidth": 0.9, "zorder": 3}
_MARKS: dict[str, Any] = {"linestyle": "none", "marker": "|", "markersize": 5, "mew": 0.7}


@dataclass(eq=False, repr=False, kw_only=True)
class SurvivalDisplay(Display):
    """The fitted survival curve with its band, over a nonparametric one; for all, or by group.

    Build it with `from_estimator`.

    Attributes
    ----------
    times, survival : ndarray of shape (n_times,)
        The fitted curve.
    band : (ndarray, ndarray) or None
        Its pointwise lower and upper limits.
    empirical : (times, survival, name) or None
        The corners of the nonparametric curve.
    note : str or None
        Why there is no such curve, though data were given.
    censored : ndarray or None
        The times at which censoring is marked.
    at_risk : object or None
        Its ``at(time)`` is the number at risk just before a time.
    groups : dict of SurvivalDisplay, or None
        All of the above for each group, which are then drawn in place of the whole.
    ax_, figure_ : matplotlib Axes and Figure
        Where it was last drawn.

    Examples
    --------
    >>> from censored_mixture import CensoredMixture
    >>> from censored_mixture.datasets import make_two_weibulls
    >>> y = make_two_weibulls(300, random_state=0).target
    >>> display = SurvivalDisplay.from_estimator(CensoredMixture().fit(y), y)
    >>> [text.get_text() for text in display.ax_.get_legend().get_texts()]
    ['Kaplan-Meier', 'Fitted mixture', '95% band', 'Censored']
    """

    times: Array
    survival: Array
    band: tuple[Array, Array] | None = None
    level: float | None = None
    empirical: Empirical | None = None
    name: str | None = None
    xscale: str = "linear"
    discrete: bool = False
    model_name: str = "mixture"
    note: str | None = None
    censored: Array | None = None
    at_risk: RiskSet | None = None
    n_units: float | None = None
    groups: "dict[Any, SurvivalDisplay] | None" = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        groups: Any = None,
        level: Level = "auto",
        censor_marks: bool | Literal["auto"] = "auto",
        at_risk: bool | Literal["auto"] = "auto",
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
        groups : str or array-like of shape (n_samples,), default=None
            The name of a column of ``X``, or a label for each row: one curve for each group. If
            the fit is the same for them all, it is drawn once, over each group's data.
        level : float, "auto" or None, default="auto"
            The pointwise coverage of the band; None draws none. "auto" is 0.95, but None for
            the semiparametric estimators, whose band costs ``n_resamples`` refits.
        censor_marks : bool or "auto", default="auto"
            Whether to mark the censoring times. "auto" does unless a curve has over 500 such rows.
        at_risk : bool or "auto", default="auto"
            Whether to give the numbers at risk under the axis. "auto" does with ``groups``.
        name : str, default=None
            The curve's name in the legend.
        times : array-like of shape (n_times,), default=None
            Where to evaluate the fit. None spans the data.
        xscale : {"auto", "linear", "log"}, default="auto"
            "auto" is logarithmic if a quarter of the fit's failures fall in the first 2.5% of the
            axis. It keeps the scale of axes that are drawn on already.
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.

        Returns
        -------
        display : SurvivalDisplay
        """
        for option, value in {"censor_marks": censor_marks, "at_risk": at_risk}.items():
            if not (isinstance(value, str) and value == "auto"):
                check_flag(option, value)
        scene = Scene.read(estimator, X, y, sample_weight)
        parts = {} if groups is None else split(scene, groups, X)
        level = scene.level(level)
        grid, xscale = scene.grid(times, xscale, ax)
        if censor_marks == "auto":
            shown = [part for _, part in parts.values()] or [scene]
            censor_marks = all(len(_censoring_times(part)) <= _MAX_MARKS for part in shown)
        if at_risk == "auto":
            at_risk = bool(parts)
        elif at_risk and scene.target is None:
            raise ValueError("at_risk=True needs the lifetimes y, to count those at risk.")

        def of(part: Scene, name: str | None, band: Any = None) -> Any:
            return cls(
                times=grid,
                survival=part.population.sf(grid),
                band=band or (None if level is None else part.band(grid, level)),
                level=level,
                empirical=part.empirical,
                name=name,
                xscale=xscale,
                discrete=part.discrete,
                model_name=part.model_name,
                note=part.note,
                censored=np.unique(_censoring_times(part))
                if censor_marks and part.empirical
                else None,
                at_risk=RiskSet.of(part) if at_risk else None,
                n_units=None if part.target is None else float(part.n_units.sum()),
            )

        display = of(scene, name)
        if parts:
            band = display.band if scene.covariates is None else None
            prefix = "" if name is None else f"{name}, "
            display.groups = {
                label: of(part, prefix + text, band) for label, (text, part) in parts.items()
            }
        return display.plot(ax)

    def _draw(self, ax: "Axes") -> None:
        kept, earlier = span_in_use(ax, self.xscale), _count_curves(ax)
        set_time_axis(ax, self.times, self.xscale, self.discrete, kept)
        parts = list((self.groups or {}).values())
        if len(parts) > 1 and all(np.array_equal(p.survival, parts[0].survival) for p in parts):
            replace(self, name=None)._draw_fit(ax, {"color": "black"})
            for k, part in enumerate(parts):
                style = series_style(earlier + k)
                part._draw_data(ax, style["color"], linewidth=1.4, label=part._title, gid=_CURVE_ID)
        else:
            for k, part in enumerate(parts or [self]):
                style = series_style(earlier + k)
                if part.name is None and not earlier:
                    part._draw_data(ax, "black", label=part.empirical and part.empirical.name)
                else:
                    part._draw_data(ax, style["color"])
                part._draw_fit(ax, style | {"gid": _CURVE_ID}, part._title if parts else None)
        align_risk_rows(ax)
        set_ticks(ax.yaxis)
        ax.set_ylabel("Survival probability")

    @property
    def _title(self) -> str:
        size = "" if self.n_units is None else f" (n = {number(round(self.n_units))})"
        return literal(self.name) + size

    def _draw_fit(self, ax: "Axes", style: dict[str, Any], label: str | None = None) -> None:
        fitted, is_named = f"Fitted {self.model_name}", self.name is not None
        ax.plot(
            self.times,
            self.survival,
            drawstyle="steps-post" if self.discrete else "default",
            linewidth=2,
            label=label or (literal(self.name) if is_named else fitted),
            **style,
        )
        if is_named and self.empirical is not None:
            add_key(ax, "Fit", linewidth=2)
        if self.band is not None:
            key, step = band_label(self.level), "post" if self.discrete else None
            is_own = not is_named and key not in ax.get_legend_handles_labels()[1]
            look = {"color": style["color"], "step": step, "label": key if is_own else None}
            draw_band(ax, self.times, self.band, **look)
            if key:
                add_key(ax, key, band=True, **BAND)

    def _draw_data(self, ax: "Axes", colour: str, **style: Any) -> None:
        if self.at_risk is not None:
            add_risk_row(ax, self.at_risk, self.name and literal(self.name), colour)
        if self.note:
            add_key(ax, self.note)
        if (curve := self.empirical) is None:
            return
        low, high = self.times[0] - self.discrete, self.times[-1]
        ax.plot(*curve.clipped(low, high), color=colour, **_THIN | style)
        add_key(ax, curve.name, **_THIN)
        if self.censored is not None:
            times = self.censored[(self.censored >= low) & (self.censored <= high)]
            if len(times):
                ax.plot(times, curve.at(times), color=colour, **_MARKS)
                add_key(ax, "Censored", **_MARKS)


def _count_curves(ax: "Axes") -> int:
    return sum(line.get_gid() == _CURVE_ID for line in ax.lines)


def _censoring_times(scene: Scene) -> Array:
    target = scene.target
    return np.empty(0) if target is None else target.lower[~target.failed]
