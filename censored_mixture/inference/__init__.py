"""How sure a fit is: bands for curves, intervals for quantiles, and the bootstrap."""

from censored_mixture.inference._bands import Interval, quantile_interval, survival_band
from censored_mixture.inference._bands import band_of_average as band_of_average
from censored_mixture.inference._bootstrap import BootstrapResult, bootstrap
from censored_mixture.inference._sandwich import sandwich

__all__ = [
    "BootstrapResult",
    "Interval",
    "bootstrap",
    "quantile_interval",
    "sandwich",
    "survival_band",
]
