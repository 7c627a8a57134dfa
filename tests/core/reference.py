"""Slow, literal versions of the mathematics, on SciPy's distributions."""

import numpy as np
from scipy import stats

from censored_mixture import make_interval_target

SCIPY = {
    "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda shape, scale: stats.fisk(shape, scale=scale),
    "gamma": lambda shape, scale: stats.gamma(shape, scale=scale),
    "normal": lambda mu, sigma: stats.norm(mu, sigma),
    "poisson": lambda rate: stats.poisson(rate),
}
# Two separate members of each family.
EXAMPLES = {
    "weibull": [{"shape": 1.5, "scale": 3.0}, {"shape": 4.0, "scale": 20.0}],
    "exponential": [{"rate": 1.0}, {"rate": 0.05}],
    "lognormal": [{"mu": 1.0, "sigma": 0.5}, {"mu": 3.0, "sigma": 0.3}],
    "loglogistic": [{"shape": 4.0, "scale": 3.0}, {"shape": 6.0, "scale": 20.0}],
    "gamma": [{"shape": 2.5, "scale": 1.2}, {"shape": 12.0, "scale": 1.7}],
    "normal": [{"mu": 5.0, "sigma": 1.0}, {"mu": 20.0, "sigma": 4.0}],
    "poisson": [{"rate": 5.0}, {"rate": 20.0}],
}


def row_probabilities(distribution, y):
    lower, upper = y["lower"], y["upper"]
    density = getattr(distribution, "pdf", None) or distribution.pmf
    between = distribution.sf(lower) - np.where(np.isinf(upper), 0, distribution.sf(upper))
    return np.where(lower == upper, density(np.where(lower == upper, lower, 1)), between)


def log_likelihoods(weights, distributions, y):
    """Score an interval target; a distribution of None is the cure component."""
    entry = y["entry"] if "entry" in y.dtype.names else np.full(len(y), -np.inf)
    y = y.copy()
    y["lower"] = np.maximum(y["lower"], entry)
    seen = entered = 0
    for weight, distribution in zip(weights, distributions, strict=True):
        cured = distribution is None
        seen += weight * (np.isinf(y["upper"]) if cured else row_probabilities(distribution, y))
        entered += weight * (1 if cured else distribution.sf(entry))
    return np.log(seen / entered)


def mixed_sample(family, n_samples=300, seed=0, truncated=True):
    """Draw from the family's examples, with every kind of censoring and with entries."""
    rng = np.random.default_rng(seed)
    draws = [
        SCIPY[family](**params).rvs(n_samples, random_state=rng) for params in EXAMPLES[family]
    ]
    time = np.where(rng.random(n_samples) < 0.4, *draws).astype(float)
    kind, limit = rng.integers(5, size=n_samples), np.ceil(rng.uniform(1, 30, n_samples))
    lower, upper = time.copy(), time.copy()
    right, left = (kind == 0) & (time > limit), (kind == 1) & (time <= limit)
    lower[right], upper[right] = limit[right], np.inf
    lower[left], upper[left] = -np.inf, limit[left]
    upper[kind == 2] = 2 * np.ceil(time[kind == 2] / 2)
    lower[kind == 2] = upper[kind == 2] - 2
    lower[lower < 0] = -np.inf
    if not truncated:
        return make_interval_target(lower, upper)
    entry = np.where(kind == 3, rng.integers(1, 4, n_samples), -np.inf)
    seen = time > entry
    return make_interval_target(lower[seen], upper[seen], entry=entry[seen])
