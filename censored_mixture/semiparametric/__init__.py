"""Mixtures of two components whose common shape is estimated, not assumed."""

from censored_mixture.semiparametric._scale_mixture import ScaleMixtureStEM
from censored_mixture.semiparametric._tilted_mixture import TiltedMixtureEL

__all__ = ["ScaleMixtureStEM", "TiltedMixtureEL"]
