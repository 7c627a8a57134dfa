"""Fitted lifetimes as distributions with SciPy's methods."""

from censored_mixture.distributions._distribution import Distribution
from censored_mixture.distributions._mixture import Mixture

__all__ = ["Distribution", "Mixture"]
