"""Evenly spread directions, and the largest ball about the origin that a hull contains."""

import numpy as np
from scipy.spatial import ConvexHull
from scipy.special import ndtri
from scipy.stats import qmc

from polycover.core.arrays import Floats, in_blocks
from polycover.solvers.sinkhorn.tilting import Tilting

_MOST_DIMS_FOR_QHULL = 4
_N_FACETS = 256
_SHARPNESS = np.geomspace(20, 1000, 80)
_SEARCH_MARGIN = 0.9
# No user's seed is this large, so directions that probe a map never line up with its targets.
_PROBE_SEED = 2**32


def unit_rows(rows: Floats) -> Floats:
    """The rows scaled to length 1; a zero row stays zero."""
    lengths = np.linalg.norm(rows, axis=-1, keepdims=True)
    return rows / np.where(lengths > 0, lengths, 1)


def sphere_points(count: int, n_dims: int, seed: int = _PROBE_SEED) -> Floats:
    """(count, d) directions, from a scrambled Sobol sequence through the normal quantiles."""
    cube = qmc.Sobol(n_dims, bits=30, rng=seed).random_base2((count - 1).bit_length())[:count]
    return unit_rows(ndtri(cube + 2.0**-31))  # off the lattice, so never 0 or one half


def nearest_facets(sites: Floats) -> tuple[float, Floats]:
    """The distance from the origin to the surface of the sites' hull, and where it is nearest.

    The second result holds the outward normals of some of the nearest facets. In many dimensions
    there are too many facets to list, so they are searched, and the distance is understated by a
    margin for those that the search misses.
    """
    n_dims = sites.shape[1]
    if n_dims == 1:
        return float(min(sites.max(), -sites.min())), np.array([[1.0], [-1.0]])
    if n_dims <= _MOST_DIMS_FOR_QHULL:
        facets = ConvexHull(sites).equations
        nearest = np.argsort(-facets[:, -1])[:_N_FACETS]
        return float(-facets[:, -1].max()), facets[nearest, :-1]
    normals = _descend(sites, sphere_points(_N_FACETS, n_dims))
    distances = in_blocks(lambda rows: (rows @ sites.T).max(axis=1), normals, len(sites))
    return _SEARCH_MARGIN * float(distances.min()), normals


def _descend(sites: Floats, normals: Floats) -> Floats:
    """Turn each normal away from the sites that reach farthest along it, ever more sharply."""
    level, velocity = Tilting(sites, np.zeros(len(sites))), np.zeros_like(normals)
    for sharpness in _SHARPNESS:
        pull = level.means(sharpness * normals)
        pull -= normals * (pull * normals).sum(axis=1, keepdims=True)
        velocity = 0.8 * velocity - 20 / sharpness * pull
        normals = unit_rows(normals + velocity)
    return normals
