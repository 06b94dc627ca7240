"""The sites with the greatest value ⟨z, site⟩ − height at a point z."""

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import kernel
from polycover.solvers.power_diagram.tree import LOWER, ROUNDING, SLOPE, UPPER, Tree

_MAX_DEPTH = 64


def best_sites(
    tree: Tree, queries: Floats, count: int, slack: Floats | None = None
) -> tuple[Ints, Floats]:
    """The `count` best sites of each query and their values, both (q, count), best first.

    A site may be missed if it would improve on the last by less than the query's `slack`,
    which spares a search through thousands of sites that are tied up to rounding.
    """
    shape = (len(queries), min(count, len(tree.order)))
    positions, values = np.zeros(shape, np.int64), np.full(shape, -np.inf)
    slack = np.zeros(len(queries)) if slack is None else slack
    _search(tree.nodes, tree.leaves, queries, slack, positions, values, *_scratch(tree))
    return tree.order[positions], values


def _scratch(tree: Tree) -> tuple[Ints, Floats, Floats]:
    return np.empty(_MAX_DEPTH, np.int64), np.empty(_MAX_DEPTH), np.empty(tree.leaves.shape[2])


@kernel()
def _search(
    nodes: Floats,
    leaves: Floats,
    queries: Floats,
    slack: Floats,
    positions: Ints,
    values: Floats,
    stack: Ints,
    bounds: Floats,
    scores: Floats,
) -> None:
    """Branch and bound, depth first. One function, as calls that pass arrays cost as much again."""
    n_leaves, d, width = len(leaves), queries.shape[1], len(scores)
    last = values.shape[1] - 1
    for q in range(len(queries)):
        stack[0], bounds[0], top, floor = 1, np.inf, 1, -np.inf
        while top > 0:
            top -= 1
            node = stack[top]
            if bounds[top] <= floor + slack[q]:
                continue
            if node < n_leaves:
                left, right = -nodes[2 * node, 3 * d], -nodes[2 * node + 1, 3 * d]
                for c in range(d):
                    a, b, at = np.uint64(2 * node), np.uint64(2 * node + 1), 3 * c
                    low, high, slope = (
                        np.uint64(at + LOWER),
                        np.uint64(at + UPPER),
                        np.uint64(at + SLOPE),
                    )
                    gap = queries[q, c] - nodes[a, slope]
                    term = max(gap * nodes[a, low], gap * nodes[a, high])
                    left += term + ROUNDING * abs(term)
                    gap = queries[q, c] - nodes[b, slope]
                    term = max(gap * nodes[b, low], gap * nodes[b, high])
                    right += term + ROUNDING * abs(term)
                stack[top], bounds[top] = 2 * node + (right <= left), min(left, right)
                stack[top + 1], bounds[top + 1] = 2 * node + (right > left), max(left, right)
                top += 2
                continue
            leaf = np.uint64(node - n_leaves)
            for p in range(width):
                scores[p] = -leaves[leaf, d, p]
            for c in range(d):
                coordinate = queries[q, c]
                for p in range(width):
                    scores[p] += coordinate * leaves[leaf, c, p]
            better = 0
            for p in range(width):
                better += scores[p] > floor
            for p in range(width if better else 0):
                if scores[p] > floor:
                    rank = last
                    while rank > 0 and values[q, rank - 1] < scores[p]:
                        values[q, rank] = values[q, rank - 1]
                        positions[q, rank] = positions[q, rank - 1]
                        rank -= 1
                    values[q, rank], positions[q, rank] = scores[p], (node - n_leaves) * width + p
                    floor = values[q, last]
