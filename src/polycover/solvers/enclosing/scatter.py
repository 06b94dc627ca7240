"""The scatter matrix of weighted points, and distances under it."""

import math

from polycover.core.arrays import Floats
from polycover.core.compiled import kernel

FULL, DIAGONAL, ROUND = 0, 1, 2


@kernel(allocates=False)
def factor(
    points: Floats, weights: Floats, form: int, free: bool, center: Floats, root: Floats
) -> float:
    """Set the centre, and the lower factor of the scatter around it in the given form.

    Returns the total weight. A fixed centre is one that an infinite weight holds at zero.
    """
    rank, n_points = points.shape
    total, trace = math.inf, 0.0
    for a in range(rank):
        total, first = 0.0 if free else math.inf, 0.0
        for row in range(n_points):
            moment = weights[row] * points[a, row]
            total, first = total + weights[row], first + moment
            trace += moment * points[a, row]
        center[a] = first / total
        trace -= first * first / total
    for a in range(rank):
        for b in range(0 if form == FULL else a, a + 1):
            rest = trace / rank if form == ROUND else 0.0
            for row in range(0 if form == ROUND else n_points):
                rest += weights[row] * (points[a, row] - center[a]) * (points[b, row] - center[b])
            for c in range(b):
                rest -= root[a, c] * root[b, c]
            root[a, b] = math.sqrt(rest) if a == b else rest / root[b, b]
    return total


@kernel(allocates=False)
def whiten(
    points: Floats, form: int, center: Floats, root: Floats, white: Floats, excess: Floats
) -> None:
    """Set the first n points' white coordinates, (n, d), and their squared lengths less one."""
    for row in range(len(excess)):
        size = 0.0
        for a in range(len(root)):
            rest = points[a, row] - center[a]
            for b in range(a if form == FULL else 0):
                rest -= root[a, b] * white[row, b]
            rest = white[row, a] = rest / root[a, a]
            size += rest * rest
        excess[row] = size - 1
