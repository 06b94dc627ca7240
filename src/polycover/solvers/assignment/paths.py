"""Seat the waiting targets along shortest augmenting paths of a sparse graph."""

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import kernel
from polycover.solvers.assignment.heap import drop_first, push
from polycover.solvers.assignment.market import Edges, Market

WAITING = -1
_GOLDEN = (5**0.5 - 1) / 2


def seat_everyone(market: Market, edges: Edges, prices: Floats, seat_of: Ints) -> None:
    """Complete `seat_of` optimally over `edges`, raising `prices`, both in place.

    The edges must allow a full seating, and seated targets must be content at these prices.
    """
    n, m = len(seat_of), len(prices)
    seated = np.flatnonzero(seat_of != WAITING)
    seated = seated[np.argsort(seat_of[seated])]
    held = market.point_at[seat_of[seated]]
    # Close the gaps, so that the free seats of a point are its last.
    seat_of[seated] = market.first_seat[held] + np.arange(len(held)) - np.searchsorted(held, held)
    next_seat = market.first_seat[:-1] + np.bincount(held, minlength=m)
    holder, product = np.zeros(n, np.int64), np.zeros(n)
    holder[seat_of[seated]] = seated
    product[seat_of[seated]] = market.surplus(seat_of, np.zeros(m))[seated]
    # A scattered order keeps free seats everywhere, and so the paths short.
    waiting = np.flatnonzero(seat_of == WAITING)
    waiting = waiting[np.argsort(waiting * _GOLDEN % 1)]
    _augment(
        waiting,
        *edges,
        market.products(edges),
        prices,
        market.first_seat,
        next_seat,
        market.point_at,
        seat_of,
        holder,
        product,
        np.full(m, np.inf),
        np.empty((3, m), np.int64),
        np.empty(len(edges.points) + 1),
        np.empty(len(edges.points) + 1, np.int64),
    )


@kernel(allocates=False)
def _augment(
    waiting: Ints,
    starts: Ints,
    ends: Ints,
    products: Floats,
    prices: Floats,
    first_seat: Ints,
    next_seat: Ints,
    point_at: Ints,
    seat_of: Ints,
    holder: Ints,
    product: Floats,
    distance: Floats,
    scratch: Ints,
    keys: Floats,
    items: Ints,
) -> None:
    """Dijkstra's search from each waiting target to the nearest point with a free seat."""
    via_target, via_edge, reached = scratch[0], scratch[1], scratch[2]
    for source in waiting:
        n_reached, size, limit, goal = np.int64(0), np.int64(0), np.inf, -1
        point, here, low, high = -1, -np.inf, 0, 1
        while True:
            for seat in range(low, high):
                target, base = source, 0.0
                if point >= 0:
                    target, base = holder[seat], here + (product[seat] - prices[point])
                else:
                    base = -np.inf
                    for edge in range(starts[source], starts[source + 1]):
                        base = max(base, products[edge] - prices[ends[edge]])
                for e in range(np.uint64(starts[target]), np.uint64(starts[target + 1])):
                    other = np.uint64(ends[e])
                    there = max(here, base - (products[e] - prices[other]))
                    if there < min(limit, distance[other]):
                        if distance[other] == np.inf:
                            reached[n_reached] = other
                            n_reached += 1
                        distance[other], via_target[other], via_edge[other] = there, target, e
                        if next_seat[other] < first_seat[ends[e] + 1]:
                            limit, goal = there, ends[e]
                        else:
                            push(keys, items, size, there, ends[e])
                            size += 1
            while size > 0 and keys[0] > distance[items[0]]:
                size -= 1
                drop_first(keys, items, size)
            if size == 0 or keys[0] >= limit:
                break
            point, here = items[0], keys[0]
            low, high = first_seat[point], first_seat[point + 1]
            size -= 1
            drop_first(keys, items, size)
        for r in range(n_reached):
            point = reached[r]
            prices[point] += max(0.0, limit - distance[point])
            distance[point] = np.inf
        seat = next_seat[goal]
        next_seat[goal] += 1
        while seat != WAITING:
            point = point_at[seat]
            target = via_target[point]
            holder[seat], product[seat] = target, products[via_edge[point]]
            seat, seat_of[target] = seat_of[target], seat
