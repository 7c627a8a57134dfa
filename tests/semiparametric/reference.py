"""The papers' formulas, written out slowly."""

import numpy as np
from lifelines import KaplanMeierFitter
from scipy import optimize, stats


def kernel(name, x, centres, bandwidth):
    """Return the kernel of each centre (columns) at each x (rows)."""
    distance = x[:, None] - centres
    if name == "gaussian":
        return stats.norm.pdf(distance, scale=bandwidth)
    left = np.minimum(centres, bandwidth) if name == "adaptive" else bandwidth
    height = 1 - np.where(distance < 0, -distance / left, distance / bandwidth)
    return np.maximum(height, 0) * 2 / (left + bandwidth)


def product_limit(time, event):
    """Return untied times in order, the hazard at each, and Kaplan-Meier's curve."""
    order = np.argsort(time)
    hazard = event[order] / np.arange(len(time), 0, -1)
    steps = np.r_[1.0, np.cumprod(1 - hazard)]
    return time[order], hazard, lambda x: steps[np.searchsorted(time[order], x, side="right")]


def moment_scaling(time, event, is_short):
    """Bordes and Chauveau's (19)."""

    def area(rows):
        ordered, _, survival = product_limit(time[rows], event[rows])
        edges = np.r_[0.0, ordered]
        return np.diff(edges) @ survival(edges[:-1])

    return area(is_short) / area(~is_short)


def moment_likelihoods(time, event, is_short, scaling, name, bandwidth):
    """Each row's likelihood in each component: their (16), (17), (20) and (21), or (15)."""
    pooled, jumps, survival = product_limit(np.where(is_short, time, scaling * time), event)

    def likelihood(factor):
        kernels = kernel(name, factor * time, pooled, bandwidth)
        if event.all():
            return factor * kernels.mean(axis=1)
        return np.where(event, factor * (kernels @ jumps), 1.0) * survival(factor * time)

    return np.array([likelihood(1.0), likelihood(scaling)])


def moment_chain(time, event, is_short, bandwidth, n_iter, generator):
    """Return the mean weight and scaling of the chain of their section 3.2."""
    iterates = []
    for _ in range(n_iter):
        weight, scaling = is_short.mean(), moment_scaling(time, event, is_short)
        iterates.append((weight, scaling))
        short, long = moment_likelihoods(time, event, is_short, scaling, "adaptive", bandwidth)
        short, long = weight * short + 1e-300, (1 - weight) * long + 1e-300
        is_short = generator.random(len(time)) < short / (short + long)
    return np.mean(iterates, axis=0)


def escapes_censoring(y, times):
    """Return Kaplan-Meier's chance that censoring comes after each of some untied times."""
    return KaplanMeierFitter().fit(y["time"], ~y["event"]).predict(times).to_numpy()


def tilted_maximum(probability, y, method, *, free_tail=False, degree=1, log_time=False):
    """Maximise one of Hu, Qin and Follmann's likelihoods by SLSQP, under their constraints.

    Returns the maximum, the tilt's slopes, and both components' masses at the failure times.
    """
    time, event = y["time"], y["event"]
    support = np.unique(time[event])
    values = np.log(support) if log_time else support
    unit = np.abs(values).max() ** np.arange(degree + 1)
    powers = values[:, None] ** np.arange(degree + 1) / unit
    cover = np.where(event[:, None], time[:, None] == support, time[:, None] < support)
    weight = event * 1.0
    if method == "full":
        weight = cover.any(axis=1) + free_tail > 0
    elif method == "weighted":
        weight[event] /= escapes_censoring(y, time[event])

    def unpack(x):
        log_masses, tilt, tails, (log_theta,) = np.split(x, [len(support), -3, -1])
        masses = np.exp([log_masses, log_masses + powers @ tilt])
        return masses, tilt[1:] / unit[1:], tails * free_tail, log_theta * (method == "conditional")

    def loss(x):
        masses, _, tails, log_theta = unpack(x)
        first, second = masses @ cover.T + np.outer(tails, ~event)
        odds = (1 - probability) * np.exp(log_theta)
        likelihood = (odds * first + probability * second) / (odds + probability)
        return -(weight @ np.log(np.maximum(likelihood, 1e-300))) / len(time)

    def excess(x):
        masses, _, tails, _ = unpack(x)
        return masses.sum(axis=1) + tails - 1

    n_free = len(support) + degree + 1
    start = np.r_[np.full(len(support), -np.log(len(support))), np.zeros(degree + 1), 0.1, 0.1, 0]
    result = optimize.minimize(
        loss,
        start,
        method="SLSQP",
        bounds=[(-50, 50)] * n_free + [(0, 1), (0, 1), (-10, 10)],
        constraints={"type": "eq", "fun": excess},
        options={"ftol": 1e-13, "maxiter": 500},
    )
    assert result.success, result.message
    masses, slopes, _, _ = unpack(result.x)
    return -result.fun * len(time), slopes, masses
