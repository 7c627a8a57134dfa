"""Where each parameter of a mixture sits in one flat vector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, groupby
from typing import NamedTuple

import numpy as np

from censored_mixture import membership
from censored_mixture._numerics import Array, log_softmax, safe_log
from censored_mixture.families._family import Family, Theta
from censored_mixture.target._support import Support


class Run(NamedTuple):
    """Neighbouring components of one family, which are evaluated in one call."""

    family: Family
    components: slice
    span: slice  # in the vector
    size: int  # of each component's block
    slots: tuple[slice, ...]  # in a block: the log weight's coefficients, then each theta's

    def blocks(self, points: Array) -> Array:
        """Return a view of shape (n_points, n_components, size, ...)."""
        return points[:, self.span].reshape(len(points), -1, self.size, *points.shape[2:])

    def theta(self, points: Array, covariates: Array) -> Theta:
        """Return arrays of shape (n_points, n_components, n_rows or 1)."""
        blocks = self.blocks(points)
        return [membership.linear_predictor(blocks[..., at], covariates) for at in self.slots[1:]]


@dataclass(frozen=True)
class Model:
    """The structure of a mixture.

    A *point* is a vector with one block per component: its log weight and that weight's slopes,
    its location and that location's slopes, then the rest of its ``theta``. Log weights need not
    be normalised, so adding one number to all changes nothing. Functions take ``points`` of shape
    (n_points, size), which is how many starts climb together.
    """

    families: tuple[Family, ...]
    n_weight_slopes: int = 0
    n_scale_slopes: int = 0

    @property
    def n_components(self) -> int:
        return len(self.families)

    @property
    def size(self) -> int:
        return self.blocks[-1].stop

    @property
    def n_free(self) -> int:
        """The number of parameters, without the redundant log weight."""
        return self.size - 1 - self.n_weight_slopes

    @property
    def has_covariates(self) -> bool:
        return bool(self.n_weight_slopes or self.n_scale_slopes)

    @cached_property
    def blocks(self) -> tuple[slice, ...]:
        return _consecutive([self._slots(family)[-1].stop for family in self.families])

    @cached_property
    def runs(self) -> tuple[Run, ...]:
        runs, first = [], 0
        for family, members in groupby(self.families):
            last = first + len(list(members))
            span = slice(self.blocks[first].start, self.blocks[last - 1].stop)
            slots = self._slots(family)
            runs.append(Run(family, slice(first, last), span, slots[-1].stop, slots))
            first = last
        return tuple(runs)

    @cached_property
    def logits(self) -> Array:
        """The positions of the softmax coefficients, one row per component."""
        return np.add.outer([at.start for at in self.blocks], np.arange(1 + self.n_weight_slopes))

    @cached_property
    def thetas(self) -> tuple[Array, ...]:
        """The positions of each component's ``theta`` at the covariates' mean."""
        return tuple(
            np.array([block.start + slot.start for slot in self._slots(family)[1:]], dtype=int)
            for family, block in zip(self.families, self.blocks, strict=True)
        )

    @cached_property
    def locations(self) -> tuple[Array, ...]:
        """The positions of each component's location and its slopes; empty if it has none."""
        width = np.arange(1 + self.n_scale_slopes)
        return tuple(np.add.outer(theta[:1], width).ravel() for theta in self.thetas)

    @cached_property
    def owners(self) -> Array:
        """The component that each position belongs to."""
        return np.repeat(range(self.n_components), [at.stop - at.start for at in self.blocks])

    def with_families(self, families: Sequence[Family]) -> "Model":
        return replace(self, families=tuple(families))

    def positions(self, components: Sequence[int]) -> list[int]:
        """Return the positions of some components' blocks."""
        return [at for k in components for at in range(self.size)[self.blocks[k]]]

    def reordered(self, order: Sequence[int]) -> tuple["Model", Array]:
        """Return the model with only these components, and the positions to take from points."""
        positions = np.array(self.positions(order))
        return self.with_families([self.families[k] for k in order]), positions

    def weights(self, points: Array) -> Array:
        """Return the mixing weights at the covariates' mean."""
        return np.exp(log_softmax(points[..., self.logits[:, 0]], axis=-1))

    def pack(self, weights: Array, thetas: Sequence[Theta]) -> Array:
        """Return points with zero slopes, from weights of shape (n_points, n_components)."""
        points = np.zeros((len(weights), self.size))
        points[:, self.logits[:, 0]] = safe_log(weights)
        for positions, theta in zip(self.thetas, thetas, strict=True):
            for position, value in zip(positions, theta, strict=True):
                points[:, position] = value
        return points

    def lift(self, plain: "Model", points: Array) -> Array:
        """Give zero slopes to the points of the same mixture without covariates."""
        return self.pack(plain.weights(points), [points[:, at].T for at in plain.thetas])

    def to_natural(self, points: Array) -> Array:
        """Replace log weights by weights and each ``theta`` by its family's parameters."""
        natural = points.copy()
        natural[..., self.logits[:, 0]] = self.weights(points)
        for family, at in zip(self.families, self.thetas, strict=True):
            natural.T[at] = family.to_params(points.T[at]) if len(at) else 0.0
        return natural

    def from_natural(self, natural: Array) -> Array:
        """Undo `to_natural`."""
        points = natural.copy()
        points[..., self.logits[:, 0]] = safe_log(natural[..., self.logits[:, 0]])
        for family, at in zip(self.families, self.thetas, strict=True):
            points.T[at] = family.from_params(natural.T[at]) if len(at) else 0.0
        return points

    def _slots(self, family: Family) -> tuple[slice, ...]:
        n_parameters = len(family.parameter_names)
        widths = [1 + self.n_weight_slopes, 1 + self.n_scale_slopes] + [1] * n_parameters
        return _consecutive(widths[: 1 + n_parameters])


def joint_support(families: Sequence[Family]) -> Support:
    """Return the values that a mixture of these families can take."""
    supports = {family.support for family in families if family.parameter_names}
    if "count" in supports and len(supports) > 1:
        raise ValueError(
            "A family of counts cannot share a mixture with a continuous one: probabilities "
            "and densities do not add."
        )
    widest: tuple[Support, ...] = ("real", "positive", "nonnegative", "count")
    return next(support for support in widest if support in supports)


def _consecutive(widths: Sequence[int]) -> tuple[slice, ...]:
    return tuple(slice(end - n, end) for n, end in zip(widths, accumulate(widths), strict=True))
