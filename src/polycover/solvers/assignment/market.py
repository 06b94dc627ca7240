"""The assignment as a market, in which targets bid for points.

Equal points are one good with several seats, so ties make the problem smaller, not harder.
Target j gains ⟨point_i, target_j⟩ − price_i from point i. A seating is optimal exactly when
there are prices at which no target would gain by moving: the dual certificate.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.solvers.power_diagram.ordering import spatial_order
from polycover.solvers.power_diagram.tree import Tree, build_tree, leaf_width

ROUNDING = 2.0**-44


class Edges(NamedTuple):
    """The points that target j may take are `points[starts[j]:starts[j + 1]]`."""

    starts: Ints
    points: Ints


class Market:
    """Seats (n, d), with equal rows adjacent, and as many targets (n, d), both in spatial order."""

    def __init__(self, seats: Floats, targets: Floats) -> None:
        is_new = np.ones(len(seats) + 1, bool)
        is_new[1:-1] = (seats[1:] != seats[:-1]).any(axis=1)
        self.first_seat = np.flatnonzero(is_new)
        self.point_at = np.cumsum(is_new[:-1]) - 1
        self.points = seats[self.first_seat[:-1]]
        self.targets = np.ascontiguousarray(targets)
        sizes = np.abs(self.points) @ np.abs(targets).max(axis=0)
        self.sizes = sizes + np.sort(sizes)[(len(sizes) - 1) // 2]  # what rounding is relative to

    @cached_property
    def _point_order(self) -> Ints:
        if len(self.points) == len(self.targets):  # without ties, that of the seats is as good
            return np.arange(len(self.points))
        return spatial_order(self.points, leaf_width(*self.points.shape))

    def tree_of_points(self, prices: Floats) -> Tree:
        return build_tree(self.points, prices, self._point_order)

    def tree_of_targets(self, heights: Floats) -> Tree:
        return build_tree(self.targets, heights, np.arange(len(heights)))

    def surplus(self, seat_of: Ints, prices: Floats) -> Floats:
        """What each target gains from its seat."""
        held = self.point_at[seat_of]
        return np.einsum("jc,jc->j", self.points[held], self.targets) - prices[held]

    def all_edges(self) -> Edges:
        n, m = len(self.targets), len(self.points)
        return Edges(np.arange(n + 1) * m, np.arange(n * m) % m)

    def edges(self, targets: Ints, points: Ints, known: Edges | None = None) -> Edges:
        """The pairs of two index arrays that broadcast together, added to those `known`."""
        n, m = len(self.targets), len(self.points)
        keys = (targets * m + points).ravel()
        if known is not None:
            known_keys = np.arange(0, n * m, m).repeat(np.diff(known.starts)) + known.points
            keys = np.concatenate([known_keys, keys])
        keys.sort()
        keys = keys[np.diff(keys, prepend=-1) > 0]
        return Edges(np.searchsorted(keys, np.arange(n + 1) * m), keys % m)

    def products(self, edges: Edges) -> Floats:
        """The inner product along each edge."""
        products, counts = np.zeros(len(edges.points)), np.diff(edges.starts)
        for points, targets in zip(self.points.T, self.targets.T, strict=True):
            products += points.take(edges.points) * targets.repeat(counts)
        return products
