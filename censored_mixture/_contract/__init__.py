"""The methods that every estimator shares, written once."""

from censored_mixture._contract.estimator import BaseMixture
from censored_mixture._contract.fitted import Fitted

__all__ = ["BaseMixture", "Fitted"]
