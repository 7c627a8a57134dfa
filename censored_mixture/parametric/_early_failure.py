"""Uniform early failures beside lognormal wear-out."""

from typing import Any

import numpy as np

from censored_mixture._checks import check_number, check_option
from censored_mixture._fitting import driver
from censored_mixture._fitting.landscape import Landscape
from censored_mixture._fitting.objective import Objective
from censored_mixture._fitting.search import Summaries
from censored_mixture._numerics import Array, RandomState, weighted_quantiles
from censored_mixture.families import Family, LogNormal
from censored_mixture.families._fixed import Uniform
from censored_mixture.parametric._base import ParametricMixture
from censored_mixture.parametric._cutoff import CutoffSearch
from censored_mixture.parametric._init import read_start
from censored_mixture.target._lifetimes import Source


class EarlyFailureLognormal(ParametricMixture):
    """Defective units that fail uniformly before a cutoff, among sound, lognormal ones.

    Component 0 is the uniform and component 1 the lognormal. The errors in `summary` take the
    cutoff as known; `inference.bootstrap` chooses it anew in each resample.

    Parameters
    ----------
    cutoff : float, default=None
        The time by which every defective unit has failed, such as the end of a burn-in. None
        chooses it among the failure times by profile likelihood.
    init : {"median", "mean"} or dict, default="median"
        Start the lognormal at the failures' median or mean, or at values like
        ``{"weights": [0.1, 0.9], "mu": 5.0, "sigma": 0.5}``.
    polish : bool, default=True
        Take Newton steps to the exact maximum, from further starts too unless ``init`` gives
        values. False returns what EM gives from ``init``.
    max_iter : int, default=1000
        The limit on each run of EM or Newton steps.
    covariates, alpha, tol, warm_start, random_state, n_jobs, verbose
        As in `CensoredMixture`. Covariates on the scales act on the lognormal alone.

    Attributes
    ----------
    cutoff_ : float
        The end of the early failures.
    early_fraction_ : float
        The share of defective units.
    mu_, sigma_ : float
        The mean and standard deviation of the sound units' log lifetime. It also has the
        attributes of `CensoredMixture`.

    Examples
    --------
    >>> from censored_mixture.datasets import make_early_failures
    >>> model = EarlyFailureLognormal().fit(make_early_failures(5000, random_state=0).target)
    >>> round(model.cutoff_, 1), round(model.early_fraction_, 2), round(model.mu_, 1)
    (2.5, 0.05, 5.1)
    """

    n_init = 1

    def __init__(
        self,
        cutoff: float | None = None,
        *,
        init: Any = "median",
        polish: bool = True,
        covariates: str = "weights",
        alpha: float = 1.0,
        max_iter: int = 1000,
        tol: float = 1e-7,
        warm_start: bool = False,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.cutoff = cutoff
        self.init = init
        self.polish = polish
        self.covariates = covariates
        self.alpha = alpha
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _check_parameters(self) -> None:
        super()._check_parameters()
        if self.cutoff is not None:
            check_number("cutoff", self.cutoff, 0, strict=True)
        if isinstance(self.init, str):
            check_option("init", self.init, ("median", "mean"))

    def _requested_families(self) -> tuple[Family, ...]:
        return Uniform(1.0 if self.cutoff is None else float(self.cutoff)), LogNormal()

    def _algorithm(self) -> str:
        return "em"

    def _streams(self) -> bool:
        return self.cutoff is not None

    def _fit(self, data: Source) -> None:
        model = self._model_for(self._requested_families(), data.in_memory.n_columns)
        summaries, settings = Summaries.of(data, model), self._settings()
        objective = Objective(model, Landscape.of(summaries.fine), self.alpha)
        search = CutoffSearch(objective, summaries, self._named_start, self.tol, settings.max_iter)
        automatic = self.polish and isinstance(self.init, str) and self._warm_point(model) is None
        if self.cutoff is None:
            fit = search.profile()
            objective = fit.objective
        elif automatic:
            fit = search.fit(self.cutoff)
        if automatic:
            fit = driver.made_finite(fit, data, settings)
        else:
            start = self._warm_point(objective.model)
            start = self._named_start(objective) if start is None else start
            fit = driver.iterate(objective, data, start, settings)
        self._cutoff_was_fitted = self.cutoff is None
        self._adopt(fit, data, automatic=automatic)

    def _named_start(self, objective: Objective) -> Array:
        """Return the start that ``init`` asks for."""
        if not isinstance(self.init, str):
            return read_start(self.init, objective.model)
        landscape = objective.landscape
        times, mass = landscape.linear.values, landscape.mass
        typical = np.average(times, weights=mass)
        if self.init == "median":
            typical = weighted_quantiles(times, mass, np.array(0.5))
        early = mass @ np.exp(objective.model.families[0].log_survival(times, ()))
        early = np.clip(early, 1e-3, 0.5)
        theta = LogNormal()._start(np.log(typical), landscape.logarithmic.spread)
        return objective.model.pack(np.array([[early, 1 - early]]), [(), theta])[0]

    def _set_own_attributes(self) -> None:
        self.cutoff_ = self._families[0]
        self.early_fraction_ = float(self.weights_[0])
        self.mu_, self.sigma_ = self.params_[1]["mu"], self.params_[1]["sigma"]

    def _n_parameters(self) -> int:
        return super()._n_parameters() + self._cutoff_was_fitted
