"""Coordinates in which the points are well spread, and that show in which directions they are flat.

The smallest ellipsoid moves with the coordinates, so their choice changes only the rounding.
"""

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import kernel
from polycover.solvers.enclosing.scatter import FULL, ROUND

#: Stands in for a width of zero where one is divided by; squared ratios still fit a float.
ZERO_WIDTH = float(np.finfo(float).tiny ** 0.25)
FLAT = 1e-10  # of the points' extent


def rescale(points: Floats, rows: Ints, origin: Floats, form: int) -> tuple[Floats, Floats]:
    """The (n, d) points as columns, in units of the chosen ones' extent; and those units.

    An identity matrix follows the points, to record how their coordinates get mixed.
    """
    n_points, n_dims = points.shape
    work = np.eye(n_dims, n_points + n_dims, n_points)
    offsets = np.subtract(points.T, origin[:, None], out=work[:, :n_points])
    scale = np.abs(work.take(rows, axis=1)).max(axis=1, initial=ZERO_WIDTH)
    if form == ROUND:
        scale[:] = scale.max()
    offsets /= scale[:, None]
    return work, scale


@kernel(allocates=False)
def eliminate(work: Floats, rows: Ints, form: int, weights: Floats, start: float) -> int:
    """Move the directions that the chosen points span to the front, and return their number.

    Coordinates are mixed only for the full form. The pivot points, which span those directions,
    get the weight `start`.
    """
    n_dims, n_points = work.shape
    for rank in range(n_dims):
        largest, pivot, leading = FLAT, 0, rank
        for axis in range(rank, n_dims):
            for index in range(len(rows)):
                if abs(work[axis, rows[index]]) > largest:
                    largest, pivot, leading = abs(work[axis, rows[index]]), index, axis
        if largest == FLAT:
            return n_dims if form == ROUND and rank else rank
        weights[pivot] = start
        divisor = work[leading, rows[pivot]] if form == FULL else 1.0
        for row in range(n_points):
            work[leading, row], work[rank, row] = work[rank, row], work[leading, row] / divisor
        for axis in range(n_dims if form == FULL else 0):
            multiple = work[axis, rows[pivot]]
            for row in range(n_points if axis != rank else 0):
                work[axis, row] -= multiple * work[rank, row]
    return n_dims
