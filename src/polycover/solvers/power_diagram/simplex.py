"""The farthest that the cells of inner sites reach in a direction, in any dimension.

The union of the inner cells equals the union, over inner sites j, of the polyhedra in which j
beats every outer site. Each is a linear programme in d variables. The dual simplex method
holds an upper bound at every step, so most are abandoned long before they are solved.
"""

import numpy as np

from polycover.core.arrays import Floats
from polycover.core.compiled import kernel
from polycover.core.errors import SolverError

_ZERO = 1e-11  # relative to the quantities compared
_NEAR, _FAR, _COST, _NUDGE = 0, 1, 2, 3


def farthest_reach(
    inner: Floats, outer: Floats, directions: Floats, *, known: float = -np.inf
) -> float:
    """The greatest ⟨a_j, z⟩ over inner sites j and points z at which j beats the outer sites.

    `inner` (k, d + 1) and `outer` (l, d + 1) hold sites followed by their heights, and
    `directions` (k, d) the a_j. Nothing below `known` is of interest.
    """
    d = directions.shape[1]
    columns = np.ascontiguousarray(outer.T)
    nudge = 1 + np.sqrt(np.arange(d) + np.pi) % 1
    scratch = np.empty((d, d)), np.empty((4, d)), np.empty(d), np.empty((2, len(outer)))
    size = float(np.abs(outer[:, :d]).max(initial=0.0))
    reach = _reach(inner, columns, directions, nudge, size, known, *scratch)
    if np.isnan(reach):
        raise SolverError(
            "The extent of the region could not be certified, as its cells are too close to "
            "degenerate. Put the outputs on comparable scales, or use another method."
        )
    return reach


@kernel(allocates=False)
def _reach(
    inner: Floats,
    outer: Floats,
    directions: Floats,
    nudge: Floats,
    size: float,
    best: float,
    edges: Floats,
    basis: Floats,
    work: Floats,
    excess: Floats,
) -> float:
    """Start from the corner of an infinitely large box, so a vertex is near + ∞ · far.

    `edges` is the transposed inverse of the basic constraints. `basis` holds their right-hand
    sides, their multipliers, and those of a nudged direction, which break ties against cycling.
    """
    d = directions.shape[1]
    for j in range(len(inner)):
        for r in range(d):
            for c in range(d):
                edges[r, c] = 0.0
            edges[r, r] = 1.0 if directions[j, r] >= 0 else -1.0
            basis[_NEAR, r], basis[_FAR, r] = 0.0, 1.0
            basis[_COST, r], basis[_NUDGE, r] = abs(directions[j, r]), nudge[r]
        for steps_left in range(1000 + 200 * d, -1, -1):
            if steps_left == 0:
                return np.nan
            bound, is_far = 0.0, False
            for r in range(d):
                bound += basis[_COST, r] * basis[_NEAR, r]
                if basis[_FAR, r] > 0:
                    bound, is_far = np.inf if basis[_COST, r] > 0 else bound, True
            if bound <= best:
                break
            entering = _strongest_rival(inner[j], outer, size, edges, basis, is_far, work, excess)
            if entering < 0:
                best = bound
                break
            if not _pivot(inner[j], outer, entering, edges, basis, work):
                break
    return best


@kernel(inline="always")
def _strongest_rival(
    site: Floats,
    outer: Floats,
    size: float,
    edges: Floats,
    basis: Floats,
    is_far: bool,
    vertex: Floats,
    excess: Floats,
) -> int:
    """The outer site that beats `site` by most at the vertex, at infinity first, or else -1."""
    d, n_outer = len(edges), outer.shape[1]
    first, rival, far_zero = _FAR if is_far else _NEAR, -1, 0.0
    for part in range(first, -1, -1):
        for c in range(d):
            vertex[c] = 0.0
        for r in range(d):
            side = basis[part, r]
            for c in range(d):
                vertex[c] += side * edges[r, c]
        own, zero = (site[d] if part == _NEAR else 0.0), 0.0
        for c in range(d):
            own -= vertex[c] * site[c]
            zero += _ZERO * size * abs(vertex[c])
        for other in range(n_outer):
            excess[part, other] = own - (outer[d, other] if part == _NEAR else 0.0)
        for c in range(d):
            coordinate = vertex[c]
            for other in range(n_outer):
                excess[part, other] += coordinate * outer[c, other]
        most = zero + _ZERO * abs(own)
        for other in range(n_outer):
            if excess[part, other] > most and (part == first or excess[_FAR, other] >= -far_zero):
                rival, most = other, excess[part, other]
        if rival >= 0:
            break
        far_zero = zero
    return rival


@kernel(inline="always")
def _pivot(
    site: Floats, outer: Floats, entering: int, edges: Floats, basis: Floats, weights: Floats
) -> bool:
    """Bring a constraint into the basis. False means that the polyhedron is empty."""
    d, largest = len(edges), 0.0
    for r in range(d):
        weight = 0.0
        for c in range(d):
            weight += edges[r, c] * (outer[c, entering] - site[c])
        weights[r], largest = weight, max(largest, abs(weight))
    leaving, ratio, nudged = -1, np.inf, np.inf
    for r in range(d):
        if weights[r] > _ZERO * largest:
            cost, tie = basis[_COST, r] / weights[r], basis[_NUDGE, r] / weights[r]
            if cost < ratio * (1 - _ZERO) or (cost <= ratio * (1 + _ZERO) and tie < nudged):
                leaving, ratio, nudged = r, cost, tie
    if leaving < 0:
        return False
    for c in range(d):
        edges[leaving, c] /= weights[leaving]
    for r in range(d):
        weight = weights[r]
        if r != leaving:
            for c in range(d):
                edges[r, c] -= weight * edges[leaving, c]
        if abs(weight) > _ZERO * largest:
            cost = basis[_COST, r] - ratio * weight
            basis[_COST, r] = cost if cost > _ZERO * basis[_COST, r] else 0.0
            basis[_NUDGE, r] -= nudged * weight
    basis[_NEAR, leaving], basis[_FAR, leaving] = outer[d, entering] - site[d], 0.0
    basis[_COST, leaving], basis[_NUDGE, leaving] = ratio, nudged
    return True
