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
    scratch = np.empty((d, d)), np.empty((4, d)), np.empty((3, d)), np.empty((2, len(outer)))
    size = float(np.abs(outer[:, :d]).max(initial=0.0))
    reach = _reach(inner, columns, directions, nudge, size, known, *scratch)
    if np.isnan(reach):
        raise SolverError(
            "The extent of the region could not be certified, as its cells are too close to "
            "degenerate. Put the outputs on comparable scales, or use another method."
        )
    return reach


@kernel(error_model="numpy")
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
    d, n_outer = directions.shape[1], outer.shape[1]
    for j in range(len(inner)):
        for r in range(d):
            for c in range(d):
                edges[r, c] = 0.0
            edges[r, r] = 1.0 if directions[j, r] >= 0 else -1.0
            basis[_NEAR, r], basis[_FAR, r] = 0.0, 1.0
            basis[_COST, r], basis[_NUDGE, r] = abs(directions[j, r]), nudge[r]
        for step in range(1000 + 200 * d, -1, -1):
            if step == 0:
                return np.nan
            bound, is_infinite, n_parts = 0.0, False, 1
            for r in range(d):
                bound += basis[_COST, r] * basis[_NEAR, r]
                if basis[_FAR, r] > 0:
                    is_infinite, n_parts = is_infinite or basis[_COST, r] > 0, 2
            if not is_infinite and bound <= best:
                break

            # Find the outer site that wins by most at the vertex, at infinity first.
            entering, far_zero = -1, 0.0
            for part in range(n_parts - 1, -1, -1):
                for c in range(d):
                    work[part, c] = 0.0
                for r in range(d):
                    side = basis[part, r]
                    for c in range(d):
                        work[part, c] += side * edges[r, c]
                own, zero = (inner[j, d] if part == _NEAR else 0.0), 0.0
                for c in range(d):
                    own -= work[part, c] * inner[j, c]
                    zero += _ZERO * size * abs(work[part, c])
                for site in range(n_outer):
                    excess[part, site] = own - (outer[d, site] if part == _NEAR else 0.0)
                for c in range(d):
                    coordinate = work[part, c]
                    for site in range(n_outer):
                        excess[part, site] += coordinate * outer[c, site]
                most = zero + _ZERO * abs(own)
                for site in range(n_outer):
                    if excess[part, site] > most and (
                        part == n_parts - 1 or excess[_FAR, site] >= -far_zero
                    ):
                        entering, most = site, excess[part, site]
                far_zero = zero
                if entering >= 0:
                    break
            if entering < 0:
                if is_infinite:
                    return np.inf
                best = bound
                break

            largest = 0.0
            for r in range(d):
                weight = 0.0
                for c in range(d):
                    weight += edges[r, c] * (outer[c, entering] - inner[j, c])
                work[2, r], largest = weight, max(largest, abs(weight))
            leaving, ratio, nudged = -1, np.inf, np.inf
            for r in range(d):
                if work[2, r] > _ZERO * largest:
                    cost, tie = basis[_COST, r] / work[2, r], basis[_NUDGE, r] / work[2, r]
                    if cost < ratio * (1 - _ZERO) or (cost <= ratio * (1 + _ZERO) and tie < nudged):
                        leaving, ratio, nudged = r, cost, tie
            if leaving < 0:  # the polyhedron is empty
                break
            for c in range(d):
                edges[leaving, c] /= work[2, leaving]
            for r in range(d):
                if r != leaving:
                    weight = work[2, r] if abs(work[2, r]) > _ZERO * largest else 0.0
                    for c in range(d):
                        edges[r, c] -= work[2, r] * edges[leaving, c]
                    cost = basis[_COST, r] - ratio * weight
                    basis[_COST, r] = cost if cost > _ZERO * basis[_COST, r] else 0.0
                    basis[_NUDGE, r] -= nudged * weight
            basis[_NEAR, leaving], basis[_FAR, leaving] = outer[d, entering] - inner[j, d], 0.0
            basis[_COST, leaving], basis[_NUDGE, leaving] = ratio, nudged
    return best
