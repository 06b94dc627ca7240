"""Which cell a point falls in, with ties recognised up to rounding."""

import numpy as np

from polycover.core.arrays import Floats, Ints, blocks
from polycover.solvers.power_diagram.search import best_sites
from polycover.solvers.power_diagram.tree import build_tree

TIE = 2.0**-40


class Locator:
    """A search tree, with the scales against which ties are judged."""

    def __init__(self, sites: Floats, heights: Floats) -> None:
        self.sites, self.heights = sites, heights
        self.tree = build_tree(sites, heights)
        self.reach = np.abs(sites).max(axis=0)
        # A low quantile, so that the huge heights of outliers blur no other boundary.
        self.usual_height = np.sort(np.abs(heights))[(len(heights) - 1) // 4]

    def rounding(self, points: Floats) -> Floats:
        """How far apart two values at each point (q, d) may be and still be tied, at least."""
        size = np.full(len(points), self.usual_height)
        for c, reach in enumerate(self.reach):
            size += reach * np.abs(points[:, c])
        return TIE * size

    def best(self, points: Floats, count: int) -> tuple[Ints, Floats, Floats]:
        """The best few cells (q, count), their values, and the least value (q,) that ties."""
        rounding = self.rounding(points)
        cells, values = best_sites(self.tree, points, count, rounding / 16)
        return cells, values, values[:, 0] - rounding - TIE * np.abs(values[:, 0])

    def choose(self, points: Floats, uniforms: Floats) -> Ints:
        """The optimal cell of each point that lies a share `uniforms` along its sorted ties."""
        cells, values, floors = self.best(points, 2)
        chosen = cells[:, 0].copy()
        tied = np.flatnonzero(values[:, -1] >= floors)
        if len(tied):
            chosen[tied] = self._choose_among_ties(points[tied], uniforms[tied])
        return chosen

    def _choose_among_ties(self, points: Floats, uniforms: Floats) -> Ints:
        order = np.lexsort(points.T)
        points, uniforms = points[order], uniforms[order]
        is_new = np.r_[True, (points[1:] != points[:-1]).any(axis=1)]
        ties, starts, counts = self._ties(points[is_new])
        kind = np.cumsum(is_new) - 1
        ranks = np.minimum((uniforms * counts[kind]).astype(np.int64), counts[kind] - 1)
        chosen = np.empty(len(points), np.int64)
        chosen[order] = ties[starts[kind] + ranks]
        return chosen

    def _ties(self, points: Floats) -> tuple[Ints, Ints, Ints]:
        """Sorted runs of tied cells, and where each point's run starts and how long it is."""
        m = len(self.sites)
        starts, counts = np.zeros((2, len(points)), np.int64)
        runs, filled, count, pending = [], 0, 8, np.arange(len(points))
        while len(pending):
            count = min(count, m)
            for block in blocks(len(pending), count):
                rows = pending[block]
                cells, values, floors = self.best(points[rows], count)
                is_tied = values >= floors[:, None]
                is_tied[is_tied[:, -1] & (count < m)] = False  # there may be more: look again
                cells = np.sort(np.where(is_tied, cells, m), axis=1)
                counts[rows] = is_tied.sum(axis=1)
                starts[rows] = filled + np.cumsum(counts[rows]) - counts[rows]
                runs.append(cells[cells < m])
                filled += len(runs[-1])
            pending, count = pending[counts[pending] == 0], 8 * count
        return np.concatenate(runs), starts, counts
