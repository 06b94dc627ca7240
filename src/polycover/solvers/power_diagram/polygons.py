"""The cells of a diagram in the plane, cut out of a box.

A convex polygon lies within a cell once its corners do. So each round asks which site wins at
every unchecked corner, and cuts the polygon by that site's half-plane. Nothing here needs the
sites to be in general position.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from polycover.core.arrays import Floats, Ints, blocks
from polycover.core.compiled import kernel
from polycover.solvers.power_diagram.location import Locator

BOX = -1  # in place of a neighbour, along a side of the box
_CHECKED, _UNCHECKED = -1, -2  # in place of a rival, at a corner
_ROUNDING = 2.0**-42
_PARALLEL = 1e-7
_SEEDS = 10  # nearest sites to cut by first, which leaves few corners to correct
_X, _Y, _NORMAL_X, _NORMAL_Y, _OFFSET, _NEIGHBOUR, _RIVAL, _CELL = range(8)


class Polygons(NamedTuple):
    """Corners of many polygons, anticlockwise within each, ordered by cell."""

    corners: Floats  # (v, 2)
    cells: Ints  # the cell that each corner belongs to
    neighbours: Ints  # the cell across the side that starts at each corner

    def following(self) -> Ints:
        """The index of the next corner of the same polygon."""
        following = np.arange(1, len(self.cells) + 1)
        is_last = np.diff(self.cells, append=-1) != 0
        following[is_last] = np.flatnonzero(np.diff(self.cells, prepend=-1))
        return following

    def area(self) -> float:
        """The total area, with each polygon measured from a corner of its own for accuracy."""
        spokes = self.corners - self.corners[np.searchsorted(self.cells, self.cells)]
        ahead = spokes[self.following()]
        return float((spokes[:, 0] * ahead[:, 1] - spokes[:, 1] * ahead[:, 0]).sum() / 2)


def clip_cells(locator: Locator, k: int, lower: Floats, upper: Floats) -> Polygons:
    """The first k cells within a box. Of cells that coincide, only the first is kept."""
    (left, bottom), (right, top) = lower, upper
    box = np.array(
        [
            [left, bottom, 0, -1, -bottom, BOX, _UNCHECKED, 0],
            [right, bottom, 1, 0, right, BOX, _UNCHECKED, 0],
            [right, top, 0, 1, top, BOX, _UNCHECKED, 0],
            [left, top, -1, 0, -left, BOX, _UNCHECKED, 0],
        ],
        dtype=float,
    )
    cells = _without_repeats(locator, k)
    nearby = KDTree(locator.sites)
    parts = [_clip_block(locator, nearby, cells[block], box) for block in blocks(len(cells), 256)]
    table = np.concatenate(parts)
    table = table[np.argsort(table[:, _CELL], kind="stable")]
    return Polygons(table[:, :2].copy(), *table[:, [_CELL, _NEIGHBOUR]].T.astype(np.int64))


def _without_repeats(locator: Locator, k: int) -> Ints:
    """The first k cells, in the tree's order, less those at the same site as a better one."""
    order = np.lexsort((locator.heights[:k], *locator.sites[:k].T))
    is_kept = np.zeros(len(locator.sites), bool)
    is_kept[order] = np.diff(locator.sites[order], axis=0, prepend=np.nan).any(axis=1)
    return locator.tree.order[is_kept[locator.tree.order]]


def _clip_block(locator: Locator, nearby: KDTree, cells: Ints, box: Floats) -> Floats:
    """One row for each corner: its place, the side that starts there, its rival and its cell."""
    table = np.tile(box, (len(cells), 1))
    table[:, _CELL] = np.repeat(cells, 4)
    lifted = np.c_[locator.sites, locator.heights]
    rivals = nearby.query(locator.sites[cells], _SEEDS)[1].ravel() % nearby.n
    firsts, turns = (np.arange(len(cells) + 1) * step for step in (4, _SEEDS))
    scale = _ROUNDING * np.r_[locator.reach, locator.usual_height]
    finished = [table[:0]]
    while len(table):
        cut = np.empty((len(table) + len(rivals), 8))
        spare = np.empty((2 * (np.diff(firsts + turns).max() + 1), 8))
        table = cut[: _cut(table, firsts, rivals, turns, lifted, scale, cut, spare)]
        unchecked = np.flatnonzero(table[:, _RIVAL] == _UNCHECKED)
        polygon_of = np.cumsum(np.diff(table[:, _CELL], prepend=-1) != 0)
        is_open = np.bincount(polygon_of, table[:, _RIVAL] == _UNCHECKED)[polygon_of] > 0
        table[unchecked, _RIVAL] = locator.best(table[unchecked, :2], 1)[0][:, 0]
        finished.append(table.compress(~is_open, axis=0))
        table = table.compress(is_open, axis=0)
        firsts = turns = np.flatnonzero(np.diff(table[:, _CELL], prepend=-1, append=-1))
        rivals, table[:, _RIVAL] = table[:, _RIVAL].astype(np.int64), _CHECKED
    return np.concatenate(finished)


@kernel(allocates=False)
def _cut(
    table: Floats,
    firsts: Ints,
    rivals: Ints,
    turns: Ints,
    lifted: Floats,
    scale: Floats,
    cut: Floats,
    spare: Floats,
) -> int:
    """Cut polygon i, from row `firsts[i]`, by the rivals from `turns[i]`. Count the new rows."""
    n_rows = 0
    for i in range(len(firsts) - 1):
        source, size = table[firsts[i] :], firsts[i + 1] - firsts[i]
        polygon, kept = cut[n_rows:], size
        for turn in range(turns[i], turns[i + 1] + 1):
            if 0 <= kept <= size + 1:  # more would be a polygon bent by rounding
                size = kept
                for v in range(size):
                    for field in range(8):
                        polygon[v, field] = source[v, field]
            if turn < turns[i + 1]:
                source, kept = spare, _cut_once(polygon, size, rivals[turn], lifted, scale, spare)
        n_rows += size
    return n_rows


@kernel(inline="always")
def _cut_once(
    old: Floats, size: int, rival: int, lifted: Floats, scale: Floats, new: Floats
) -> int:
    """Keep the part where `rival` wins by no more than rounding. Count its corners; -1 if uncut."""
    if size == 0 or rival < 0:
        return -1
    own, other = lifted[np.int64(old[0, _CELL])], lifted[rival]
    a, b, offset = other[0] - own[0], other[1] - own[1], other[2] - own[2]
    floor, kept, is_cut = scale[2] + _ROUNDING * abs(own[2]), 0, False
    x_next, y_next, there, next_is_out = 0.0, 0.0, 0.0, False
    for v in range(-1, size):
        x, y, here, is_out = x_next, y_next, there, next_is_out
        ahead = old[v + 1 if v + 1 < size else 0]
        x_next, y_next = ahead[_X], ahead[_Y]
        there = a * x_next + b * y_next - offset
        next_is_out = there > floor + scale[0] * abs(x_next) + scale[1] * abs(y_next)
        if ahead[_NEIGHBOUR] == rival:
            return -1
        if v < 0:
            continue
        is_cut |= is_out
        for _ in range((not is_out) + (is_out != next_is_out)):
            for field in range(8):
                new[kept, field] = old[v, field]
            kept += 1
        if is_out == next_is_out:
            continue
        corner = new[kept - 1]
        p, q, r = corner[_NORMAL_X], corner[_NORMAL_Y], corner[_OFFSET]
        det, share = p * b - q * a, here / (here - there)
        if (there if is_out else here) >= 0:  # the end that stays is on the line already
            x, y = (x_next, y_next) if is_out else (x, y)
        elif abs(det) > _PARALLEL * (abs(p * b) + abs(q * a)):
            # Meeting the two lines stays accurate however distant the side's ends are.
            x, y = (r * b - q * offset) / det, (p * offset - r * a) / det
        else:
            x, y = x + share * (x_next - x), y + share * (y_next - y)
        corner[_X], corner[_Y], corner[_RIVAL] = x, y, _UNCHECKED
        if next_is_out:
            corner[_NORMAL_X], corner[_NORMAL_Y] = a, b
            corner[_OFFSET], corner[_NEIGHBOUR] = offset, rival
    return kept if is_cut else -1
