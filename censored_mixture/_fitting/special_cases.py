"""Simpler families within a model's own, whose fits it starts from so as never to end below."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from censored_mixture._fitting.model import Model
from censored_mixture._numerics import Array


class SpecialCase(NamedTuple):
    """A model with the last entry of some components' ``theta`` set, as a model of its own."""

    model: Model
    values: dict[int, float]  # by component

    def lifted(self, general: Model, params: Array) -> Array:
        """Return the same distributions as params of the general model."""
        params = general.embed(self.model, params, range(general.n_components))
        for k, value in self.values.items():
            params[..., general.thetas[k][-1]] = value
        return params


def special_cases(model: Model) -> Iterator[SpecialCase]:
    """Yield the model with every family's first special case, then with its second, and so on."""
    for n in range(max(len(family._special_cases) for family in model.families)):
        components, values = list(model.components), {}
        for k, family in enumerate(model.families):
            if cases := family._special_cases:
                simpler, values[k] = cases[n % len(cases)]
                components[k] = components[k]._replace(family=simpler)
        size = 1 + max(len(part.family.parameter_names) for part in components)
        columns = tuple(own if j < size else () for j, own in enumerate(model.columns))
        yield SpecialCase(replace(model, components=tuple(components), columns=columns), values)
