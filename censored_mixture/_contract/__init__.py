"""The methods that every estimator shares, written once."""

from censored_mixture._contract.estimator import BaseMixture

__all__ = ["BaseMixture"]
