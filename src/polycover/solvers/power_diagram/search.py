"""The sites with the greatest value ⟨z, site⟩ − height at a point z.

Nearby queries open nearly the same nodes, so they walk the tree together, as the lanes of one
vectorised packet. In high dimension nothing is pruned and this is a blocked scan.
"""

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import kernel
from polycover.solvers.power_diagram.tree import LOWER, ROUNDING, SLOPE, UPPER, Tree, leaf_width

_MAX_DEPTH = 64
_LANES = 64


def best_sites(tree: Tree, queries: Floats, count: int) -> tuple[Ints, Floats]:
    """The `count` best sites of each query and their values, both (q, count), best first.

    Quickest when the queries are in spatial order. The values do not depend on that order.
    """
    (q, d), m = queries.shape, len(tree.order)
    # Queries much sparser than the sites have no nodes in common.
    lanes = max(1, min(q, _LANES, q if d > 4 else 512 * q // m))
    n_packets = -(-q // lanes)
    padded = np.zeros((n_packets * lanes, tree.lifted.shape[1] - 1))
    padded[:q, :d], padded[q:, :d] = queries, queries[-1:]
    packets = padded.reshape(n_packets, lanes, padded.shape[1]).swapaxes(1, 2).copy()
    positions = np.zeros((len(padded), min(count, m)), np.int64)
    values = np.full(positions.shape, -np.inf)
    _search(
        tree.nodes,
        tree.lifted,
        leaf_width(m, d),
        packets,
        positions,
        values,
        np.full((n_packets, lanes), -np.inf),
        np.full((2 * _MAX_DEPTH, lanes), np.inf),
        np.empty(_MAX_DEPTH, np.int64),
        np.empty(_MAX_DEPTH, np.int64),
        np.empty(lanes),
    )
    return tree.order[positions[:q]], values[:q]


@kernel(allocates=False)
def _search(
    nodes: Floats,
    lifted: Floats,
    width: int,
    packets: Floats,
    positions: Ints,
    values: Floats,
    all_floors: Floats,
    bounds: Floats,
    stack: Ints,
    slots: Ints,
    scores: Floats,
) -> None:
    """Branch and bound, depth first. A lane's floor is the value that a site has to beat.

    Each node on the `stack` has its bounds in a row of `bounds`, which `slots` names.
    """
    n_leaves, lanes = len(nodes) // 2, len(scores)
    for index in range(len(packets)):
        packet, floors = packets[index], all_floors[index]
        stack[0], slots[0], top = 1, len(bounds) - 1, 0  # the last row stays infinite
        while top >= 0:
            node, bound, is_hopeful = stack[top], bounds[slots[top]], False
            for lane in range(lanes):
                is_hopeful |= bound[lane] > floors[lane]
            if is_hopeful and node < n_leaves:
                for side in range(2):
                    _bound(nodes[2 * node + side], packet, bounds[2 * top + side])
                worse = bounds[2 * top, lanes // 2] > bounds[2 * top + 1, lanes // 2]
                stack[top], stack[top + 1] = 2 * node + worse, 2 * node + 1 - worse
                slots[top], slots[top + 1] = 2 * top + worse, 2 * top + 1 - worse
                top += 1
                continue
            top -= 1
            site = (node - n_leaves) * width
            stop = site + width * is_hopeful
            while site < stop and site < len(lifted):
                if _score(lifted[site], packet, floors, scores):
                    _offer(site, scores, floors, positions, values, index * lanes)
                site += 1


@kernel(inline="always")
def _bound(node: Floats, packet: Floats, bound: Floats) -> None:
    """The most that any site of the node can be worth to each lane."""
    intercept = node[-1]
    for lane in range(len(bound)):
        bound[lane] = -intercept
    for c in range(len(node) // 3):
        low, high, slope = node[3 * c + LOWER], node[3 * c + UPPER], node[3 * c + SLOPE]
        for lane in range(len(bound)):
            gap = packet[c, lane] - slope
            term = gap * (high if gap > 0 else low)
            bound[lane] += term + ROUNDING * abs(term)


@kernel(inline="always")
def _score(site: Floats, packet: Floats, floors: Floats, scores: Floats) -> bool:
    """What the site is worth to each lane, and whether that beats any floor."""
    x, y, height = site[0], site[1], site[-1]
    for lane in range(len(scores)):
        scores[lane] = x * packet[0, lane] + y * packet[1, lane] - height
    for c in range(2, len(packet), 4):
        x, y, u, v = site[c], site[c + 1], site[c + 2], site[c + 3]
        for lane in range(len(scores)):
            pair = x * packet[c, lane] + y * packet[c + 1, lane]
            scores[lane] += pair + (u * packet[c + 2, lane] + v * packet[c + 3, lane])
    beats = False
    for lane in range(len(scores)):
        beats |= scores[lane] > floors[lane]
    return beats


@kernel(inline="always")
def _offer(
    site: int, scores: Floats, floors: Floats, positions: Ints, values: Floats, start: int
) -> None:
    """Insert the site among the best of each lane whose floor it beats."""
    last = values.shape[1] - 1
    for lane in range(len(scores)):
        score = scores[lane]
        if score > floors[lane]:
            q, rank = np.uint64(start + lane), last
            while rank > 0 and values[q, rank - 1] < score:
                values[q, rank] = values[q, rank - 1]
                positions[q, rank] = positions[q, rank - 1]
                rank -= 1
            values[q, rank], positions[q, rank] = score, site
            floors[lane] = values[q, last]
