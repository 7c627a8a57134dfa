"""What the displays with a curve for each component share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from censored_mixture._numerics import Array
from censored_mixture.plotting._display import Display, draw_curve, series_style
from censored_mixture.plotting._scene import Scene

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(eq=False, repr=False, kw_only=True)
class ComponentDisplay(Display):
    """A function of time for each component. Subclasses give ``_compute`` and ``_draw``."""

    times: Array
    labels: list[str]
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
        times: ArrayLike | None = None,
        xscale: str = "auto",
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot a fitted mixture. The arguments are those of `SurvivalDisplay.from_estimator`."""
        scene = Scene.read(estimator, X, y, sample_weight)
        grid, xscale = scene.grid(times, xscale)
        own = cls._compute(scene, grid, xscale)
        display = cls(
            times=grid, labels=scene.labels, xscale=xscale, discrete=scene.discrete, **own
        )
        return display.plot(ax)

    @staticmethod
    @abstractmethod
    def _compute(scene: Scene, times: Array, xscale: str) -> dict[str, Any]:
        """Return the subclass's own fields."""

    def _draw_curves(self, ax: "Axes", total: Array, parts: Array) -> None:
        """Draw the mixture's curve, and those of its components that are not zero throughout."""
        draw_curve(ax, self.times, total, self.discrete, color="black", lw=2.5, label="Mixture")
        for k, (part, label) in enumerate(zip(parts, self.labels, strict=True)):
            if len(parts) > 1 and (part > 0).any():
                draw_curve(ax, self.times, part, self.discrete, label=label, **series_style(k))

    def _draw_bars(self, ax: "Axes", edges: Array, heights: Array) -> None:
        ax.stairs(heights, edges, fill=True, color="0.85", label="Data")
