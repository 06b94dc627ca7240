"""A union of the first cells of a power diagram."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from polycover.core.arrays import Bools, Floats
from polycover.regions.box import Box
from polycover.regions.saturation import whiten_finitely
from polycover.regions.shape import LogVolume, Shape, widen
from polycover.regions.volume import estimate_log_volume
from polycover.regions.whitening import Whitening
from polycover.solvers.power_diagram import PowerDiagram

# With few directions the union is nearly a simplex. In many dimensions its volume then lies in
# corners that a first estimate hardly hits, so that it comes out low, and so does its error.
_TRUSTED_ERROR = 0.05
_MANY_DRAWS = 1 << 18


@dataclass(frozen=True, eq=False)
class Cells(Shape):
    """The scores whose white form lies in one of the first `count` cells of `diagram`.

    `anchors` (m, d) has a score in each cell; volume estimates start from them.
    """

    diagram: PowerDiagram
    whitening: Whitening
    count: int
    anchors: Floats

    @property
    def n_dims(self) -> int:
        return len(self.whitening.center)

    @property
    def is_box(self) -> bool:
        return self.n_dims == 1

    @cached_property
    def is_bounded(self) -> bool:
        return self.diagram.first_are_bounded(self.count)

    def contains(self, scores: Floats) -> Bools:
        return self.diagram.in_first(whiten_finitely(self.whitening, scores), self.count)

    def log_volume(self) -> LogVolume:
        return self._log_volume

    def support(self, directions: Floats) -> Floats:
        distinct, index = np.unique(directions, axis=0, return_inverse=True)
        white, constant = self.whitening.split_directions(distinct)
        return (constant + self.diagram.support_of_first(self.count, white))[index.ravel()]

    def quick_support(self, directions: Floats) -> Floats:
        if self.n_dims <= 2 and self.is_bounded:
            return self.support(directions)
        return Box(*self.bounds()).support(directions)

    def bounds(self) -> tuple[Floats, Floats]:
        return self._bounds

    def outline(self) -> list[Floats]:
        return [self.whitening.restore(loop) for loop in self.diagram.outline_of_first(self.count)]

    def halfspaces(self, cell: int) -> tuple[Floats, Floats]:
        """The (A, b) for which a cell is {z : A z ≤ b}, in score space."""
        normals, limits = self.diagram.halfspaces(cell)
        normals = normals @ self.whitening.inverse_root.T / self.whitening.scale
        return normals, limits + normals @ self.whitening.center

    @cached_property
    def _bounds(self) -> tuple[Floats, Floats]:
        if self.count == 0:  # any box holds the empty set
            return self.anchors[:1], self.anchors[:1]
        axes = np.eye(self.n_dims)
        backward, forward = self.support(np.vstack([-axes, axes])).reshape(2, 1, -1)
        # Heights add up rounding along paths of cells, and tied scores lie on the very edge.
        slack = 1e-9 * self.whitening.scale
        return widen(-backward - slack, forward + slack)

    @cached_property
    def _log_volume(self) -> LogVolume:
        if not self.is_bounded:
            return LogVolume.exact(np.inf)
        if self.count == 0:
            return LogVolume.exact(-np.inf)
        if self.n_dims > 2:
            inside = self.whitening.whiten(self.anchors[: max(self.count, self.n_dims + 1)])
            contains = partial(self.diagram.in_first, k=self.count)
            value, error = estimate_log_volume(contains, inside)
            if error[0] > _TRUSTED_ERROR:
                value, error = estimate_log_volume(contains, inside, _MANY_DRAWS)
            return LogVolume(value + self.whitening.log_jacobian, error)
        if self.n_dims == 2:
            size = self.diagram.area_of_first(self.count)
        else:
            size = self.diagram.support_of_first(self.count, np.array([[-1.0], [1.0]])).sum()
        return LogVolume.exact(
            (np.log(size) if size > 0 else -np.inf) + self.whitening.log_jacobian
        )
