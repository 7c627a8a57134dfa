"""The warnings that a fit can give, as classes that can be filtered one by one."""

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
