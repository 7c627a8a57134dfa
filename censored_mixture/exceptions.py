"""The warnings that a fit can give, as classes that can be filtered one by one."""

import sys
import warnings
from pathlib import Path

from sklearn import exceptions

__all__ = [
    "CensoredMixtureWarning",
    "ConvergenceWarning",
    "DataWarning",
    "IdentifiabilityWarning",
]


class CensoredMixtureWarning(UserWarning):
    """Base class of every warning from this package."""


class ConvergenceWarning(CensoredMixtureWarning, exceptions.ConvergenceWarning):
    """The iteration stopped before it settled. Also scikit-learn's warning of that name."""


class IdentifiabilityWarning(CensoredMixtureWarning):
    """The data do not determine some part of the model."""


class DataWarning(CensoredMixtureWarning):
    """The data were read in a way that the user should know about."""


def _warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside this package."""
    package = str(Path(__file__).parent)
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def _named(components: list[int]) -> str:
    """Begin a sentence about some components."""
    listed = ", ".join(map(str, components))
    return f"Component {listed} is" if len(components) == 1 else f"Components {listed} are"
