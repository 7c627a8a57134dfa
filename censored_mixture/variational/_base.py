"""What the variational estimators share: both algorithms, streams, and credible intervals."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import fields, replace
from typing import Any, Self

import numpy as np

from censored_mixture._checks import (
    check_integer,
    check_number,
    check_option,
    check_size,
    named,
    warn,
)
from censored_mixture._contract import BaseMixture, inputs
from censored_mixture._contract.estimator import Uncertainty
from censored_mixture._data.lifetimes import Lifetimes, Source
from censored_mixture._data.target import read_weights
from censored_mixture._fitting.newton import Path
from censored_mixture._fitting.softmax import average_weights
from censored_mixture._fitting.table import Parameter
from censored_mixture._lazy import refuse_lazy
from censored_mixture._numerics import Array, RandomState, as_generator
from censored_mixture.distributions import Distribution, Mixture
from censored_mixture.exceptions import ConvergenceWarning, IdentifiabilityWarning
from censored_mixture.membership import Scaling
from censored_mixture.variational._batch import climb
from censored_mixture.variational._bound import Bound
from censored_mixture.variational._conjugate import Conjugate
from censored_mixture.variational._custom import CustomPrior
from censored_mixture.variational._posterior import Posterior
from censored_mixture.variational._priors import ExponentialPrior, NormalPrior, PoissonPrior
from censored_mixture.variational._search import Starter, Starts, spare_components
from censored_mixture.variational._stochastic import Schedule, State, run_stochastic, step

_MAX_COEFFICIENTS = 3000
_DEFAULT_TOL = {"batch": 1e-8, "stochastic": 1e-3}
# The names under which priors are stored, so that a pickle refers to none of these classes.
_PRIORS: dict[str, type[Any]] = {
    "normal": NormalPrior,
    "exponential": ExponentialPrior,
    "poisson": PoissonPrior,
    "custom": CustomPrior,
}


class VariationalMixture(BaseMixture):
    """A mixture fitted by variational Bayes. Subclasses give the prior of a component."""

    _accepted_fields = frozenset({"resolution"})

    n_components: int
    priors: str
    weight_concentration_prior: float | None
    algorithm: str
    batch_size: int
    learning_offset: float
    learning_decay: float
    total_samples: float | None
    alpha: float
    init: Any
    n_init: int
    max_iter: int
    tol: float | None
    random_state: RandomState
    verbose: int

    @abstractmethod
    def _prior_for(self, data: Source) -> Conjugate:
        """Return the prior that the constructor's arguments ask for."""

    def _set_own_attributes(self, estimates: Array) -> None:
        """Set the attributes that only this estimator has, from a row for each parameter."""

    def _streams(self) -> bool:
        return self.algorithm == "batch"

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_option("priors", self.priors, ("scaled", "paper"))
        check_option("algorithm", self.algorithm, _DEFAULT_TOL)
        check_integer("batch_size", self.batch_size, 1)
        check_number("learning_offset", self.learning_offset, 0)
        check_number("learning_decay", self.learning_decay, 0, 1)
        self._check_positive("weight_concentration_prior", "total_samples")
        if isinstance(self.init, str):
            check_option("init", self.init, ("auto", "random"))

    def _check_positive(self, *names: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                check_number(name, getattr(self, name), 0, strict=True)

    def _fit(self, data: Source) -> None:
        bound, starts, n_excess, summary = self._starts(self._bound_for(data), data.in_memory)
        tol = _DEFAULT_TOL[self.algorithm] if self.tol is None else self.tol
        if self.algorithm == "batch":
            found = climb(bound, data, starts, tol=tol, max_iter=self.max_iter, summary=summary)
            best = int(np.argmax(found.values))
            path, converged = found.path(best), bool(found.converged[best])
        else:
            path, converged = run_stochastic(
                bound,
                data.in_memory,
                starts[0],
                as_generator(self.random_state),
                schedule=Schedule(self.learning_offset, self.learning_decay),
                batch_size=self.batch_size,
                tol=tol,
                max_iter=self.max_iter,
            )
        self._check_finite(path.values[-1])
        failures = self._adopt(bound, data, path, State.at(bound, data, path.params[-1]))
        self._n_seen = data.total_weight
        self.converged_, self.n_iter_ = converged, len(path.values) - 1
        self._diagnose(failures, n_excess)

    def partial_fit(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> Self:
        """Take one step of the stochastic algorithm on the next batch of a stream.

        The first batch sets the default priors, the scaling of ``X`` and the start, so it should
        show every component. Later ones may be of any size, and all censored. No rows are kept.
        Afterwards ``elbo_`` is this batch's estimate of the bound on the whole stream,
        ``log_likelihood_`` is of this batch, and ``converged_`` is False.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features), default=None
            Covariates; or the target, if there are none.
        y : target of shape (n_samples,), default=None
            Lifetimes, from `make_target` or `make_interval_target`.
        sample_weight : array-like of shape (n_samples,), default=None
            Frequencies: a weight of 3 equals three copies of the row.

        Returns
        -------
        self
        """
        self._check_parameters()
        for name, value in {"X": X, "y": y, "sample_weight": sample_weight}.items():
            refuse_lazy(name, value)
        with self._draft(keep_fit=True) as draft, np.errstate(all="ignore"):
            if "_state" in vars(draft):
                draft._continue_stream(draft._read_batch(X, y, sample_weight))
            else:
                draft._begin_stream(draft._read_training_data(X, y, sample_weight).in_memory)
        return self

    def _begin_stream(self, batch: Lifetimes) -> None:
        # A component that starts empty stays so, and one batch is too little evidence for that.
        bound, (point, *_), *_ = self._starts(self._bound_for(batch), batch)
        if isinstance(self.init, str) and spare_components(bound, point):
            (point,) = bound.lift(self._search(bound, batch).even_start(self.n_components))
        self._n_seen, self.n_iter_ = 0.0, 0
        self._step(bound, batch, State.at(bound, batch, bound.resized(point, batch.total_weight)))

    def _continue_stream(self, batch: Lifetimes) -> None:
        if len(self.weights_) != self.n_components:
            raise ValueError(
                f"n_components={self.n_components}, but the stream began with "
                f"{len(self.weights_)}; call fit, or start a clone, to change it."
            )
        self._step(self._bound(), batch, State(*self._state))

    def _step(self, bound: Bound, batch: Lifetimes, state: State) -> None:
        self._n_seen += batch.total_weight
        n_units = self.total_samples or self._n_seen
        # Counting time in batches of this size gives a small one the small step that it deserves.
        size = Schedule(self.learning_offset, self.learning_decay)(
            self._n_seen / batch.total_weight
        )
        state = step(bound, batch, state, n_units, size)
        points = state.point[None]
        values = bound.sweep(batch, points)[0] * n_units / batch.total_weight - bound.penalty(
            points
        )
        self._check_finite(values[0])
        self._adopt(bound, batch, Path(values, points), state, streaming=True)
        self.converged_, self.n_iter_ = False, self.n_iter_ + 1

    def _read_batch(self, X: Any, y: Any, sample_weight: Any) -> Lifetimes:
        covariates, target, n_rows = self._read_new_data(X, y, needs_target=True)
        assert target is not None
        if covariates is None and self._membership is not None:
            raise ValueError("This batch has no covariates X, but the stream began with them.")
        batch = Lifetimes.from_target(target, read_weights(sample_weight, n_rows), covariates)
        if not batch.groups:
            inputs.check_informative(batch.kinds)
        return batch

    def _bound_for(self, data: Source) -> Bound:
        n_columns = data.in_memory.n_columns if self.n_components > 1 else 0
        if self.n_components * (1 + n_columns) > _MAX_COEFFICIENTS:
            raise ValueError(
                f"The weights have {self.n_components * (1 + n_columns):,} coefficients, over the "
                f"limit of {_MAX_COEFFICIENTS:,}; use fewer covariates or components."
            )
        concentration = float(self.weight_concentration_prior or 1.0)
        return Bound(self._prior_for(data), concentration, float(self.alpha), n_columns)

    def _search(self, bound: Bound, data: Lifetimes) -> Starter:
        return Starter(bound, data, self._support(), self.n_init, self.max_iter)

    def _starts(self, bound: Bound, data: Lifetimes) -> Starts:
        if "_state" in vars(self):  # only a warm start keeps it
            earlier, (point, _) = self._bound(), self._state
            prior = bound.prior.continuing(earlier.prior)
            if prior and (len(point), earlier.n_columns) == (self.n_components, bound.n_columns):
                return Starts(replace(bound, prior=prior), point[None])
        if not isinstance(self.init, str):
            tallies = bound.prior.read_start(self.init, self.n_components)
            return Starts(bound, bound.lift(tallies[None]))
        search = self._search(bound, data)
        if self.init == "auto":
            return search.run(self.n_components)
        check_size("The starts", 1000 * self.n_init * self.n_components, "use a smaller n_init")
        starts = bound.lift(
            search.random_starts(self.n_components, as_generator(self.random_state))
        )
        return Starts(bound, starts if len(starts) == 1 else search.refine(starts))

    def _check_finite(self, value: float) -> None:
        if not np.isfinite(value):
            raise ValueError(
                "The evidence lower bound is not finite; try the default priors and init, or "
                "values on the scale of the data."
            )

    def _adopt(
        self, bound: Bound, data: Source, path: Path, state: State, *, streaming: bool = False
    ) -> Array:
        """Store a fit as plain data, in order of median, and return each component's failures."""
        order = _order_by_median(bound, state.point)
        name = next(name for name, kind in _PRIORS.items() if kind is type(bound.prior))
        prior: Any = bound.prior
        self._prior = (name, *(getattr(prior, field.name) for field in fields(prior)))
        self._weight_prior = (bound.concentration, bound.alpha, bound.n_columns)
        self._state = tuple(state.reordered(order))
        point = self._state[0]
        self._set_membership(bound.coefficients(point) if bound.n_columns else None)
        self.weights_ = bound.weights(point)
        if self._membership is not None and not streaming:
            self.weights_, _ = average_weights(data, self._membership)

        report, estimates = self._posterior(), bound.prior.estimates(bound.tallies(point))
        log_likelihood, failures = self._total_log_likelihood(data)
        self.log_likelihood_ = float(log_likelihood)
        self.elbo_, self.lower_bounds_ = (
            float(path.values[-1]),
            path.values[-max(len(path.values) - 1, 1) :],
        )
        trace = np.array(report.values(path.params[:, order]).T)
        self.trace_ = {"objective": path.values} | dict(
            zip([row.name for row in report.rows], trace, strict=True)
        )
        self.weight_concentration_ = bound.concentration + point[:, 0]
        self.n_active_components_ = len(point) - len(spare_components(bound, point))
        self.params_ = [
            dict(zip(prior.parameter_names, x, strict=True)) for x in estimates.tolist()
        ]
        self._set_own_attributes(np.array(estimates.T))
        return failures

    def _diagnose(self, failures: Array, n_excess: int) -> None:
        if self.verbose:
            print(f"{self!r}: ELBO {self.elbo_:.6f} in {self.n_iter_} iterations")
        if not self.converged_:
            remedy = "fewer components" if self.algorithm == "batch" else "a larger batch_size"
            warn(
                f"The fit has not converged after {self.n_iter_} iterations; try a larger "
                f"max_iter or tol, or {remedy}.",
                ConvergenceWarning,
            )
        bound, (point, _) = self._bound(), self._state
        spare = spare_components(bound, point)
        lightest = [k for k in np.argsort(point[:, 0]).tolist() if k not in spare]
        spare = sorted(spare + lightest[: max(n_excess - len(spare), 0)])
        # Whoever sets a small concentration has asked for empty components.
        if spare and bound.concentration >= 1:
            warn(
                f"{named(spare)} spare, and not identified: the data support only "
                f"{len(point) - len(spare)} of the {len(point)} components. Try fewer, or a "
                "small weight_concentration_prior to take all weight from the spare ones.",
                IdentifiabilityWarning,
            )
        unseen = set(np.flatnonzero(failures < 0.01 * min(failures.sum(), 1)).tolist()) - set(spare)
        if unseen:
            warn(
                f"{named(sorted(unseen))} not identified, lying beyond all the data with no "
                "failures: only the prior says where. Try CensoredMixture(cure=True), or fewer "
                "components.",
                IdentifiabilityWarning,
            )

    def _bound(self) -> Bound:
        name, *values = self._prior
        return Bound(_PRIORS[name](*values), *self._weight_prior)

    def _posterior(self) -> Posterior:
        scaling = None if self._scaling is None else Scaling(*self._scaling)
        state = State(*self._state)
        return Posterior(self._bound(), state, self.weights_, scaling, self._feature_names())

    def _components(self, covariates: Array | None) -> list[Distribution]:
        return self._posterior().components()

    def _estimates(self) -> dict[Parameter, float]:
        report = self._posterior()
        return dict(zip(report.rows, report.estimates().tolist(), strict=True))

    def _interchangeable(self) -> list[Any]:
        return [None] * len(self.weights_)

    def _uncertainty(self, level: float) -> Uncertainty:
        with np.errstate(all="ignore"):
            return self._posterior().uncertainty(level)

    def _interval(
        self, statistic: Callable[[Mixture], Array], covariates: Array | None, level: float
    ) -> tuple[Array, Array]:
        """Return credible limits, from seeded draws of the posterior."""
        with np.errstate(all="ignore"):
            values = np.array(
                [statistic(mixture) for mixture in self._posterior().draws(covariates)]
            )
        tail = (1 - level) / 2
        # Picking a draw, unlike interpolating between two, is safe with infinite values.
        lower, upper = np.quantile(
            values, [tail, 1 - tail], 0, overwrite_input=True, method="nearest"
        )
        return lower, upper


def with_given(prior: Any, **values: float | None) -> Any:
    """Return a default prior, changed by the values that the user gave."""
    return replace(prior, **{name: float(x) for name, x in values.items() if x is not None})


def _order_by_median(bound: Bound, point: Array) -> Array:
    tallies = bound.tallies(point)
    medians = [float(f"{bound.prior.predictive(row).median():.12e}") for row in tallies]
    # Counts often share a median, and then the first statistic's mean decides.
    return np.lexsort([tallies[:, 1] / np.maximum(tallies[:, 0], 1e-9), np.array(medians)])
