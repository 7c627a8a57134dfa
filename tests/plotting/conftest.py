import matplotlib.pyplot as plt
import pytest

from censored_mixture import CensoredMixture
from censored_mixture.datasets import make_two_weibulls

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def y():
    return make_two_weibulls(300, random_state=0).target


@pytest.fixture(scope="session")
def model(y):
    return CensoredMixture().fit(y)


@pytest.fixture
def drawn():
    """Return a function that gives the coordinates of the line with a label."""

    def coordinates(display, label):
        (line,) = [line for line in display.ax_.lines if line.get_label().startswith(label)]
        return line.get_xydata().T

    return coordinates
