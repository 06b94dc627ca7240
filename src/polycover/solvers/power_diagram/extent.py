"""Whether the union of the first cells is bounded, and how far it reaches."""

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from polycover.core.arrays import Floats, in_blocks
from polycover.solvers.power_diagram.simplex import farthest_reach

_ROUNDING = 2.0**-40


def least_depth(inner: Floats, outer: Floats) -> float:
    """The least distance from an inner site to the outside of the outer sites' hull, for d ≤ 3."""
    if inner.shape[1] == 1:
        return min(inner.min() - outer.min(), outer.max() - inner.max())
    centre = outer.mean(axis=0)
    try:
        facets = ConvexHull(outer - centre).equations
    except QhullError:  # the hull is flat
        return 0.0

    def depths(rows: Floats) -> Floats:
        return -(rows @ facets[:, :-1].T + facets[:, -1]).max(axis=1, initial=-np.inf)

    # Sites well within the hull's inscribed ball cannot be the shallowest.
    inner = inner - centre
    radii = np.linalg.norm(inner, axis=1)
    known = depths(inner[[radii.argmax()]])[0]
    doubtful = inner[-facets[:, -1].max() - radii < known]
    return in_blocks(depths, doubtful, len(facets)).min(initial=known)


def are_interior(inner: Floats, outer: Floats) -> bool:
    """Whether each inner site is strictly inside the hull of the outer sites."""
    d = inner.shape[1]
    if len(outer) <= d:
        return False
    if d <= 3:
        return bool(least_depth(inner, outer) > _ROUNDING * np.abs(outer).max())
    centre = outer.mean(axis=0)
    if np.linalg.matrix_rank(outer - centre) < d:
        return False
    # Any ray in the cell of a site makes an acute angle with that site, seen from the centre.
    inner = inner[::-1] - centre
    lifted = np.c_[inner, np.zeros(len(inner))], np.c_[outer - centre, np.ones(len(outer))]
    return farthest_reach(*lifted, inner, known=np.finfo(float).max) < np.inf


def support_by_simplex(sites: Floats, heights: Floats, k: int, directions: Floats) -> Floats:
    """The greatest ⟨a, z⟩ over the first k cells for each direction a, by linear programming."""
    lifted = np.c_[sites, heights]
    support = np.empty(len(directions))
    for row, direction in enumerate(directions):
        likely_first = np.argsort(-(sites[:k] @ direction))
        support[row] = farthest_reach(lifted[likely_first], lifted[k:], np.tile(direction, (k, 1)))
    return support
