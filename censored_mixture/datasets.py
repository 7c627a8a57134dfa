"""Real data sets that lifelines ships, and seeded simulations, the source papers' among them."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from censored_mixture._checks import MAX_VALUES, check_integer, check_number, check_option
from censored_mixture._numerics import Array, RandomState, as_generator
from censored_mixture.target import make_interval_target, make_target

__all__ = [
    "load_gbsg2",
    "load_lung",
    "load_rossi",
    "load_senators",
    "make_early_failures",
    "make_exponential_mixture",
    "make_field_returns",
    "make_gaussian_mixture",
    "make_poisson_mixture",
    "make_satellites",
    "make_scale_mixture",
    "make_three_exponentials",
    "make_tilted_mixture",
    "make_two_weibulls",
]

_DAYS_A_YEAR = 365.25


def load_lung(*, return_X_y: bool = False) -> Any:
    """Load the North Central Cancer Treatment Group's lung cancer data, through lifelines.

    Days until death of 228 patients, 63 of them censored (Loprinzi et al., 1994). Some
    covariates have missing values.

    Parameters
    ----------
    return_X_y : bool, default=False
        Return ``(data, target)`` in place of a Bunch.

    Returns
    -------
    dataset : Bunch
        ``data``, a DataFrame of covariates, and ``target``.

    Examples
    --------
    >>> X, y = load_lung(return_X_y=True)
    >>> X.shape, int(y["event"].sum())
    ((228, 8), 165)
    """
    from lifelines import datasets

    return _from_frame(datasets.load_lung(), "time", "status", return_X_y)


def load_rossi(*, return_X_y: bool = False) -> Any:
    """Load the recidivism data of Rossi, Berk and Lenihan (1980), through lifelines.

    Weeks until arrest of 432 released prisoners; the 318 who stayed free are all censored at
    week 52. Arguments and result are as in `load_lung`.
    """
    from lifelines import datasets

    return _from_frame(datasets.load_rossi(), "week", "arrest", return_X_y)


def load_gbsg2(*, return_X_y: bool = False) -> Any:
    """Load the German Breast Cancer Study Group's second trial, through lifelines.

    Days until recurrence or death of 686 women, 387 of them censored (Schumacher et al., 1994).
    ``horTh`` (hormone therapy), ``menostat`` and ``tgrade`` are text, and ``pnodes`` counts the
    positive lymph nodes. Arguments and result are as in `load_lung`.
    """
    from lifelines import datasets

    return _from_frame(datasets.load_gbsg2(), "time", "cens", return_X_y)


def load_senators(*, return_X_y: bool = False) -> Any:
    """Load the terms of Canada's senators until October 2013, through lifelines.

    Years in office of 930 senators, with the ``cause`` that ended each term: death, resignation
    or retirement. 99 were still serving; three who declined their seat are left out. The
    covariates are ``party``, ``province``, and the date ``appointed`` in years. Arguments and
    result are as in `load_lung`.

    Examples
    --------
    >>> X, y = load_senators(return_X_y=True)
    >>> X.shape, sorted(set(y["cause"][y["event"]]))
    ((930, 3), ['death', 'resignation', 'retirement'])
    """
    import pandas as pd
    from lifelines import datasets

    terms = datasets.load_canadian_senators().query("diff_days > 0").reset_index(drop=True)
    start = pd.to_datetime(terms["start_date"]).dt
    data = pd.DataFrame(
        {
            "party": terms["Political Affiliation at Appointment"],
            "province": terms["Province / Territory"],
            "appointed": start.year + (start.dayofyear - 1) / _DAYS_A_YEAR,
        }
    )
    years, cause = terms["diff_days"] / _DAYS_A_YEAR, terms["reason"].str.lower()
    target = make_target(years, terms["observed"], cause=cause)
    return (data, target) if return_X_y else Bunch(data=data, target=target)


def make_field_returns(n_samples: int = 18_000, *, random_state: RandomState = None) -> Bunch:
    """Simulate a warranty's records: 36 equal monthly shipments, and their returns by month.

    A share of 0.02 is defective, and Weibull with shape 0.8 and scale 1.5 months. The rest wear
    out, with shape 3 and scale 80.

    Parameters
    ----------
    n_samples : int, default=18000
        The number of units shipped.
    random_state : int, RandomState or Generator, default=None
        The seed.

    Returns
    -------
    dataset : Bunch
        ``data``, a DataFrame with the ``count`` of units ``returned`` in each ``month`` of
        service, or still working after it; the same rows as ``target`` and ``sample_weight``;
        and ``truth``.

    Examples
    --------
    >>> returns = make_field_returns(random_state=0)
    >>> list(returns.data), int(returns.sample_weight.sum())
    (['month', 'returned', 'count'], 18000)
    """
    import pandas as pd

    truth = {"weights": [0.02, 0.98], "shape": [0.8, 3.0], "scale": [1.5, 80.0]}
    rng, _, of = _draw_components(n_samples, truth, random_state)
    month, age = np.ceil(of["scale"] * rng.weibull(of["shape"])), 36 - np.arange(n_samples) % 36
    units = pd.DataFrame({"month": np.minimum(month, age).astype(int), "returned": month <= age})
    data = units.value_counts(sort=False).reset_index()
    target = make_target(data["month"], data["returned"], resolution=1, rounding="up")
    return Bunch(data=data, target=target, sample_weight=data["count"].to_numpy(), truth=truth)


def make_satellites(n_samples: int = 1400, *, random_state: RandomState = None) -> Bunch:
    """Simulate satellite lifetimes: a narrow wear-out Weibull inside a broad one.

    Bordes and Chauveau's Table 1: weights 0.05 and 0.95, shapes 7 and 0.45, scales 9 and 4100
    years. Exponential censoring with mean 8500 hides 32% of the failures.

    Parameters
    ----------
    n_samples : int, default=1400
        The number of units.
    random_state : int, RandomState or Generator, default=None
        The seed.

    Returns
    -------
    dataset : Bunch
        ``target``; each unit's true ``component`` and uncensored ``lifetime``; and ``truth``,
        the true parameters. Components are in the order that the estimators use.

    Examples
    --------
    >>> satellites = make_satellites(random_state=0)
    >>> satellites.truth["shape"], satellites.target.shape
    ([7.0, 0.45], (1400,))
    """
    truth = {"weights": [0.05, 0.95], "shape": [7.0, 0.45], "scale": [9.0, 4100.0]}
    rng, component, of = _draw_components(n_samples, truth, random_state)
    lifetime = of["scale"] * rng.weibull(of["shape"])
    return _right_censored(lifetime, rng.exponential(8500, n_samples), component, truth)


def make_two_weibulls(n_samples: int = 1000, *, random_state: RandomState = None) -> Bunch:
    """Simulate early failures and wear-out; see `make_satellites` for arguments and result.

    Weights 0.3 and 0.7, shapes 0.8 and 4, scales 100 and 1000, censoring uniform on (0, 3000).
    """
    truth = {"weights": [0.3, 0.7], "shape": [0.8, 4.0], "scale": [100.0, 1000.0]}
    rng, component, of = _draw_components(n_samples, truth, random_state)
    lifetime = of["scale"] * rng.weibull(of["shape"])
    return _right_censored(lifetime, rng.uniform(0, 3000, n_samples), component, truth)


def make_three_exponentials(n_samples: int = 500, *, random_state: RandomState = None) -> Bunch:
    """Simulate Bordes and Chauveau's three exponentials; see `make_satellites`.

    Weights 0.2, 0.3 and 0.5, rates 4, 1 and 0.02, censoring uniform on (0, 150).
    """
    truth = {"weights": [0.2, 0.3, 0.5], "rate": [4.0, 1.0, 0.02]}
    rng, component, of = _draw_components(n_samples, truth, random_state)
    lifetime = rng.exponential(1 / of["rate"])
    return _right_censored(lifetime, rng.uniform(0, 150, n_samples), component, truth)


def make_scale_mixture(
    n_samples: int = 500,
    *,
    scaling: float = 0.1,
    baseline: str = "lognormal",
    censoring: tuple[float, float] | None = (20.0, 1300.0),
    random_state: RandomState = None,
) -> Bunch:
    """Simulate Bordes and Chauveau's scale mixture; see `make_satellites`.

    A share of 0.4 has the baseline lifetime, whose logarithm has mean 3 and standard deviation
    0.5. The rest live ``1 / scaling`` times as long.

    Parameters
    ----------
    scaling : float, default=0.1
        The short life divided by the long one.
    baseline : {"lognormal", "loglogistic"}, default="lognormal"
        The shape of both lifetimes.
    censoring : (float, float) or None, default=(20, 1300)
        The range of the uniform censoring times; the default hides 10% of the failures.
    """
    check_number("scaling", scaling, 0, strict=True)
    check_option("baseline", baseline, ("lognormal", "loglogistic"))
    truth = {"weights": [0.4, 0.6], "mu": [3.0, 3.0 - float(np.log(scaling))], "sigma": [0.5, 0.5]}
    rng, component, of = _draw_components(n_samples, truth, random_state)
    if baseline == "lognormal":
        lifetime = rng.lognormal(of["mu"], of["sigma"])
    else:
        lifetime = np.exp(rng.logistic(of["mu"], of["sigma"] * np.sqrt(3) / np.pi))
    limit = np.inf if censoring is None else rng.uniform(*censoring, n_samples)
    return _right_censored(lifetime, limit, component, truth | {"scaling": scaling})


def make_early_failures(
    n_samples: int = 500, *, cutoff: float = 2.5, random_state: RandomState = None
) -> Bunch:
    """Simulate uncensored early failures beside lognormal wear-out; see `make_satellites`.

    A share of 0.05 fails uniformly before ``cutoff``, and the rest are lognormal with mu 5.1
    and sigma 0.2. The paper's cutoffs are 2.5 and 150.2.
    """
    check_number("cutoff", cutoff, 0, strict=True)
    truth: dict[str, Any] = {"weights": [0.05, 0.95]}
    rng, component, _ = _draw_components(n_samples, truth, random_state)
    early, worn = rng.uniform(0, cutoff, n_samples), rng.lognormal(5.1, 0.2, n_samples)
    truth |= {"cutoff": cutoff, "mu": 5.1, "sigma": 0.2}
    return _right_censored(np.where(component == 0, early, worn), np.inf, component, truth)


def make_tilted_mixture(
    n_samples: int = 1600,
    *,
    censoring_mean: float | None = 30.0,
    follow_up: float | None = None,
    random_state: RandomState = None,
) -> Bunch:
    """Simulate Hu, Qin and Follmann's trial arm; see `make_satellites`.

    Each unit belongs to component 1 with a known probability, uniform on (0, 1) and returned as
    the one column of ``data``. Lifetimes are exponential with mean 10 in component 0 and 5 in
    component 1: a tilt with intercept log 2 and slope -0.1.

    Parameters
    ----------
    censoring_mean : float or None, default=30
        The mean of the exponential censoring times; the paper uses 30 and 8.
    follow_up : float or None, default=None
        A time at which every survivor is censored; the paper's Table 3 uses 5 alone.
    """
    check_integer("n_samples", n_samples, 1, MAX_VALUES)
    rng = as_generator(random_state)
    probability = rng.uniform(size=n_samples)
    component = (rng.uniform(size=n_samples) < probability).astype(np.intp)
    lifetime = rng.exponential(np.where(component == 1, 5.0, 10.0))
    limit = np.full(n_samples, np.inf if follow_up is None else follow_up)
    if censoring_mean is not None:
        limit = np.minimum(limit, rng.exponential(censoring_mean, n_samples))
    truth = {"rate": [0.1, 0.2], "intercept": float(np.log(2)), "coef": [-0.1]}
    return Bunch(data=probability[:, None], **_right_censored(lifetime, limit, component, truth))


def make_gaussian_mixture(n_samples: int = 100, *, random_state: RandomState = None) -> Bunch:
    """Simulate the variational paper's "gmm" setting; see `make_satellites`.

    Equal shares of unit normals at -3 and 3, censored below -4 and above 4.
    """
    truth = {"weights": [0.5, 0.5], "mu": [-3.0, 3.0], "sigma": [1.0, 1.0]}
    rng, component, of = _draw_components(n_samples, truth, random_state)
    value = rng.normal(of["mu"], of["sigma"])
    lower = np.where(value < -4, -np.inf, np.minimum(value, 4))
    upper = np.where(value > 4, np.inf, np.maximum(value, -4))
    target = make_interval_target(lower, upper)
    return Bunch(target=target, component=component, lifetime=value, truth=truth)


def make_exponential_mixture(n_samples: int = 100, *, random_state: RandomState = None) -> Bunch:
    """Simulate the variational paper's "emm" setting; see `make_satellites`.

    Equal shares of exponentials with rates 3 and 0.3, censored above 4.
    """
    truth = {"weights": [0.5, 0.5], "rate": [3.0, 0.3]}
    rng, component, of = _draw_components(n_samples, truth, random_state)
    return _right_censored(rng.exponential(1 / of["rate"]), 4.0, component, truth)


def make_poisson_mixture(n_samples: int = 100, *, random_state: RandomState = None) -> Bunch:
    """Simulate the variational paper's "pmm" setting; see `make_satellites`.

    Equal shares of Poisson counts with rates 1 and 5; counts above 6 are censored at 6.
    """
    truth = {"weights": [0.5, 0.5], "rate": [1.0, 5.0]}
    rng, component, of = _draw_components(n_samples, truth, random_state)
    return _right_censored(rng.poisson(of["rate"]).astype(float), 6.0, component, truth)


def _from_frame(frame: Any, time: str, event: str, return_X_y: bool) -> Any:
    data, target = frame.drop(columns=[time, event]), make_target(frame[time], frame[event])
    return (data, target) if return_X_y else Bunch(data=data, target=target)


def _draw_components(
    n_samples: int, truth: dict[str, Any], random_state: RandomState
) -> tuple[np.random.Generator, Array, dict[str, Array]]:
    """Return a generator, each unit's component, and that component's parameters."""
    check_integer("n_samples", n_samples, 1, MAX_VALUES)
    rng = as_generator(random_state)
    component = rng.choice(len(truth["weights"]), size=n_samples, p=truth["weights"])
    return rng, component, {name: np.take(values, component) for name, values in truth.items()}


def _right_censored(
    lifetime: Array, limit: Array | float, component: Array, truth: dict[str, Any]
) -> Bunch:
    target = make_target(np.minimum(lifetime, limit), lifetime <= limit)
    return Bunch(target=target, component=component, lifetime=lifetime, truth=truth)
