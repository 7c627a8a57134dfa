"""The quantities that a user sees, as functions of a fitted point."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from censored_mixture._fitting.model import Model
from censored_mixture._numerics import Array, log_softmax, safe_log
from censored_mixture.membership import Scaling, coefficient_names


@dataclass(frozen=True)
class Report:
    """The summary's rows: weights, each component's parameters, then any coefficients."""

    model: Model
    point: Array
    fitted_weights: Array
    weight_slopes: Array | None  # how the population's weights move with the softmax
    scaling: Scaling | None
    columns: list[str]

    @cached_property
    def names(self) -> list[str]:
        model = self.model
        names = [f"weight[{k}]" for k in range(model.n_components)]
        for k, family in enumerate(model.families):
            names += [f"{name}[{k}]" for name in family.parameter_names]
        if model.n_weight_slopes:
            names += coefficient_names("membership", range(1, model.n_components), self.columns)
        for k in self._scaled:
            names += coefficient_names("location", range(k, k + 1), self.columns)
        return names

    @cached_property
    def _scaled(self) -> list[int]:
        """The components whose location depends on covariates."""
        return [k for k, at in enumerate(self.model.locations) if len(at) > 1]

    @cached_property
    def _is_positive(self) -> Array:
        """Which rows are parameters that cannot be negative."""
        flags = [False] * self.model.n_components
        for family in self.model.families:
            flags += [name not in family.real_parameters for name in family.parameter_names]
        return np.array(flags + [False] * (len(self.names) - len(flags)))

    def weights(self, points: Array) -> Array:
        """Return the population's weights: to first order, if they average over covariates."""
        if self.weight_slopes is None:
            return self.model.weights(points)
        at = self.model.logits.ravel()
        change = (points[..., at] - self.point[at]) @ self.weight_slopes.T
        fitted = np.maximum(self.fitted_weights, 1e-300)
        return np.exp(log_softmax(np.log(fitted) + change / fitted, axis=-1))

    def params(self, point: Array) -> list[dict[str, float]]:
        natural = self.model.to_natural(point)
        return [
            dict(zip(family.parameter_names, natural[at].tolist(), strict=True))
            for family, at in zip(self.model.families, self.model.thetas, strict=True)
        ]

    def scale_coefficients(self, points: Array) -> Array:
        """Return each component's intercept and slopes in user units; zeros for a fixed one."""
        assert self.scaling is not None
        shape = (*points.shape[:-1], self.model.n_components, 1 + self.model.n_scale_slopes)
        coefficients = np.zeros(shape)
        for k in self._scaled:
            coefficients[..., k, :] = points[..., self.model.locations[k]]
        return self.scaling.in_user_units(coefficients)

    def values(self, points: Array) -> Array:
        """Return the value of every row, on the last axis."""
        model, flat = self.model, (*points.shape[:-1], -1)
        parts = [self.weights(points), model.to_natural(points)[..., np.concatenate(model.thetas)]]
        if self.scaling is not None and model.n_weight_slopes:
            logits = points[..., model.logits]
            against_first = logits[..., 1:, :] - logits[..., :1, :]
            parts.append(self.scaling.in_user_units(against_first).reshape(flat))
        if self._scaled:
            parts.append(self.scale_coefficients(points)[..., self._scaled, :].reshape(flat))
        return np.concatenate(parts, axis=-1)

    def trace(self, points: Array) -> dict[str, Array]:
        return dict(zip(self.names, np.array(self.values(points).T), strict=True))

    def on_links(self, points: Array) -> Array:
        """Return the rows on scales without limits: log odds for weights, logs if positive."""
        values, n_components = self.values(points), self.model.n_components
        weights = values[..., :n_components]
        others = weights @ (1 - np.eye(n_components))  # 1 - weight would lose a small rest
        values[..., :n_components] = safe_log(weights) - safe_log(others)
        return np.where(self._is_positive, safe_log(values), values)

    def covariance(self, factor: Array, looseness: Array) -> Array:
        """Return the covariance of the rows, from what `delta_method` makes of `on_links`."""
        # A row exists if no free direction moves it by a noticeable part of its own error.
        error = np.linalg.norm(factor, axis=1)
        undetermined = looseness.max(axis=1, initial=0.0) > 0.02 * error
        scaled = factor * np.where(undetermined, np.nan, self._link_slopes())[:, None]
        return scaled @ scaled.T + np.where(undetermined[:, None] | undetermined, np.nan, 0.0)

    def limits(self, half_width: Array) -> tuple[Array, Array]:
        """Return intervals that are symmetric on the links, given half widths off them."""
        center, slopes = self.on_links(self.point), self._link_slopes()
        reach = half_width / np.where(slopes > 0, slopes, 1.0)
        with np.errstate(over="ignore"):
            ends = np.array([center - reach, center + reach])
            ends = np.where(self._is_positive, np.exp(ends), ends)
        ends[:, : self.model.n_components] = expit(ends[:, : self.model.n_components])
        return ends[0], ends[1]

    def _link_slopes(self) -> Array:
        """Return the change in each row for a unit change on its link."""
        values, weights = self.values(self.point), self.fitted_weights
        slopes = np.where(self._is_positive, values, 1.0)
        slopes[: len(weights)] = weights * (weights @ (1 - np.eye(len(weights))))
        return slopes
