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
from polycover.solvers.power_diagram.location import TIE, Locator

BOX = -1  # in place of a neighbour, along a side of the box
_CHECKED, _UNCHECKED = -1, -2  # in place of a rival, at a corner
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
    rivals = np.ascontiguousarray(nearby.query(locator.sites[cells], _SEEDS)[1] % nearby.n)
    scale = TIE / 4 * np.r_[locator.reach, locator.usual_height, 1.0]
    finished = [table[:0]]
    while len(table):
        cut = np.empty((2 * len(table) + rivals.size, 8))
        done = np.empty_like(table)
        spare = np.empty((2, 2 * (_most_corners(table) + rivals.shape[1]) * 2, 8))
        n_cut, n_done = _cut(table, lifted, rivals, scale, cut, done, spare)
        finished.append(done[:n_done].copy())
        table, rivals = cut[:n_cut], np.empty((0, 0), np.int64)
        unchecked = np.flatnonzero(table[:, _RIVAL] == _UNCHECKED)
        table[unchecked, _RIVAL] = locator.best(table[unchecked, :2], 1)[0][:, 0]
    return np.concatenate(finished)


def _most_corners(table: Floats) -> int:
    return np.diff(np.flatnonzero(np.diff(table[:, _CELL], prepend=-1, append=-1))).max()


@kernel()
def _cut(
    table: Floats,
    lifted: Floats,
    seeds: Ints,
    scale: Floats,
    cut: Floats,
    done: Floats,
    spare: Floats,
) -> tuple[int, int]:
    """Cut each polygon by its row of `seeds`, if any, or else by the rivals at its corners."""
    start, polygon, n_cut, n_done = 0, 0, 0, 0
    while start < len(table):
        cell, size, now, was_cut = int(table[start, _CELL]), np.int64(0), 0, len(seeds) > 0
        while start + size < len(table) and table[start + size, _CELL] == cell:
            for field in range(8):
                spare[0, size, field] = table[start + size, field]
            spare[0, size, _RIVAL] = _UNCHECKED if len(seeds) else _CHECKED
            size += 1
        stop = start + int(size)
        for turn in range(seeds.shape[1] if len(seeds) else size):
            rival = seeds[polygon, turn] if len(seeds) else int(table[start + turn, _RIVAL])
            is_known = rival < 0 or rival == cell
            for v in range(size):
                is_known = is_known or spare[now, v, _NEIGHBOUR] == rival
            if not is_known:
                kept = _cut_once(spare[now], size, lifted, cell, rival, scale, spare[1 - now])
                if 0 <= kept <= size + 1:  # more would be a polygon bent by rounding
                    now, size, was_cut = 1 - now, kept, True
        into, at = (cut, n_cut) if was_cut else (done, n_done)
        for v in range(size):
            for field in range(8):
                into[at + v, field] = spare[now, v, field]
        n_cut, n_done = n_cut + int(size) * was_cut, n_done + int(size) * (not was_cut)
        start, polygon = stop, polygon + 1
    return n_cut, n_done


@kernel(error_model="numpy")
def _cut_once(
    old: Floats, size: int, lifted: Floats, cell: int, rival: int, scale: Floats, new: Floats
) -> int:
    """Keep the part where `rival` wins by no more than rounding. Count its corners; -1 if uncut."""
    a, b = lifted[rival, 0] - lifted[cell, 0], lifted[rival, 1] - lifted[cell, 1]
    offset = lifted[rival, 2] - lifted[cell, 2]
    floor, kept, n_out = scale[2] + scale[3] * abs(lifted[cell, 2]), 0, 0
    for v in range(size):
        w = v + 1 if v + 1 < size else 0
        x, y, x_next, y_next = old[v, _X], old[v, _Y], old[w, _X], old[w, _Y]
        here, there = a * x + b * y - offset, a * x_next + b * y_next - offset
        is_out = here > floor + scale[0] * abs(x) + scale[1] * abs(y)
        next_is_out = there > floor + scale[0] * abs(x_next) + scale[1] * abs(y_next)
        n_out += is_out
        for _ in range((not is_out) + (is_out != next_is_out)):
            for field in range(8):
                new[kept, field] = old[v, field]
            kept += 1
        if is_out == next_is_out:
            continue
        p, q, r = old[v, _NORMAL_X], old[v, _NORMAL_Y], old[v, _OFFSET]
        det, share = p * b - q * a, here / (here - there)
        if (there if is_out else here) >= 0:  # the end that stays is on the line already
            x, y = (x_next, y_next) if is_out else (x, y)
        elif abs(det) > _PARALLEL * (abs(p * b) + abs(q * a)):
            # Meeting the two lines stays accurate however distant the side's ends are.
            x, y = (r * b - q * offset) / det, (p * offset - r * a) / det
        else:
            x, y = x + share * (x_next - x), y + share * (y_next - y)
        new[kept - 1, _X], new[kept - 1, _Y], new[kept - 1, _RIVAL] = x, y, _UNCHECKED
        if next_is_out:
            new[kept - 1, _NORMAL_X], new[kept - 1, _NORMAL_Y] = a, b
            new[kept - 1, _OFFSET], new[kept - 1, _NEIGHBOUR] = offset, rival
    return kept if n_out else -1
