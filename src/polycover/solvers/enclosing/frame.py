"""Coordinates in which the points are well spread, and that show in which directions they are flat.

The smallest ellipsoid moves with the coordinates, so their choice changes only the rounding.
"""

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import kernel
from polycover.solvers.enclosing.scatter import FULL, ROUND

#: Stands in for a width of zero where one is divided by; squared ratios still fit a float.
ZERO_WIDTH = float(np.finfo(float).tiny ** 0.25)
_FLAT = 1e-10  # of the points' extent


@kernel(error_model="numpy")
def rescale(points: Floats, rows: Ints, origin: Floats, form: int, scale: Floats) -> Floats:
    """The chosen points from `origin` in units of `scale`, above an identity matrix."""
    n_dims, widest = len(origin), 0.0
    work = np.zeros((len(rows) + n_dims, n_dims))
    for axis in range(n_dims):
        scale[axis] = ZERO_WIDTH
        for row in rows:
            scale[axis] = max(scale[axis], abs(points[row, axis] - origin[axis]))
        widest = max(widest, scale[axis])
    for axis in range(n_dims):
        if form == ROUND:
            scale[axis] = widest
        for index in range(len(rows)):
            work[index, axis] = (points[rows[index], axis] - origin[axis]) / scale[axis]
        work[len(rows) + axis, axis] = 1.0
    return work


@kernel(error_model="numpy")
def eliminate(work: Floats, form: int, weights: Floats, start: float) -> int:
    """Move the directions that the points span to the front, and return how many there are.

    Columns are mixed only for the full form; the rows below the points record how. The pivot
    points, which span those directions, get the weight `start`.
    """
    n_dims = work.shape[1]
    for rank in range(n_dims):
        largest, pivot, column = _FLAT, -1, rank
        for row in range(len(weights)):
            for axis in range(rank, n_dims):
                if abs(work[row, axis]) > largest:
                    largest, pivot, column = abs(work[row, axis]), row, axis
        if pivot < 0:
            return n_dims if form == ROUND and rank else rank
        weights[pivot] = start
        divisor = work[pivot, column] if form == FULL else 1.0
        for row in range(len(work)):
            work[row, column], work[row, rank] = work[row, rank], work[row, column] / divisor
        for axis in range(n_dims if form == FULL else 0):
            multiple = work[pivot, axis]
            for row in range(len(work) if axis != rank else 0):
                work[row, axis] -= multiple * work[row, rank]
    return n_dims


@kernel(error_model="numpy")
def measure(
    points: Floats,
    origin: Floats,
    scale: Floats,
    mixing: Floats,
    rank: int,
    center: Floats,
    root: Floats,
) -> Floats:
    """The squared distances of all points, less one; inf for those off a flat ellipsoid."""
    n_points, n_dims = points.shape
    excess, white = np.empty(n_points), np.empty((n_dims, n_dims + 1))
    for axis in range(n_dims):
        for source in range(n_dims + 1):
            rest = mixing[source, axis] / scale[source] if source < n_dims else -center[axis]
            for earlier in range(axis if axis < rank else 0):
                rest -= root[axis, earlier] * white[earlier, source]
            white[axis, source] = rest / root[axis, axis] if axis < rank else rest
    for row in range(n_points):
        size = 0.0
        for axis in range(n_dims):
            value = white[axis, n_dims]
            for source in range(n_dims):
                value += white[axis, source] * (points[row, source] - origin[source])
            if axis < rank:
                size += value * value
            elif abs(value) > 2 * _FLAT:
                size = np.inf
        excess[row] = size - 1 if rank else size
    return excess
