"""Starting points: read off the data, or grown from a fit with one component fewer."""

from itertools import pairwise

import numpy as np

from censored_mixture._fitting.landscape import Landscape
from censored_mixture._fitting.likelihood import normalised
from censored_mixture._fitting.model import Model
from censored_mixture._numerics import Array
from censored_mixture.families._family import Family, Theta


def single_starts(model: Model, landscape: Landscape) -> Array:
    """Start one component on the failures, and on the failures and survivors together."""
    (family,) = model.families
    axis = landscape.axis(family)
    _, center, _ = landscape.windows(family, np.array([[0.0, 1.0]]))
    # Wide enough that no row is in the far tail, where Newton steps make slow progress.
    wide = max(axis.spread, (axis.high - axis.low) / 4)
    centers = np.r_[center, center + landscape.tail * (axis.high + wide - center)]
    return model.pack(np.ones((2, 1)), [family._start(centers, np.array([axis.spread, wide]))])


def split_starts(model: Model, landscape: Landscape, cuts: Array) -> Array:
    """Give each component the failures between two ranks; one start per row of ``cuts``.

    Components without parameters take no failures, but half of the survivors.
    """
    edges = np.pad(cuts, [(0, 0), (1, 1)], constant_values=(0.0, 1.0))
    fitted = [k for k, family in enumerate(model.families) if family.parameter_names]
    weights = np.full((len(cuts), model.n_components), max(landscape.tail / 2, 0.01))
    thetas: list[Theta] = [()] * model.n_components
    for k, (left, right) in zip(fitted, pairwise(range(len(fitted) + 1)), strict=True):
        family = model.families[k]
        mass, center, spread = landscape.windows(family, edges[:, [left, right]])
        if k == fitted[-1]:  # the last one must also reach the survivors
            tail = landscape.tail if len(fitted) == model.n_components else landscape.tail / 2
            shift = tail / (tail + mass) * (landscape.axis(family).high + spread - center)
            mass, center, spread = mass + tail, center + shift, np.hypot(spread, shift / 2)
        weights[:, k], thetas[k] = mass, family._start(center, spread)
    return model.pack(weights, thetas)


def even_cuts(n_parts: int, n_rows: int) -> Array:
    """Return ``n_rows`` ways to cut the ranks, from mostly early parts to mostly late ones."""
    if n_parts == 1:
        return np.empty((1, 0))
    first = np.arange(1, n_rows + 1) / (n_rows + 1)
    return (np.arange(1, n_parts) / n_parts) ** (-np.log2(first))[:, None]


def gap_cuts(landscape: Landscape, family: Family, n_parts: int) -> Array:
    """Return the one way to cut the ranks at the widest gaps between failures, if there is one."""
    rank = landscape.rank[:-1]
    gaps = np.diff(landscape.axis(family).values) * np.sqrt(rank * (1 - rank))
    if n_parts == 1 or np.count_nonzero(gaps) < n_parts - 1:
        return np.empty((0, n_parts - 1))
    return np.sort(rank[np.argsort(-gaps, kind="stable")[: n_parts - 1]])[None]


def grown_starts(
    smaller: Model, point: Array, family: Family, landscape: Landscape, effort: int
) -> Array:
    """Add a last component to a fit, in each of the places where one might be missing."""
    point = normalised(smaller, point[None])[0]
    if not family.parameter_names:
        shares = np.array([0.05, 0.5, 0.95]) * max(landscape.tail, 0.02)
        return append_component(smaller, point, family, shares, ())
    axis = landscape.axis(family)
    mass, center, spread = landscape.windows(family, _ladder(family, effort))
    # Half the mass of a window, as the components that are there already explain some of it.
    shares, centers, spreads = [mass / 2], [center], [spread]
    # A broad background, and components that begin to fail only after the last observation.
    tail = max(landscape.tail, 0.02)
    shares.append(np.array([0.1, tail / 2, 0.9 * tail, tail / 2]))
    middle = np.interp(0.5, landscape.rank, axis.values)
    centers.append(np.r_[middle, axis.high + axis.spread * np.array([4.0, 2.0, 0.5])])
    spreads.append(axis.spread * np.array([2.0, 1.0, 1.0, 0.5]))
    theta = family._start(np.concatenate(centers), np.concatenate(spreads))
    starts = [append_component(smaller, point, family, np.concatenate(shares), theta)]
    twins = [k for k, other in enumerate(smaller.families) if other == family]
    return np.concatenate(starts + [_divided(smaller, point, k) for k in twins])


def append_component(
    smaller: Model, point: Array, family: Family, shares: Array, theta: Theta
) -> Array:
    """Append a component, once for each of its ``shares`` of a point whose weights sum to one."""
    shares = np.clip(shares, 1e-300, 0.999)
    alone = smaller.with_families([family])
    added = alone.pack((shares / (1 - shares))[:, None], [theta])
    if family.parameter_names:  # covariates act on it as on the heaviest of the others
        heaviest = max(
            (k for k, at in enumerate(smaller.locations) if len(at)),
            key=lambda k: point[smaller.logits[k, 0]],
        )
        if (smaller.families[heaviest].support == "real") == (family.support == "real"):
            added[:, alone.locations[0][1:]] = point[smaller.locations[heaviest][1:]]
    return np.hstack([np.tile(point, (len(added), 1)), added])


def _ladder(family: Family, effort: int) -> Array:
    """Return windows of ranks: a few wide ones, many narrow ones, and both extremes."""
    counts = {1 / 2: 3, 1 / 4: 4}
    if len(family.parameter_names) > 1 or family.support == "count":  # it can be narrow
        counts |= {1 / 4: 7, 1 / 12: 12}
    windows = [np.array([[0.0, 0.02], [0.98, 1.0]])]
    for width, count in counts.items():
        left = np.linspace(0, 1 - width, count * effort)
        windows.append(np.column_stack([left, left + width]))
    return np.concatenate(windows)


def _divided(smaller: Model, point: Array, k: int) -> Array:
    """Divide component ``k`` into an early and a late part, or a narrow and a wide one."""
    family, at = smaller.families[k], smaller.thetas[k]
    unit = family._unit(point[at])
    # The new part's share, and how far the two part in location and in log spread.
    moves = np.array([(0.5, 1.0, 0.0), (0.1, 1.5, 0.0), (0.1, -1.5, 0.0), (0.5, 0.0, 1.0)])
    share, apart, wider = moves[: 4 if len(at) > 1 else 3].T
    halves = []
    for portion, direction in ((1 - share, -share), (share, 1 - share)):
        half = np.tile(point, (len(share), 1))
        half[:, smaller.logits[k, 0]] += np.log(portion)
        half[:, at[0]] += direction * apart * unit
        if len(at) > 1:
            half[:, at[1]] += direction * wider - 0.1
        halves.append(half)
    return np.hstack([halves[0], halves[1][:, smaller.blocks[k]]])
