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
    positions = np.zeros((q, min(count, m)), np.int64)
    values = np.full(positions.shape, -np.inf)
    # Queries much sparser than the sites have no nodes in common.
    lanes = max(1, min(q, _LANES, q if d > 4 else 512 * q // m))
    _search(
        tree.nodes,
        tree.lifted,
        leaf_width(d),
        np.ascontiguousarray(queries),
        positions,
        values,
        np.zeros((tree.lifted.shape[1] - 1, lanes)),
        np.empty((_MAX_DEPTH, lanes)),
        np.empty(_MAX_DEPTH, np.int64),
        np.empty(lanes),
        np.empty(lanes),
        np.zeros(lanes, np.int64),
    )
    return tree.order[positions], values


@kernel()
def _search(
    nodes: Floats,
    lifted: Floats,
    width: int,
    queries: Floats,
    positions: Ints,
    values: Floats,
    packet: Floats,
    bounds: Floats,
    stack: Ints,
    scores: Floats,
    floors: Floats,
    leaders: Ints,
) -> None:
    """Branch and bound, depth first. A lane's floor is the value that a site has to beat."""
    n_leaves, lanes = len(nodes) // 2, len(floors)
    for start in range(0, len(queries), lanes):
        n_live = min(lanes, len(queries) - start)
        for lane in range(lanes):
            floors[lane], bounds[0, lane] = -np.inf if lane < n_live else np.inf, np.inf
        for lane in range(n_live):
            for c in range(queries.shape[1]):
                packet[c, lane] = queries[start + lane, c]
        stack[0], top = 1, np.int64(0)
        while top >= 0:
            node, is_hopeful = stack[top], False
            for lane in range(lanes):
                is_hopeful |= bounds[top, lane] > floors[lane]
            if is_hopeful and node < n_leaves:
                _open_node(nodes, packet, stack, bounds, top, n_live // 2)
                top += 1
                continue
            top -= 1
            if is_hopeful:
                first = (node - n_leaves) * width
                rows = first, min(first + width, len(lifted))
                _scan_leaf(lifted, rows, packet, scores, floors, leaders, positions, values, start)
        for lane in range(n_live if values.shape[1] == 1 else 0):
            values[start + lane, 0], positions[start + lane, 0] = floors[lane], leaders[lane]


@kernel()
def _open_node(
    nodes: Floats, packet: Floats, stack: Ints, bounds: Floats, top: int, pilot: int
) -> None:
    """Replace the top of the stack by its children, with the `pilot` lane's better one on top."""
    d, lanes, node = nodes.shape[1] // 3, packet.shape[1], stack[top]
    for side in range(2):
        child, slot = 2 * node + side, top + side
        stack[slot], intercept = child, nodes[child, 3 * d]
        for lane in range(lanes):
            bounds[slot, lane] = -intercept
        for c in range(d):
            low, high = nodes[child, 3 * c + LOWER], nodes[child, 3 * c + UPPER]
            slope = nodes[child, 3 * c + SLOPE]
            for lane in range(lanes):
                gap = packet[c, lane] - slope
                term = gap * (high if gap > 0 else low)
                bounds[slot, lane] += term + ROUNDING * abs(term)
    if bounds[top, pilot] > bounds[top + 1, pilot]:
        stack[top], stack[top + 1] = stack[top + 1], stack[top]
        for lane in range(lanes):
            bounds[top, lane], bounds[top + 1, lane] = bounds[top + 1, lane], bounds[top, lane]


@kernel()
def _scan_leaf(
    lifted: Floats,
    rows: tuple[int, int],
    packet: Floats,
    scores: Floats,
    floors: Floats,
    leaders: Ints,
    positions: Ints,
    values: Floats,
    start: int,
) -> None:
    """Offer each site to each lane. Where only the best is wanted, it is kept in `leaders`."""
    lanes, last = len(floors), values.shape[1] - 1
    for p in range(rows[0], rows[1]):
        x, y, height = lifted[p, 0], lifted[p, 1], lifted[p, -1]
        for lane in range(lanes):
            scores[lane] = x * packet[0, lane] + y * packet[1, lane] - height
        for c in range(2, len(packet), 4):
            x, y, u, v = lifted[p, c], lifted[p, c + 1], lifted[p, c + 2], lifted[p, c + 3]
            for lane in range(lanes):
                pair = x * packet[c, lane] + y * packet[c + 1, lane]
                scores[lane] += pair + (u * packet[c + 2, lane] + v * packet[c + 3, lane])
        is_hopeful = False
        for lane in range(lanes):
            is_hopeful |= scores[lane] > floors[lane]
        if is_hopeful and last == 0:
            for lane in range(lanes):
                score, floor, leader = scores[lane], floors[lane], leaders[lane]
                leaders[lane] = p if score > floor else leader
                floors[lane] = score if score > floor else floor
        elif is_hopeful:
            for lane in range(lanes):
                if scores[lane] > floors[lane]:
                    q, rank = np.uint64(start + lane), last
                    while rank > 0 and values[q, rank - 1] < scores[lane]:
                        values[q, rank] = values[q, rank - 1]
                        positions[q, rank] = positions[q, rank - 1]
                        rank -= 1
                    values[q, rank], positions[q, rank] = scores[lane], p
                    floors[lane] = values[q, last]
