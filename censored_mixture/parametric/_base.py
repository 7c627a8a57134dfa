"""What the maximum-likelihood estimators share: the fit, and errors from its information."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy.special import entr, ndtri

from censored_mixture._checks import check_flag, check_option, warn
from censored_mixture._contract import BaseMixture
from censored_mixture._contract.estimator import Uncertainty, weighted_total
from censored_mixture._data.lifetimes import Source
from censored_mixture._data.rows import Rows
from censored_mixture._data.support import Support
from censored_mixture._fitting import driver
from censored_mixture._fitting.alternatives import Alternatives
from censored_mixture._fitting.constraints import n_free
from censored_mixture._fitting.given_start import read_start
from censored_mixture._fitting.likelihood import row_likelihood
from censored_mixture._fitting.model import LOCATION, SPREAD, WEIGHT, Model, joint_support
from censored_mixture._fitting.padding import components_at, places_by_median
from censored_mixture._fitting.result import Fit
from censored_mixture._fitting.softmax import average_weights
from censored_mixture._fitting.table import Parameter
from censored_mixture._numerics import Array, RandomState
from censored_mixture.distributions import Distribution, Mixture
from censored_mixture.exceptions import DataWarning
from censored_mixture.families import Family
from censored_mixture.membership import Scaling
from censored_mixture.parametric import _diagnosis, _specification, _stored
from censored_mixture.parametric._estimate import Estimate

_COEFFICIENTS = {WEIGHT: "membership", LOCATION: "scale", SPREAD: "spread"}


class ParametricMixture(BaseMixture):
    """A mixture fitted by maximum likelihood. Subclasses name the families and the algorithm."""

    _competing: ClassVar[bool] = False

    init: Any
    polish: bool
    covariates: Any
    fixed: Any
    shared: Any
    alpha: float
    spurious: str
    weight_type: str
    n_init: int
    max_iter: int | None
    tol: float
    random_state: RandomState
    verbose: int
    _note: str  # what the data leave undetermined, if anything

    @abstractmethod
    def _requested_families(self) -> tuple[Family, ...]:
        """Return the family of each component, as the constructor's arguments ask."""

    @abstractmethod
    def _algorithm(self) -> Any:
        """Return the name of the algorithm, as `driver.Settings` knows it."""

    def _set_own_attributes(self) -> None:
        """Set the attributes that only this estimator has, from ``params_``."""

    def aic(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
        """Return Akaike's criterion, ``2 n_parameters - 2 log L``. Lower is better."""
        log_likelihood, _ = weighted_total(self.score_samples(X, y), sample_weight)
        return 2 * self._n_parameters() - 2 * log_likelihood

    def bic(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
        """Return the Bayesian criterion, ``log(n) n_parameters - 2 log L``. Lower is better."""
        log_likelihood, n_units = weighted_total(self.score_samples(X, y), sample_weight)
        return float(np.log(n_units)) * self._n_parameters() - 2 * log_likelihood

    def icl(self, X: Any = None, y: Any = None, sample_weight: Any = None) -> float:
        """Return `bic` plus twice the entropy of the memberships. Lower is better."""
        bic = self.bic(X, y, sample_weight)
        entropy, _ = weighted_total(entr(self.predict_proba(X, y)).sum(axis=1), sample_weight)
        return bic + 2 * entropy

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag("polish", self.polish)
        check_option("spurious", self.spurious, ("reject", "keep"))
        check_option("weight_type", self.weight_type, ("frequency", "sampling"))

    def _check_covariates(self) -> None:
        _specification.check_covariates(self.covariates)

    def _support(self) -> Support:
        return joint_support(self._requested_families())

    def _streams(self) -> bool:
        return not self._settings().is_stochastic

    def _fit(self, data: Source) -> None:
        model = self._requested_model()
        init = self._start_for(model)
        fit, alternatives = self._maximise(model, data, init)
        if not np.isfinite(fit.value):
            raise ValueError(
                "The likelihood is not finite at the starting values; try init='auto', or values "
                "on the scale of the data."
            )
        order = places_by_median(fit.model, fit.params, fit.spare)
        fit = fit.embedded(fit.model, order)
        self._adopt(fit, alternatives, data)
        self._set_own_attributes()
        findings = _diagnosis.diagnose(
            fit, alternatives, data, searched=isinstance(init, str), polish=self.polish
        )
        self.converged_, self._note = findings.converged, findings.note
        if self.verbose:
            print(f"{self!r}: log-likelihood {self.log_likelihood_:.6f} in {self.n_iter_} steps")
        for message, category in findings.warnings:
            warn(message, category)

    def _maximise(self, model: Model, data: Source, init: str | Array) -> tuple[Fit, Alternatives]:
        return driver.fit_model(model, data, init, self._settings())

    def _settings(self) -> driver.Settings:
        algorithm = self._algorithm()
        return driver.Settings(
            algorithm=algorithm,
            polish=self.polish,
            tol=self.tol,
            max_iter=self.max_iter or (200 if algorithm == "running" else 1000),
            n_init=self.n_init,
            alpha=self.alpha,
            random_state=self.random_state,
            reject_spurious=self.spurious == "reject",
        )

    def _requested_model(self) -> Model:
        """Return the model that the arguments and the data's columns ask for."""
        families, names = self._requested_families(), self._feature_names()
        scaling = None if self._scaling is None else Scaling(*self._scaling)
        has_weights = len(families) > 1 and not self._competing
        self._shown = _specification.columns_by_part(
            self.covariates, has_weights, len(names), self._find_columns
        )
        model = _specification.build_model(
            families, self._causes, self._shown, scaling, self._competing
        )
        if self._shown[WEIGHT] and not has_weights and self.covariates != "both":
            warn(
                "The covariates of the weights have no effect, as this model has no weights to "
                "act on; use covariates='scales'.",
                DataWarning,
            )
        return _specification.constrain(model, self.fixed, self.shared, names, scaling)

    def _start_for(self, model: Model) -> str | Array:
        """Return a strategy or params: those of the last fit, if it was kept and regular."""
        if "_params" in self.__dict__ and not self._note and self._model() == model:
            return self._params
        if not isinstance(self.init, str):
            return read_start(self.init, model)
        check_option("init", self.init, driver.STRATEGIES)
        return self.init

    def _adopt(self, fit: Fit, alternatives: Alternatives, data: Source) -> None:
        """Store a fit as plain data."""
        model, objective = fit.model, fit.objective
        self._stored_model, self._alpha = _stored.store(model), objective.alpha
        self._params: Array = fit.params
        self._units, self._factor, self._flat = (
            objective.units(fit.params[None])[0],
            fit.factor,
            fit.flat,
        )
        self.weights_, self._weight_jacobian = model.weights(fit.params), None
        if model.columns[WEIGHT]:
            self.weights_, self._weight_jacobian = average_weights(
                data, fit.params[model.logits], model.columns[WEIGHT]
            )
        self.component_names_ = self._names_of(model)

        estimate = self._estimate()
        self.log_likelihood_ = float(fit.value + objective.penalty(fit.params))
        self.params_, self.covariance_ = estimate.by_component(), estimate.covariance()
        self.n_iter_ = len(fit.path.values) - 1
        finish = np.arange(self.n_iter_ + 1) > self.n_iter_ - fit.n_finishing
        self.trace_ = {
            "objective": fit.path.values,
            **estimate.columns(fit.path.params),
            "finish": finish,
        }
        listed = [
            model.embed(model, x, places_by_median(model, x, fit.spare)) if reason else fit.params
            for x, reason in zip(alternatives.params, alternatives.reasons, strict=True)
        ]
        self._maxima = np.array(listed)
        self.maxima_ = {
            "log_likelihood": alternatives.log_likelihood,
            **estimate.columns(self._maxima),
            "passed_over": alternatives.reasons,
        }
        for predictor, name in _COEFFICIENTS.items():
            for attribute in (f"{name}_intercept_", f"{name}_coef_"):
                self.__dict__.pop(attribute, None)
            if model.columns[predictor]:
                values = estimate.coefficients(predictor, fit.params)
                self.__dict__ |= {
                    f"{name}_intercept_": values[:, 0],
                    f"{name}_coef_": values[:, 1:],
                }

    def _names_of(self, model: Model) -> Array:
        special = {"cure": "cured", "dead on arrival": "dead on arrival"}
        names = [special.get(f.name, f"component {k}") for k, f in enumerate(model.families)]
        for cause, k in model.of_cause.items():
            names[k] = self._causes[cause]
        return np.array(names, dtype=object)

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        if version < 2:
            _stored.from_format_1(self.__dict__)
            self.component_names_ = self._names_of(self._model())

    def _model(self) -> Model:
        return _stored.restore(self._stored_model)

    def _estimate(self) -> Estimate:
        return Estimate(
            self._model(),
            self._params,
            self._units,
            self._factor,
            self._flat,
            self.weights_,
            self._weight_jacobian,
            None if self._scaling is None else Scaling(*self._scaling),
            self._feature_names(),
            self._shown,
        )

    def _components(self, covariates: Array | None) -> list[Distribution]:
        return components_at(self._model(), self._params, covariates)

    def _row_weights(self, covariates: Array) -> Array:
        return np.exp(self._model().log_weights(self._params, covariates))

    def _scorer(self) -> Callable[[Rows], tuple[Array, Array]]:
        model, estimate = self._model(), self._estimate()

        def score(rows: Rows) -> tuple[Array, Array]:
            params = self._params[None].copy()
            if model.has_covariates and not len(
                rows.covariates
            ):  # the population, as distribution_
                params[:, model.logits[:, 0]] = np.log(estimate.fitted_weights)
                rows = rows._replace(covariates=np.zeros((len(estimate.names), rows.n_rows)))
            (value,), (shares,) = row_likelihood(model, params, rows)
            return value, shares

        return score

    def _n_parameters(self) -> int:
        return n_free(self._model())

    def _estimates(self) -> dict[Parameter, float]:
        estimate = self._estimate()
        return dict(zip(estimate.rows, estimate.values(self._params).tolist(), strict=True))

    def _interchangeable(self) -> list[Any]:
        return list(self._model().components)

    def _uncertainty(self, level: float) -> Uncertainty:
        std_error = np.sqrt(np.diag(self.covariance_))
        lower, upper = self._estimate().limits(std_error * ndtri((1 + level) / 2))
        note = self._note or "The likelihood has no peak along some parameters."
        note = f"Some standard errors do not exist. {note}" if np.isnan(std_error).any() else ""
        return Uncertainty(std_error, lower, upper, note)

    def _interval(
        self, statistic: Callable[[Mixture], Array], covariates: Array | None, level: float
    ) -> tuple[Array, Array]:
        return self._estimate().interval(statistic, covariates, level)
