"""The general maximum-likelihood mixture."""

from typing import Any

from censored_mixture._checks import check_flag, check_option
from censored_mixture._numerics import RandomState
from censored_mixture.families import Family, _as_family
from censored_mixture.families._fixed import Cure
from censored_mixture.parametric._base import ParametricMixture


class CensoredMixture(ParametricMixture):
    """A mixture of lifetimes from any families, fitted by maximum likelihood.

    It takes right, left and interval censoring, left truncation and frequencies in any mix, and
    finds the best regular maximum without starting values.

    Parameters
    ----------
    n_components : int, default=2
        The number of components, not counting the cure component. A list of families overrides
        the default.
    family : str, Family or list of those, default="weibull"
        "weibull", "exponential", "lognormal", "loglogistic", "gamma", "normal", "poisson", or
        one's own `families.Family`. A list gives one for each component.
    cure : bool, default=False
        Add a last component whose units never fail.
    algorithm : {"em", "stem"}, default="em"
        EM, or stochastic EM with running averages.
    polish : bool, default=True
        Finish with Newton steps to the exact maximum. False returns what the algorithm gives.
    covariates : {"weights", "scales", "both", "ignore"}, default="weights"
        What ``X`` acts on: the mixing weights through a softmax, each component's time scale
        (an accelerated failure time model), both, or nothing.
    alpha : float, default=1.0
        A ridge penalty, ``alpha / 2`` times the squared slopes on the standardised columns.
    init : {"auto", "split", "binning", "random"}, dict or list of dicts, default="auto"
        "auto" searches for the best regular maximum, which is a fixed point of EM. The next
        three are Bordes and Chauveau's starts: splits at a grid of thresholds, equal bins, and
        random draws. Starting values look like ``{"weights": [0.3, 0.7], "shape": [1, 4],
        "scale": [10, 90]}``, or like ``params_`` with an optional ``"weight"`` in each dict.
    n_init : int, default=1
        Multiplies the number of starts that a strategy tries.
    max_iter : int, default=None
        The limit on each run of EM or Newton steps, or the length of a stochastic chain. None
        means 1000, or 200 for a chain.
    tol : float, default=1e-7
        Stop when a step gains, or promises, less than this in total log-likelihood.
    warm_start : bool, default=False
        Start from the last fit, if it was regular and of the same model.
    random_state : int, RandomState or Generator, default=None
        Seeds stochastic EM and ``init="random"``. Nothing else in a fit is random.
    n_jobs : int, default=None
        Threads for passes over large data. Results do not depend on it.
    verbose : int, default=0
        If positive, print the outcome of the fit.

    Attributes
    ----------
    weights_ : ndarray of shape (n_components + cure,)
        The share of each component, averaged over the training rows if it depends on ``X``.
        Components of one family are in the order of their medians, shortest first.
    params_ : list of dict
        Each component's parameters, at the mean of ``X``; empty for the cure component.
    covariance_ : ndarray
        The covariance of the rows of `summary`, from the observed information. NaN for those
        that the data do not determine.
    membership_intercept_, membership_coef_ : ndarray
        With ``X`` on the weights: each component's log odds against component 0.
    scale_intercept_, scale_coef_ : ndarray
        With ``X`` on the scales: each component's location, which is the log of its time scale
        (for a normal component, its mean).
    distribution_ : Mixture
        The population's lifetimes. With ``X`` on the scales, those at the mean of ``X``.
    components_ : list of Distribution
        The lifetimes within each component.
    log_likelihood_ : float
        The total log-likelihood of the training data, without the penalty.
    converged_ : bool
        Whether the fit reached a maximum.
    n_iter_ : int
        The number of steps in ``trace_``. The search's steps on coarse summaries are not in it.
    trace_ : dict of ndarray
        The penalised ``"objective"`` and each row of `summary`, at the start and after each step.

    Examples
    --------
    >>> from censored_mixture.datasets import make_two_weibulls
    >>> y = make_two_weibulls(5000, random_state=0).target
    >>> model = CensoredMixture(n_components=2).fit(y)
    >>> model.weights_.round(1)
    array([0.3, 0.7])
    >>> [round(params["shape"]) for params in model.params_]
    [1, 4]
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        family: Any = "weibull",
        cure: bool = False,
        algorithm: str = "em",
        polish: bool = True,
        covariates: str = "weights",
        alpha: float = 1.0,
        init: Any = "auto",
        n_init: int = 1,
        max_iter: int | None = None,
        tol: float = 1e-7,
        warm_start: bool = False,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self.n_components = n_components
        self.family = family
        self.cure = cure
        self.algorithm = algorithm
        self.polish = polish
        self.covariates = covariates
        self.alpha = alpha
        self.init = init
        self.n_init = n_init
        self.max_iter = max_iter
        self.tol = tol
        self.warm_start = warm_start
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose

    def _requested_families(self) -> tuple[Family, ...]:
        check_flag("cure", self.cure)
        if not isinstance(self.family, list | tuple):
            families = [_as_family(self.family)] * self.n_components
        elif self.family and self.n_components in (2, len(self.family)):
            families = [_as_family(family) for family in self.family]
        else:
            raise ValueError(
                f"family lists {len(self.family)} families, but n_components={self.n_components}; "
                "give one family for each component."
            )
        return (*families, Cure()) if self.cure else tuple(families)

    def _algorithm(self) -> str:
        check_option("algorithm", self.algorithm, ("em", "stem"))
        return "em" if self.algorithm == "em" else "running"
