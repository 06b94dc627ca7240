"""Which cell a point falls in, with ties recognised up to rounding."""

from collections.abc import Iterator

import numpy as np

from polycover.core.arrays import Bools, Floats, Ints, blocks, multiply_rows
from polycover.solvers.power_diagram.ordering import spatial_order
from polycover.solvers.power_diagram.search import best_sites
from polycover.solvers.power_diagram.tree import build_tree

TIE = 2.0**-37  # wide enough for a model that rounds a row differently in another batch
_RUN = 64  # queries that share a packet need no order among themselves


class Locator:
    """A search tree, with the scales against which ties are judged."""

    def __init__(self, sites: Floats, heights: Floats, unit: float = 0.0) -> None:
        self.sites, self.heights, self.unit = sites, heights, unit
        self.tree = build_tree(sites, heights)
        self.reach = np.abs(sites).max(axis=0)
        # A low quantile, so that the huge heights of outliers blur no other boundary.
        self.usual_height = np.sort(np.abs(heights))[(len(heights) - 1) // 4]

    def size(self, points: Floats) -> Floats:
        """What the rounding of the values at each point (q, d) is relative to."""
        size = np.full(len(points), max(self.usual_height, self.unit * self.reach.max()))
        for c, reach in enumerate(self.reach):
            size += reach * np.abs(points[:, c])
        return size

    def best(self, points: Floats, count: int) -> tuple[Ints, Floats, Bools]:
        """Each point's best few cells, their values, and which tie with the best: (q, count)."""
        points = np.ascontiguousarray(points)
        order = spatial_order(points, _RUN) if self.tree.prunes else np.arange(len(points))
        cells, values = best_sites(self.tree, points[order], count)
        back = np.empty_like(order)
        back[order] = np.arange(len(order))
        cells, values = cells[back], values[back]
        return cells, values, self._ties_with_best(points, values, values[:, 0])

    def choose(self, points: Floats, uniforms: Floats) -> Ints:
        """The optimal cell of each point that lies a share `uniforms` along its sorted ties."""
        distinct, kind = _distinct_rows(points)
        cells, _, is_tied = self.best(distinct, 2)
        chosen = cells[kind, 0]
        tied = np.flatnonzero(is_tied[:, -1])
        if len(tied):
            rows = np.flatnonzero(is_tied[kind, -1])
            kind = np.searchsorted(tied, kind[rows])
            for kinds, ties, counts in self._ties(distinct[tied]):
                mine = np.flatnonzero(np.isin(kind, kinds))
                run = np.searchsorted(kinds, kind[mine])
                ranks = np.minimum(
                    (uniforms[rows[mine]] * counts[run]).astype(int), counts[run] - 1
                )
                chosen[rows[mine]] = ties[(np.cumsum(counts) - counts)[run] + ranks]
        return chosen

    def _ties(self, points: Floats) -> Iterator[tuple[Ints, Ints, Ints]]:
        """Batches of rows, the sorted tied cells of one after another, and how many each has."""
        m, pending = len(self.sites), np.arange(len(points))
        for count in (8, 64):
            if len(pending) and count < m:
                cells, _, is_tied = self.best(points[pending], count)
                is_done = ~is_tied[:, -1]
                cells = np.sort(np.where(is_tied, cells, m)[is_done], axis=1)
                yield pending[is_done], cells[cells < m], is_tied[is_done].sum(axis=1)
                pending = pending[~is_done]
        for block in blocks(len(pending), m):
            rows = points[pending[block]]
            values = multiply_rows(rows, self.sites.T) - self.heights
            is_tied = self._ties_with_best(rows, values, values.max(axis=1))
            yield pending[block], np.nonzero(is_tied)[1], is_tied.sum(axis=1)

    def _ties_with_best(self, points: Floats, values: Floats, best: Floats) -> Bools:
        return values >= (best - TIE * (self.size(points) + np.abs(best)))[:, None]


def _distinct_rows(points: Floats) -> tuple[Floats, Ints]:
    """Rows with repeats mostly removed, as a repeated row may tie with thousands of cells."""
    weights = np.sqrt(np.arange(points.shape[1]) + np.pi)
    order = np.argsort(multiply_rows(points, weights[:, None])[:, 0])
    points = points[order]
    is_new = np.r_[True, (points[1:] != points[:-1]).any(axis=1)][: len(points)]
    kind = np.empty_like(order)
    kind[order] = np.cumsum(is_new) - 1
    return points[is_new], kind
