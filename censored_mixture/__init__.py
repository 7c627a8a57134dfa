"""scikit-learn estimators for mixtures of censored lifetimes."""

from censored_mixture.parametric import (
    CensoredMixture,
    CompetingRisks,
    EarlyFailureLognormal,
    EMCensoredExponential,
    StochasticEMWeibull,
)
from censored_mixture.semiparametric import ScaleMixtureStEM, TiltedMixtureEL
from censored_mixture.target import make_interval_target, make_target
from censored_mixture.variational import (
    VBCM,
    ExponentialFamily,
    VBCMExponential,
    VBCMGaussian,
    VBCMPoisson,
)

__version__ = "0.1.0"

__all__ = [
    "VBCM",
    "CensoredMixture",
    "CompetingRisks",
    "EMCensoredExponential",
    "EarlyFailureLognormal",
    "ExponentialFamily",
    "ScaleMixtureStEM",
    "StochasticEMWeibull",
    "TiltedMixtureEL",
    "VBCMExponential",
    "VBCMGaussian",
    "VBCMPoisson",
    "make_interval_target",
    "make_target",
]
