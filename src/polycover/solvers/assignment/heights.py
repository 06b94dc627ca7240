"""What it costs to leave each target vacant, by shortest paths from the best vacancy.

If point i holds target j and moves to l, then height_j ≤ height_l + ⟨point_i, target_j − target_l⟩,
and the heights are the greatest numbers that obey all such bounds. They are summed from these
differences, never from prices, so an outlier costs the other heights no precision.
"""

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import kernel
from polycover.solvers.assignment.heap import drop_first, push
from polycover.solvers.assignment.market import ROUNDING, Edges, Market
from polycover.solvers.assignment.multiscale import DENSE, MAX_ROUNDS, candidates, uncertified
from polycover.solvers.power_diagram.search import best_sites

_MAX_VISITS = 4
_ACCUMULATED = 256  # rounding that may build up around a long cycle of ties


def vacancy_heights(
    market: Market, seat_of: Ints, prices: Floats, edges: Edges, vacant: int
) -> Floats:
    """The height of each target, zero at the `vacant` one, checked against all pairs."""
    holder = np.argsort(seat_of)
    anchors = holder[market.first_seat[:-1]]
    surplus = market.surplus(seat_of, prices)
    everyone = np.arange(len(prices))
    if len(seat_of) > DENSE:
        rivals = best_sites(market.tree_of_targets(surplus), market.points, 8)[0]
        edges = market.edges(rivals, everyone[:, None], edges)
        edges = market.edges(np.array(vacant), everyone, edges)
    for attempt in range(MAX_ROUNDS):
        heights = _shortest_paths(market, edges, holder, surplus, seat_of[vacant])
        tree = market.tree_of_targets(heights)
        rivals = best_sites(tree, market.points, 1)[0][:, 0]
        moves = market.targets[rivals] - market.targets[anchors]
        gains = np.einsum("ic,ic->i", market.points, moves) + heights[anchors] - heights[rivals]
        rounding = ROUNDING * (market.sizes + np.abs(heights[anchors]))
        wrong = np.flatnonzero(gains > rounding)
        if not len(wrong):
            return heights
        rivals = best_sites(tree, market.points[wrong], candidates(attempt, len(wrong)))[0]
        known, edges = edges, market.edges(rivals, wrong[:, None], edges)
        if len(edges.points) == len(known.points):
            if (gains <= _ACCUMULATED * rounding).all():
                return heights
            surplus = heights  # a better guide to the order of the search
    raise uncertified()


def _shortest_paths(
    market: Market, edges: Edges, holder: Ints, surplus: Floats, vacant_seat: int
) -> Floats:
    m, capacity = len(market.points), _MAX_VISITS * len(edges.points) + 2
    heights = np.empty(len(holder))
    anchors = holder[market.first_seat[:-1]]
    _settle(
        market.point_at[vacant_seat],
        *edges,
        market.points,
        market.targets,
        market.first_seat,
        holder,
        market.targets[anchors],
        surplus[anchors],
        ROUNDING / 4 * market.sizes,
        heights,
        np.full(m, np.inf),
        np.zeros(m, np.int64),
        np.empty(capacity),
        np.empty(capacity, np.int64),
    )
    return heights


@kernel(allocates=False)
def _settle(
    origin: int,
    starts: Ints,
    ends: Ints,
    points: Floats,
    targets: Floats,
    first_seat: Ints,
    holder: Ints,
    anchors: Floats,
    guide: Floats,
    rounding: Floats,
    heights: Floats,
    label: Floats,
    visits: Ints,
    keys: Floats,
    items: Ints,
) -> None:
    """Dijkstra's search, where a point's label is the height of its first holder, or anchor.

    The `guide` only orders the search. Where its rounding misleads, a point is visited again.
    """
    label[origin], keys[0], items[0], size = 0.0, -guide[origin], origin, np.int64(1)
    while size > 0:
        point, key = items[0], keys[0]
        size -= 1
        drop_first(keys, items, size)
        if key > label[point] - guide[point] or visits[point] == _MAX_VISITS:
            continue
        visits[point] += 1
        for seat in range(first_seat[point], first_seat[point + 1]):
            target, height = holder[seat], label[point]
            for c in range(points.shape[1]):
                height += points[point, c] * (targets[target, c] - anchors[point, c])
            heights[target] = height
            for edge in range(starts[target], starts[target + 1]):
                other, step = ends[edge], 0.0
                for c in range(points.shape[1]):
                    step += points[other, c] * (anchors[other, c] - targets[target, c])
                margin = rounding[other] if visits[other] else 0.0
                if height + step < label[other] - margin and other != origin:
                    is_queued = not visits[other] and (
                        height + step - guide[other] == label[other] - guide[other]
                    )
                    label[other] = height + step
                    if not is_queued:
                        push(keys, items, size, label[other] - guide[other], other)
                        size += 1
