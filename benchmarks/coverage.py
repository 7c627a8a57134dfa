"""How often 95% intervals hold the truth: parameters, the survival band and the B10 life.

Run as ``python -m benchmarks.coverage``; ``--scale`` multiplies the number of samples.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from benchmarks.markdown import as_markdown
from censored_mixture import CensoredMixture, datasets
from censored_mixture.inference import bootstrap, quantile_interval, survival_band

N_RESAMPLES = 199
SURVIVAL_LEVELS = (0.9, 0.5, 0.25)
QUANTITIES = [
    "weight[0]",
    *(f"{a}[{k}] or {b}[{k}]" for k in (0, 1) for a, b in [("mu", "shape"), ("sigma", "scale")]),
    *(f"survival at {level}" for level in SURVIVAL_LEVELS),
    "B10 life",
]


class Setting(NamedTuple):
    make: Callable[..., Any]
    n_units: int
    family: str
    n_wald: int
    n_bootstrap: int
    # Whether resamples start from the sample's fit, which is five times as fast as the search.
    restart_from_fit: bool = False


SETTINGS = {
    "lognormals": Setting(datasets.make_scale_mixture, 500, "lognormal", 1000, 0),
    "Weibulls": Setting(datasets.make_two_weibulls, 1000, "weibull", 1000, 300, True),
    "satellites": Setting(datasets.make_satellites, 1400, "weibull", 1000, 50),
}


def true_values(setting: Setting) -> tuple[pd.Series, list[float]]:
    """Return the truth by SciPy, and the times at which survival has its chosen levels."""
    truth = setting.make(1).truth
    if setting.family == "weibull":
        names, parts = ("shape", "scale"), stats.weibull_min(truth["shape"], scale=truth["scale"])
    else:
        names, parts = ("mu", "sigma"), stats.lognorm(truth["sigma"], scale=np.exp(truth["mu"]))
    times = [
        optimize.brentq(lambda t, s: parts.sf(t) @ truth["weights"] - s, 0, 1e6, args=(level,))
        for level in SURVIVAL_LEVELS
    ]
    parameters = [truth[name][k] for k in (0, 1) for name in names]
    values = [truth["weights"][0], *parameters, *SURVIVAL_LEVELS, times[0]]
    return pd.Series(values, QUANTITIES), times


def wald_limits(setting: Setting, y: np.ndarray, times: list[float], seed: int) -> np.ndarray:
    model = CensoredMixture(family=setting.family).fit(y)
    parameters = model.summary().drop("weight[1]")[["lower", "upper"]].to_numpy().T
    band, b10 = survival_band(model, times), quantile_interval(model, 0.1)
    return np.hstack([parameters, np.vstack(band[1:]), np.vstack(b10[1:])])


def bootstrap_limits(setting: Setting, y: np.ndarray, times: list[float], seed: int) -> np.ndarray:
    def statistic(fit: CensoredMixture) -> list[float]:
        parameters = [value for params in fit.params_ for value in params.values()]
        curve = fit.distribution_
        return [fit.weights_[0], *parameters, *curve.sf(times), curve.ppf(0.1)]

    model = CensoredMixture(family=setting.family).fit(y)
    if setting.restart_from_fit:
        pairs = zip(model.params_, model.weights_, strict=True)
        model.set_params(init=[params | {"weight": weight} for params, weight in pairs])
    result = bootstrap(
        model, y, statistic=statistic, n_resamples=N_RESAMPLES, random_state=seed, progress=False
    )
    return result.summary()[["lower", "upper"]].to_numpy().T


def coverage(setting: Setting, limits: Callable[..., np.ndarray], n_samples: int) -> pd.Series:
    """Return percentages. An interval that does not exist counts as a miss."""
    truth, times = true_values(setting)
    hits = []
    for seed in range(n_samples):
        y = setting.make(setting.n_units, random_state=seed).target
        lower, upper = limits(setting, y, times, seed)
        hits.append((lower <= truth) & (truth <= upper))
    return 100 * pd.DataFrame(hits).mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0)
    scale = parser.parse_args().scale
    warnings.simplefilter("ignore", UserWarning)
    rows = {}
    for name, setting in SETTINGS.items():
        for method, limits, n_samples in [
            ("Wald", wald_limits, round(scale * setting.n_wald)),
            ("bootstrap", bootstrap_limits, round(scale * setting.n_bootstrap)),
        ]:
            if n_samples:
                error = 100 * np.sqrt(0.95 * 0.05 / n_samples)
                percent = coverage(setting, limits, n_samples).round(1).to_numpy()
                rows[f"{name}, {method}"] = [n_samples, round(error, 1), *percent]
    table = pd.DataFrame(rows, index=["samples", "Monte Carlo error", *QUANTITIES])
    print(as_markdown(table.rename_axis("coverage (%)")))


if __name__ == "__main__":
    main()
