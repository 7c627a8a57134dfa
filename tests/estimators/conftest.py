import warnings

import pytest
from sklearn.base import clone

from censored_mixture.exceptions import ConvergenceWarning, IdentifiabilityWarning


@pytest.fixture
def model(request):
    """A fresh estimator. One data set cannot suit every model, so misfits may warn."""
    warnings.simplefilter("ignore", IdentifiabilityWarning)
    warnings.simplefilter("ignore", ConvergenceWarning)
    return clone(request.param)
