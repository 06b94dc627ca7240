"""A quick bound on a costly support function, from its values on a lattice of directions.

Support functions are convex and grow in proportion to the direction. So a direction that is a
mean of lattice points, once scaled to the lattice's cube, reaches at most their mean reach.
"""

from collections.abc import Callable

import numpy as np

from polycover.core.arrays import Floats, Ints, in_blocks

# These keep the lattice to some 700 directions, or 20 a dimension.
_STEPS = {3: 4, 4: 2}
_MOST_JOINT_DIMS, _DIMS_PER_GROUP = 6, 4


class SupportTable:
    """Call it with (q, d) directions. `support` must be finite, and is asked only what is needed.

    In many dimensions, groups of coordinates are bounded separately and their bounds added.
    """

    def __init__(self, support: Callable[[Floats], Floats], n_dims: int) -> None:
        n_groups = 1 if n_dims <= _MOST_JOINT_DIMS else -(-n_dims // _DIMS_PER_GROUP)
        self._support, self._steps = support, _STEPS.get(n_dims, 1)
        self._groups = np.array_split(np.eye(n_dims), n_groups)
        self._known = [np.full((2 * self._steps + 1,) * len(axes), np.nan) for axes in self._groups]

    def __call__(self, directions: Floats) -> Floats:
        def bound(rows: Floats) -> Floats:
            parts = zip(self._groups, self._known, strict=True)
            return np.add.reduce([self._bound(rows, axes, known) for axes, known in parts])

        return in_blocks(bound, directions, 4 * directions.shape[1])

    def _bound(self, directions: Floats, axes: Floats, known: Floats) -> Floats:
        """Round the coordinates away from zero one by one, the nearest to it first."""
        part, rows = directions[:, axes.any(axis=0)], np.arange(len(directions))
        lengths = np.abs(part).max(axis=1)
        scaled = part / np.where(lengths > 0, lengths, 1.0)[:, None] * self._steps
        corners = scaled.astype(np.int64)
        shares = np.abs(scaled - corners)
        total, left = np.zeros(len(rows)), np.ones(len(rows))
        for axis in np.argsort(-shares, axis=1, kind="stable").T:
            share = shares[rows, axis]
            total += (left - share) * self._look_up(corners, axes, known)
            corners[rows, axis] += np.sign(scaled[rows, axis]).astype(np.int64) * (share > 0)
            left = share
        return total * lengths / self._steps

    def _look_up(self, corners: Ints, axes: Floats, known: Floats) -> Floats:
        index = np.ravel_multi_index(tuple(corners.T + self._steps), known.shape)
        if len(new := np.unique(index[np.isnan(known.take(index))])):
            lattice = np.column_stack(np.unravel_index(new, known.shape)) - self._steps
            known.put(new, self._support(lattice @ axes))
        return known.take(index)
