"""An order of points in which neighbours in space are neighbours in memory."""

import numpy as np

from polycover.core.arrays import Floats, Ints


def spatial_order(points: Floats, run: int = 1) -> Ints:
    """Order rows so that each aligned stretch of `run`, 2 `run`, 4 `run`... is a k-d cell."""
    n, columns = len(points), np.ascontiguousarray(points.T)
    order = np.arange(n)
    for level in reversed(range((max(n - 1, 0) // run).bit_length())):
        half = run << level
        whole = n - n % (2 * half)
        if whole:
            _split(columns, order[:whole].reshape(-1, 2 * half), half)
        if n - whole > half:
            _split(columns, order[None, whole:], half)
    return order


def _split(columns: Floats, stretches: Ints, half: int) -> None:
    """Partition each row of `stretches` in place, along the widest axis of its points."""
    coordinates = columns.take(stretches.ravel(), axis=1)
    starts = np.arange(0, stretches.size, stretches.shape[1])
    widths = np.maximum.reduceat(coordinates, starts, 1) - np.minimum.reduceat(
        coordinates, starts, 1
    )
    along = coordinates.reshape(-1, *stretches.shape)[widths.argmax(axis=0), np.arange(len(starts))]
    stretches[:] = stretches.take(along.argpartition(half) + starts[:, None])
