"""What the maximum-likelihood estimators share: the fit, and errors from its information."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from censored_mixture import membership
from censored_mixture._checks import check_flag, check_option
from censored_mixture._contract import BaseMixture
from censored_mixture._contract.estimator import Uncertainty
from censored_mixture._fitting import driver, information
from censored_mixture._fitting.model import Model, joint_support
from censored_mixture._fitting.result import Fit
from censored_mixture._fitting.softmax import average_weights
from censored_mixture._numerics import Array, RandomState
from censored_mixture.distributions import Distribution, Mixture
from censored_mixture.distributions._parametric import distribution_of
from censored_mixture.exceptions import ConvergenceWarning, IdentifiabilityWarning, _warn
from censored_mixture.families import _REGISTRY, Family, _as_family
from censored_mixture.families._fixed import Cure, Uniform
from censored_mixture.parametric import _diagnosis
from censored_mixture.parametric._init import read_start
from censored_mixture.parametric._report import Report
from censored_mixture.target._lifetimes import Source
from censored_mixture.target._support import Support

_MAX_PARAMETERS = 3000


class ParametricMixture(BaseMixture):
    """A mixture fitted by maximum likelihood. Subclasses name the families and the algorithm."""

    _covariate_modes = ("weights", "scales", "both", "ignore")

    init: Any
    polish: bool
    covariates: str
    alpha: float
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

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_flag("polish", self.polish)

    def _support(self) -> Support:
        return joint_support(self._requested_families())

    def _streams(self) -> bool:
        return not self._settings().is_stochastic

    def _fit(self, data: Source) -> None:
        model = self._model_for(self._requested_families(), data.in_memory.n_columns)
        init = self._start_for(model)
        fit = driver.fit_mixture(model, data, init, self._settings())
        self._adopt(fit, data, automatic=isinstance(init, str) and init == "auto")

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
        )

    def _model_for(self, families: tuple[Family, ...], n_columns: int) -> Model:
        on_weights = self.covariates in ("weights", "both") and len(families) > 1
        on_scales = self.covariates in ("scales", "both")
        model = Model(families, n_columns * on_weights, n_columns * on_scales)
        if model.size > _MAX_PARAMETERS:
            raise ValueError(
                f"The model has {model.size:,} parameters, over the limit of {_MAX_PARAMETERS:,}; "
                "use fewer covariates or components."
            )
        return model

    def _start_for(self, model: Model) -> str | Array:
        """Return a strategy or a point."""
        if (point := self._warm_point(model)) is not None:
            return point
        if not isinstance(self.init, str):
            return read_start(self.init, model)
        check_option("init", self.init, driver.STRATEGIES)
        return self.init

    def _warm_point(self, model: Model) -> Array | None:
        """Return the point of the last fit, if warm_start kept it and it was regular."""
        usable = "_point" in self.__dict__ and not self._note and self._model() == model
        return self._point if usable else None

    def _adopt(self, fit: Fit, data: Source, *, automatic: bool) -> None:
        """Order a fit's components, warn of its faults, and store it as plain data."""
        if not np.isfinite(fit.expansion.value[0]):
            raise ValueError(
                "The likelihood is not finite at the starting values; try init='auto', or values "
                "on the scale of the data."
            )
        fit = fit.reordered(_order_by_median(fit))
        model = fit.objective.model
        self._families = [_stored(family) for family in model.families]
        self._n_slopes = (model.n_weight_slopes, model.n_scale_slopes)
        self._point, self._unit = fit.point, fit.expansion.unit[0]
        self._factor, self._free = information.covariance_factor(fit)
        self._set_membership(fit.point[model.logits] if model.n_weight_slopes else None)
        self.weights_, self._weight_slopes = model.weights(fit.point), None
        if self._membership is not None:
            self.weights_, self._weight_slopes = average_weights(data, self._membership)

        self.log_likelihood_ = float(fit.expansion.value[0] + fit.objective.penalty(fit.point))
        self.n_iter_ = len(fit.path.values) - 1
        report = self._report()
        self.params_ = report.params(fit.point)
        self.trace_ = {"objective": fit.path.values} | report.trace(fit.path.points)
        self.covariance_ = report.covariance(*self._propagate(report.on_links))
        for name in ("scale_intercept_", "scale_coef_"):
            self.__dict__.pop(name, None)
        if model.n_scale_slopes:
            coefficients = report.scale_coefficients(fit.point)
            self.scale_intercept_, self.scale_coef_ = coefficients[:, 0], coefficients[:, 1:]
        self._set_own_attributes()
        self._diagnose(fit, data, automatic)

    def _diagnose(self, fit: Fit, data: Source, automatic: bool) -> None:
        collapsed = _diagnosis.collapsed_components(fit)
        self.converged_ = fit.converged and not collapsed
        if collapsed or fit.unbounded:
            self._note = _diagnosis.collapse_message(collapsed, automatic)
        else:
            messages = _diagnosis.identifiability_messages(fit, self._free)
            messages += _diagnosis.truncation_messages(self._mixture(None), data.in_memory)
            self._note = " ".join(messages)
        if self.verbose:
            print(f"{self!r}: log-likelihood {self.log_likelihood_:.6f} in {self.n_iter_} steps")
        if not (fit.converged or collapsed or fit.unbounded):
            remedy = "a larger max_iter" + ("" if self.polish else ", or polish=True")
            _warn(
                f"The fit has not converged after {self.n_iter_} iterations; try {remedy}, or "
                f"fewer components. {self._note if self.polish else ''}".strip(),
                ConvergenceWarning,
            )
        elif self._note:
            _warn(self._note, IdentifiabilityWarning)

    def _model(self) -> Model:
        return Model(_restored(self._families), *self._n_slopes)

    def _report(self) -> Report:
        scaling = None if self._scaling is None else membership.Scaling(*self._scaling)
        return Report(
            self._model(),
            self._point,
            self.weights_,
            self._weight_slopes,
            scaling,
            self._feature_names(),
        )

    def _components(self, covariates: Array | None) -> list[Distribution]:
        return _components_at(self._model(), self._point, covariates)

    def _n_parameters(self) -> int:
        return self._model().n_free

    def _estimates(self) -> dict[str, float]:
        report = self._report()
        return dict(zip(report.names, report.values(self._point).tolist(), strict=True))

    def _propagate(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        return information.delta_method(function, self._point, self._unit, self._factor, self._free)

    def _uncertainty(self, level: float) -> Uncertainty:
        std_error = np.sqrt(np.diag(self.covariance_))
        lower, upper = self._report().limits(std_error * ndtri((1 + level) / 2))
        note = self._note or "The likelihood has no peak along some parameters."
        note = f"Some standard errors do not exist. {note}" if np.isnan(std_error).any() else ""
        return Uncertainty(std_error, lower, upper, note)

    def _interval(
        self, statistic: Callable[[Mixture], Array], covariates: Array | None, level: float
    ) -> tuple[Array, Array]:
        """Return Wald limits. Directions that the data leave free are held fixed."""
        model, report = self._model(), self._report()

        def at(point: Array) -> Array:
            weights = report.weights(point)
            if covariates is not None:
                weights = np.exp(membership.log_weights(point[model.logits], covariates))[..., None]
            return statistic(Mixture(weights, _components_at(model, point, covariates)))

        with np.errstate(all="ignore"):
            value, (factor, _) = at(self._point), self._propagate(at)
            # An infinite value, such as the log survival odds at time 0, has no error.
            error = np.sqrt(np.nan_to_num(factor**2, posinf=np.inf).sum(axis=-1))
            half_width = np.where(np.isfinite(value), error, 0.0) * ndtri((1 + level) / 2)
        return value - half_width, value + half_width


def _components_at(model: Model, point: Array, covariates: Array | None) -> list[Distribution]:
    components = []
    for family, at, location in zip(model.families, model.thetas, model.locations, strict=True):
        theta = list(point[at])
        if covariates is not None and len(location) > 1:
            theta[0] = membership.linear_predictor(point[location], covariates)[:, None]
        components.append(distribution_of(family, theta))
    return components


def _order_by_median(fit: Fit) -> list[int]:
    """Sort the components of each family by median, within the places that the family holds."""
    families = fit.objective.model.families
    medians = [part.median() for part in _components_at(fit.objective.model, fit.point, None)]
    order = list(range(len(families)))
    for family in dict.fromkeys(families):
        places = [k for k, other in enumerate(families) if other == family]
        # Medians that differ by rounding alone, as a spare twin's does, count as equal.
        ranked = sorted(places, key=lambda k: (float(f"{medians[k]:.6e}"), k in fit.spare))
        for place, k in zip(places, ranked, strict=True):
            order[place] = k
    return order


def _stored(family: Family) -> Any:
    """Return plain data for a built-in family; one's own is kept as it is."""
    if isinstance(family, Uniform):
        return float(family.cutoff)
    return family.name if type(family) in (Cure, *_REGISTRY.values()) else family


def _restored(stored: list[Any]) -> tuple[Family, ...]:
    return tuple(
        Uniform(item) if isinstance(item, float) else Cure() if item == "cure" else _as_family(item)
        for item in stored
    )
