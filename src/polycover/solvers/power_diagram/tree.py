"""A k-d tree whose nodes bound the heights of their sites from below by an affine function.

Heights are close to a convex function of the sites, so such a bound is tight to second order,
where a constant bound would leave a search visiting most of the tree.
"""

from typing import NamedTuple

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import kernel
from polycover.solvers.power_diagram.ordering import spatial_order

LOWER, UPPER, SLOPE = 0, 1, 2
ROUNDING = 2.0**-50


class Tree(NamedTuple):
    """Node 1 is the root, the children of v are 2v and 2v + 1, and the second half are leaves."""

    nodes: Floats  # (2 * leaves, 3d + 1): lower, upper and slope of each axis, then the intercept
    lifted: Floats  # a row for each site: coordinates, zeros up to 2 + 4i columns, then its height
    order: Ints  # the site in each row of `lifted`


def leaf_width(d: int) -> int:
    """Bounds prune less as d grows, until the search is a scan of wide leaves."""
    return 16 if d <= 3 else 32 if d == 4 else 128 if d <= 8 else 1024


def build_tree(sites: Floats, heights: Floats, order: Ints | None = None) -> Tree:
    """Index `sites` (m, d) and `heights` (m,), reusing the order of an earlier tree if given."""
    m, d = sites.shape
    width = leaf_width(d)
    if order is None:
        order = spatial_order(sites, width)
    n_leaves = 1 << ((m - 1) // width).bit_length()
    lifted = np.zeros((m, 3 + (d + 1) // 4 * 4))
    lifted[:, :d], lifted[:, -1] = sites[order], heights[order]
    nodes = np.zeros((2 * n_leaves, 3 * d + 1))
    nodes[:, -1] = np.inf
    if n_leaves > 1:
        _fit_nodes(lifted.T[[*range(d), -1]].copy(), n_leaves * width, nodes, np.empty(m))
    return Tree(nodes, lifted, order)


@kernel()
def _fit_nodes(columns: Floats, span: int, nodes: Floats, residual: Floats) -> None:
    """Fit each slope by least squares, roughly: any slope gives a valid bound."""
    d, m = columns.shape[0] - 1, columns.shape[1]
    first = 1
    for node in range(1, len(nodes)):
        if node == 2 * first:
            first, span = node, span // 2
        start = (node - first) * span
        stop = min(start + span, m)
        if start >= stop:
            continue
        for p in range(start, stop):
            residual[p] = columns[d, p]
        for step in range(3 * d):
            c = step % d
            least, most, mean, level = np.inf, -np.inf, 0.0, 0.0
            for p in range(start, stop):
                least, most = min(least, columns[c, p]), max(most, columns[c, p])
                mean += columns[c, p]
                level += residual[p]
            nodes[node, 3 * c + LOWER], nodes[node, 3 * c + UPPER] = least, most
            mean, level = mean / (stop - start), level / (stop - start)
            variance, covariance = 0.0, 0.0
            for p in range(start, stop):
                variance += (columns[c, p] - mean) ** 2
                covariance += (columns[c, p] - mean) * (residual[p] - level)
            if variance > ROUNDING * mean * mean:
                change = covariance / variance
                nodes[node, 3 * c + SLOPE] += change
                for p in range(start, stop):
                    residual[p] -= change * columns[c, p]
        for p in range(start, stop):
            intercept, size = columns[d, p], abs(columns[d, p])
            for c in range(d):
                term = nodes[node, 3 * c + SLOPE] * columns[c, p]
                intercept, size = intercept - term, size + abs(term)
            nodes[node, 3 * d] = min(nodes[node, 3 * d], intercept - ROUNDING * size)
