"""The outline of a plane set that is known only by asking what is inside."""

from collections.abc import Callable

import numpy as np
from contourpy import contour_generator

from polycover.core.arrays import Bools, Floats

_GRID = 200
_BISECTIONS = 10


def trace_outline(
    contains: Callable[[Floats], Bools], lower: Floats, upper: Floats
) -> list[Floats]:
    """Closed loops around the set, given a box that holds it. Specks below the grid are missed."""
    margin = (upper - lower) / 50
    origin, step = lower - margin, (upper - lower + 2 * margin) / (_GRID - 1)
    nodes = np.indices((_GRID, _GRID))[::-1].reshape(2, -1).T
    inside = contains(origin + nodes * step).reshape(_GRID, _GRID)
    loops = []
    for loop in contour_generator(z=inside.astype(float), line_type="Separate").lines(0.5):
        # Each vertex halves a grid edge that has one end inside; slide it to the boundary.
        halves = np.round(2 * np.asarray(loop)) / 2
        near, far = origin + np.floor(halves) * step, origin + np.ceil(halves) * step
        near_is_inside = contains(near)
        for _ in range(_BISECTIONS):
            middle = (near + far) / 2
            like_near = (contains(middle) == near_is_inside)[:, None]
            near, far = np.where(like_near, middle, near), np.where(like_near, far, middle)
        loops.append((near + far) / 2)
    return loops
