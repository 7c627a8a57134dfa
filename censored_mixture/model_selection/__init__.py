"""Are there groups, and how many: criteria, a test, and splitters for scikit-learn's searches."""

from censored_mixture.model_selection._likelihood_ratio import (
    LikelihoodRatioResult,
    likelihood_ratio_test,
)
from censored_mixture.model_selection._membership import cross_val_membership
from censored_mixture.model_selection._select import SIGN_OF_BETTER as SIGN_OF_BETTER
from censored_mixture.model_selection._select import Selection, select_n_components
from censored_mixture.model_selection._split import FullData, StratifiedSurvivalKFold

__all__ = [
    "FullData",
    "LikelihoodRatioResult",
    "Selection",
    "StratifiedSurvivalKFold",
    "cross_val_membership",
    "likelihood_ratio_test",
    "select_n_components",
]
