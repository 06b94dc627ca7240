"""The scatter matrix of weighted points, and distances under it."""

import math

from polycover.core.arrays import Floats
from polycover.core.compiled import kernel

FULL, DIAGONAL, ROUND = 0, 1, 2


@kernel(error_model="numpy")
def add_weight(moments: Floats, points: Floats, row: int, weight: float) -> None:
    """Add weight · (x, 1)(x, 1)ᵀ to the lower triangle of `moments`."""
    last = len(moments) - 1
    for a in range(last):
        moments[last, a] += weight * points[row, a]
        for b in range(a + 1):
            moments[a, b] += weight * points[row, a] * points[row, b]
    moments[last, last] += weight


@kernel(error_model="numpy")
def cholesky(matrix: Floats, order: int) -> None:
    """Replace the lower triangle of the leading block by its factor."""
    for a in range(order):
        for b in range(a + 1):
            rest = matrix[a, b]
            for c in range(b):
                rest -= matrix[a, c] * matrix[b, c]
            matrix[a, b] = math.sqrt(rest) if a == b else rest / matrix[b, b]


@kernel(error_model="numpy")
def factor_scatter(moments: Floats, form: int, free: bool, center: Floats, root: Floats) -> None:
    """Set the centre, and the lower factor of the scatter around it in the given form."""
    rank = len(moments) - 1
    total, trace = moments[rank, rank], 0.0
    for a in range(rank):
        center[a] = moments[rank, a] / total if free else 0.0
        for b in range(a + 1):
            kept = a == b or form == FULL
            root[a, b] = moments[a, b] - total * center[a] * center[b] if kept else 0.0
        trace += root[a, a]
    if form == ROUND:
        for a in range(rank):
            root[a, a] = trace / rank
    cholesky(root, rank)


@kernel(error_model="numpy")
def whiten(
    points: Floats,
    start: int,
    stop: int,
    center: Floats,
    root: Floats,
    white: Floats,
    sizes: Floats,
) -> None:
    """Set the white coordinates of a range of points, and their squared lengths."""
    for row in range(start, stop):
        size = 0.0
        for a in range(white.shape[1]):
            rest = points[row, a] - center[a]
            for b in range(a):
                rest -= root[a, b] * white[row, b]
            rest /= root[a, a]
            white[row, a] = rest
            size += rest * rest
        sizes[row] = size
