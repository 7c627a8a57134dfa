"""Two Weibulls from the Python peers, as ``(weights, shapes, scales)``, and a neutral score."""

import contextlib
import io
import warnings

import numpy as np
from scipy.special import logsumexp


def fit_reliability(y: np.ndarray):
    from reliability.Fitters import Fit_Weibull_Mixture

    time, failed = y["time"], y["event"]
    with _quietly():
        fit = Fit_Weibull_Mixture(
            failures=time[failed],
            right_censored=time[~failed] if not failed.all() else None,
            show_probability_plot=False,
            print_results=False,
        )
    weights = fit.proportion_1, fit.proportion_2
    return weights, (fit.beta_1, fit.beta_2), (fit.alpha_1, fit.alpha_2)


def fit_surpyval(y: np.ndarray):
    import surpyval

    with _quietly():
        model = surpyval.MixtureModel(dist=surpyval.Weibull, m=2)
        model = model.fit(x=y["time"], c=(~y["event"]).astype(int)) or model
    scales, shapes = np.transpose(model.params)
    return model.w, shapes, scales


def weibull_log_likelihoods(y: np.ndarray, weights, shapes, scales) -> np.ndarray:
    """Score each row by the textbook formula, so that every fitter is judged alike."""
    weights, shapes, scales = (
        np.asarray(v, dtype=float)[:, None] for v in (weights, shapes, scales)
    )
    with np.errstate(all="ignore"):
        log_ratio = np.log(y["time"]) - np.log(scales)
        log_hazard = np.log(shapes / scales) + (shapes - 1) * log_ratio
        terms = np.log(weights) + np.where(y["event"], log_hazard, 0) - np.exp(shapes * log_ratio)
        return logsumexp(terms, axis=0)


@contextlib.contextmanager
def _quietly():
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        yield
