"""Draw the README's figure: ``python -m benchmarks.readme_figure``."""

from pathlib import Path

from matplotlib.figure import Figure

from censored_mixture import CensoredMixture, datasets
from censored_mixture.plotting import DensityDisplay, SurvivalDisplay


def main() -> None:
    y = datasets.make_two_weibulls(1000, random_state=0).target
    model = CensoredMixture().fit(y)
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    SurvivalDisplay.from_estimator(model, y, ax=left)
    DensityDisplay.from_estimator(model, y, ax=right)
    path = Path(__file__).parents[1] / "docs" / "figure.png"
    figure.savefig(path, dpi=110, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main()
