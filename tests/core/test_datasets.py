import numpy as np
import pytest

from censored_mixture import datasets

GENERATORS = [getattr(datasets, name) for name in datasets.__all__ if name.startswith("make_")]


@pytest.mark.parametrize("make", GENERATORS)
def test_generators_are_seeded(make):
    first, again, other = (make(50, random_state=seed).target for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("make", "share"),
    [
        (datasets.make_satellites, 0.31),
        (datasets.make_three_exponentials, 0.16),
        (datasets.make_scale_mixture, 0.10),
        (datasets.make_tilted_mixture, 0.20),
    ],
)
def test_the_censored_share_is_the_papers(make, share):
    assert 1 - make(50_000, random_state=0).target["event"].mean() == pytest.approx(
        share, abs=0.015
    )


def test_real_data():
    X, y = datasets.load_rossi(return_X_y=True)
    assert X.shape == (432, 7)
    assert y["event"].sum() == 114
    assert set(y["time"][~y["event"]]) == {52}


def test_real_data_with_text_and_with_causes():
    X, y = datasets.load_gbsg2(return_X_y=True)
    assert (X.shape, y["event"].sum()) == ((686, 8), 299)
    X, y = datasets.load_senators(return_X_y=True)
    assert np.sum(y["cause"] == "death") == 494
    np.testing.assert_allclose((X["appointed"] + y["time"])[~y["event"]], 2013.75, atol=0.01)
