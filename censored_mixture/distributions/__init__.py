"""Fitted lifetimes as distributions with SciPy's methods."""

from censored_mixture.distributions._distribution import Distribution
from censored_mixture.distributions._mixture import Mixture
from censored_mixture.distributions._parametric import FailsAtZero as FailsAtZero
from censored_mixture.distributions._parametric import NeverFails as NeverFails
from censored_mixture.distributions._parametric import distribution_of as distribution_of

# The other names imported here are for the rest of the package, and are not public.
__all__ = ["Distribution", "Mixture"]
