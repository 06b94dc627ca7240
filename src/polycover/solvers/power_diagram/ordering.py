"""An order of points in which neighbours in space are neighbours in memory."""

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import kernel


def spatial_order(points: Floats, run: int = 1) -> Ints:
    """Order rows so that each aligned stretch of `run`, 2 `run`, 4 `run`... is a k-d cell."""
    order = np.arange(len(points))
    size = run
    while size < len(points):
        size *= 2
    while size > run:
        _halve_stretches(points, order, size)
        size //= 2
    return order


@kernel()
def _halve_stretches(points: Floats, order: Ints, size: int) -> None:
    """Partition each stretch of `size` rows about its middle, along its widest axis."""
    for start in range(0, len(order) - size // 2, size):
        low, high, middle = start, min(start + size, len(order)) - 1, start + size // 2
        axis, widest = 0, 0.0
        for c in range(points.shape[1]):
            least, most = np.inf, -np.inf
            for p in range(low, high + 1):
                least, most = min(least, points[order[p], c]), max(most, points[order[p], c])
            if most - least > widest:
                axis, widest = c, most - least
        while low < high:  # quickselect
            pivot, left, right = points[order[(low + high) // 2], axis], low, high
            while left <= right:
                while points[order[left], axis] < pivot:
                    left += 1
                while points[order[right], axis] > pivot:
                    right -= 1
                if left <= right:
                    order[left], order[right] = order[right], order[left]
                    left, right = left + 1, right - 1
            if right < middle:
                low = left
            if middle < left:
                high = right
