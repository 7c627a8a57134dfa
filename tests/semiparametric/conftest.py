import warnings

import pytest

from censored_mixture.exceptions import CensoredMixtureWarning


@pytest.fixture(autouse=True)
def _no_unexpected_warnings():
    """A fit here warns only where a test says so."""
    warnings.simplefilter("error", CensoredMixtureWarning)


@pytest.fixture
def quiet(_no_unexpected_warnings):
    """For samples too small or too odd to be fitted without a warning."""
    warnings.simplefilter("ignore", CensoredMixtureWarning)
