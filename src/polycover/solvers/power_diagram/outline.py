"""The boundary of a union of polygons, and the support function of their corners."""

from collections import Counter, defaultdict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree, QhullError

from polycover.core.arrays import Floats, Ints
from polycover.solvers.power_diagram.polygons import BOX, Polygons

_SAME_PLACE = 1e-9  # relative to a corner's own size, or the usual one


def outline(polygons: Polygons) -> list[Floats]:
    """Loops that end where they start, anticlockwise around the union and clockwise in holes."""
    corners, cells, neighbours = polygons
    # Most inner sides are known by name. Where flat cells lie between, they cancel by place.
    span = max(cells.max(initial=0), neighbours.max(initial=0)) + 1 + len(BOX)
    names, mirrored = cells * span + neighbours, neighbours * span + cells
    sides = np.flatnonzero(~np.isin(names, mirrored))
    if not corners[sides].any():
        return []
    ends = np.r_[corners[sides], corners[polygons.following()[sides]]]
    places, labels = _merge(ends)
    counts = Counter(zip(*labels.reshape(2, -1).tolist(), strict=True))
    onward: dict[int, list[int]] = defaultdict(list)
    for (start, end), count in counts.items():
        onward[start] += [end] * (count - counts[end, start])
    loops = []
    for start in list(onward):
        while onward[start]:
            loop = [start]
            while onward[loop[-1]] and (len(loop) == 1 or loop[-1] != start):
                loop.append(onward[loop[-1]].pop())
            loops.append(places[loop if loop[-1] == start else [*loop, start]])
    return [loop for loop in loops if len(loop) > 3]


def _merge(points: Floats) -> tuple[Floats, Ints]:
    """The points that differ by more than rounding, and which of them each point is."""
    sizes = np.abs(points)
    usual = np.maximum(np.median(sizes, axis=0), 1e-3 * np.median(sizes[sizes > 0]))
    keys = np.round(np.arcsinh(points / np.where(usual > 0, usual, 1.0)) / _SAME_PLACE)
    keys, first, kind = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    pairs = KDTree(keys).query_pairs(1.5, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(keys), len(keys)))
    labels = connected_components(graph, directed=False)[1]
    return points[first[np.unique(labels, return_index=True)[1]]], labels[kind.ravel()]


def support_of_corners(corners: Floats, directions: Floats) -> Floats:
    """The greatest ⟨a, z⟩ over `corners` (v, 2), found by the angle of each direction a."""
    if not len(corners):
        return np.full(len(directions), -np.inf)
    hull = _hull(corners)
    sides = np.roll(hull, -1, axis=0) - hull
    normals = np.arctan2(-sides[:, 0], sides[:, 1])
    order = np.argsort(normals)
    found = order[np.searchsorted(normals[order], np.arctan2(*directions.T[::-1])) % len(hull)]
    x, y = directions.T
    tried = (hull[(found + shift) % len(hull)].T for shift in (-1, 0, 1))  # angles are rounded
    return np.maximum.reduce([x * corner[0] + y * corner[1] for corner in tried])


def _hull(corners: Floats) -> Floats:
    """The corners of the convex hull, anticlockwise."""
    spread = np.ptp(corners, axis=0)
    try:
        scaled = (corners - corners[0]) / np.where(spread > 0, spread, 1.0)
        return corners[ConvexHull(scaled).vertices]
    except QhullError:  # a point or a segment
        along = corners[:, spread.argmax()]
        return corners[[along.argmin(), along.argmax()]]
