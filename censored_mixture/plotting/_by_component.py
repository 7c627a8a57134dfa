"""What the displays with a curve for each component share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from censored_mixture._numerics import Array
from censored_mixture.plotting._axes import set_time_axis, span_in_use
from censored_mixture.plotting._display import Display, draw_curve, series_style
from censored_mixture.plotting._legend import add_key
from censored_mixture.plotting._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False, kw_only=True)
class ComponentDisplay(Display):
    """A function of time for each component. Subclasses give ``_compute`` and ``_draw_parts``."""

    times: Array
    labels: list[str]
    xscale: str = "linear"
    discrete: bool = False
    model_name: str = "mixture"
    note: str | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any = None,
        y: Any = None,
        *,
        sample_weight: Any = None,
        times: ArrayLike | None = None,
        xscale: str = "auto",
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot a fitted mixture. The arguments are those of `SurvivalDisplay.from_estimator`."""
        scene = Scene.read(estimator, X, y, sample_weight)
        return cls._of(scene, times, xscale, ax)

    @classmethod
    def _of(cls, scene: Scene, times: Any, xscale: str, ax: "Axes | None", **options: Any) -> Self:
        grid, xscale = scene.grid(times, xscale, ax)
        fields = {"note": scene.note} | cls._compute(scene, grid, xscale, **options)
        return cls(
            times=grid,
            labels=scene.labels,
            xscale=xscale,
            discrete=scene.discrete,
            model_name=scene.model_name,
            **fields,
        ).plot(ax)

    @staticmethod
    @abstractmethod
    def _compute(scene: Scene, times: Array, xscale: str) -> dict[str, Any]:
        """Return the subclass's own fields."""

    @abstractmethod
    def _draw_parts(self, ax: "Axes") -> None: ...

    def _draw(self, ax: "Axes") -> None:
        kept = span_in_use(ax, self.xscale)
        set_time_axis(ax, self.times, self.xscale, self.discrete, kept)
        self._draw_parts(ax)
        if self.note:
            add_key(ax, self.note)

    def _draw_curves(self, ax: "Axes", total: Array, parts: Array) -> None:
        """Draw the whole and its components; one with no curve, as a cure, is only listed."""
        name = "All causes" if self.model_name == "competing risks" else self.model_name
        label = name[0].upper() + name[1:]
        draw_curve(ax, self.times, total, self.discrete, color="black", lw=2.5, label=label)
        for k, (part, label) in enumerate(zip(parts, self.labels, strict=True)):
            if len(parts) > 1 and np.any(part > 0):
                draw_curve(ax, self.times, part, self.discrete, label=label, **series_style(k))
            elif len(parts) > 1:
                add_key(ax, label)

    def _draw_bars(self, ax: "Axes", edges: Array, heights: Array) -> None:
        ax.stairs(heights, edges, fill=True, color="0.85", label="Data")
