"""The partition of space by the greatest of several affine functions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polycover.core.arrays import Bools, Floats, Ints, blocks
from polycover.core.errors import InputError
from polycover.core.stored import Stored
from polycover.solvers.power_diagram.extent import are_interior, least_depth, support_by_simplex
from polycover.solvers.power_diagram.location import Locator
from polycover.solvers.power_diagram.outline import outline, support_of_corners
from polycover.solvers.power_diagram.polygons import Polygons, clip_cells

_CELLS_PER_QUERY = 16


@dataclass(frozen=True, eq=False)
class PowerDiagram(Stored):
    """Use to send each point z to the cell j that maximises ⟨z, sites_j⟩ − heights_j.

    Cells are closed, so a point on a boundary, up to rounding, lies in several.

    Parameters
    ----------
    sites : ndarray of shape (m, d)
    heights : ndarray of shape (m,)
    unit : float
        The size of a usual coordinate. Points nearer to the origin are no more precise for it.
    """

    sites: Floats
    heights: Floats
    unit: float = 0.0

    @cached_property
    def _locator(self) -> Locator:
        sites, heights = np.array(self.sites, float, order="C"), np.array(self.heights, float)
        return Locator(sites, heights, self.unit)

    @cached_property
    def _last_union(self) -> dict[int, Polygons]:
        return {}

    def locate(self, Z: Floats) -> Ints:
        """The lowest index among the optimal cells of each finite row of `Z` (q, d)."""
        return self.locate_at_random(Z, np.broadcast_to(0.0, len(Z)))

    def locate_at_random(self, Z: Floats, uniforms: Floats) -> Ints:
        """One of the optimal cells of each row, chosen evenly by `uniforms` (q,) in [0, 1)."""
        cells = np.empty(len(Z), np.int64)
        for block in blocks(len(Z), _CELLS_PER_QUERY):
            rows = np.array(Z[block], float, order="C")
            if not np.isfinite(self._locator.size(rows)).all():
                raise InputError("Only finite points lie in a cell. Remove NaN and infinite rows.")
            cells[block] = self._locator.choose(rows, uniforms[block])
        return cells

    def in_first(self, Z: Floats, k: int) -> Bools:
        """Whether each row of `Z` (q, d) lies in one of the first k cells."""
        return self.locate(Z) < k

    def halfspaces(self, j: int) -> tuple[Floats, Floats]:
        """Cell j as A z ≤ b, with A (m − 1, d) and b (m − 1,). Most rows are redundant."""
        return (
            np.delete(self.sites, j, axis=0) - self.sites[j],
            np.delete(self.heights, j) - self.heights[j],
        )

    def first_are_bounded(self, k: int) -> bool:
        """Whether the first k sites are strictly inside the hull, which bounds their cells."""
        return k == 0 or are_interior(self.sites[:k], self.sites[k:])

    def support_of_first(self, k: int, directions: Floats) -> Floats:
        """The greatest ⟨a, z⟩ over the first k cells for each row a of `directions` (q, d)."""
        directions = np.asarray(directions, float)
        sites, heights = self._locator.sites, self._locator.heights
        k = min(k, len(sites))
        if sites.shape[1] == 1:
            ends = support_by_simplex(sites, heights, k, np.array([[-1.0], [0.0], [1.0]]))
            a = directions[:, 0]
            return ends[np.sign(a).astype(int) + 1] * np.where(a == 0, 1.0, np.abs(a))
        if sites.shape[1] == 2 and self.first_are_bounded(k):
            return support_of_corners(self._union(k).corners, directions)
        return support_by_simplex(sites, heights, k, directions)

    def area_of_first(self, k: int) -> float:
        """The exact area of the first k cells, in the plane, when they are bounded."""
        return self._union(k).area()

    def outline_of_first(self, k: int) -> list[Floats]:
        """The boundary of the first k cells, in the plane, when they are bounded.

        Each loop (v, 2) repeats its first corner last, and has the union on its left.
        Parts without area are left out.
        """
        return outline(self._union(k))

    def polygons(self, lower: Floats, upper: Floats) -> list[Floats]:
        """The corners (v, 2) of each of the m cells within a box, anticlockwise, for drawing.

        A cell that misses the box, or repeats another, has no corners.
        """
        self._require_plane()
        corners, cells, _ = clip_cells(self._locator, len(self.sites), lower, upper)
        return np.split(corners, np.searchsorted(cells, np.arange(1, len(self.sites))))

    def _union(self, k: int) -> Polygons:
        if (known := self._last_union.get(k)) is not None:
            return known
        self._require_plane()
        if not self.first_are_bounded(k):
            raise InputError(f"The first {k} cells are unbounded. Ask for fewer.")
        # Beyond this distance some outer site beats every inner one.
        depth = least_depth(self.sites[:k], self.sites[k:]) if k else 1.0
        corner = np.full(2, 2 * np.ptp(self.heights) / depth)
        union = clip_cells(self._locator, k, -corner, corner)
        self._last_union.clear()
        self._last_union[k] = union
        return union

    def _require_plane(self) -> None:
        if self.sites.shape[1] != 2:
            raise InputError(f"Polygons need 2 dimensions, but there are {self.sites.shape[1]}.")
