"""A k-d tree whose nodes bound the heights of their sites from below by an affine function.

Heights are close to a convex function of the sites, so such a bound is tight to second order,
where a constant bound would leave a search visiting most of the tree.
"""

from typing import NamedTuple

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.solvers.power_diagram.ordering import spatial_order

LOWER, UPPER, SLOPE = 0, 1, 2
ROUNDING = 2.0**-50
_SWEEPS = 3
_NO_TREE = 256  # so few sites are scanned sooner than they are indexed


class Tree(NamedTuple):
    """Node 1 is the root, the children of v are 2v and 2v + 1, and the second half are leaves."""

    nodes: Floats  # (2 * leaves, 3d + 1): lower, upper and slope of each axis, then the intercept
    lifted: Floats  # a row for each site: coordinates, zeros up to 2 + 4i columns, then its height
    order: Ints  # the site in each row of `lifted`

    @property
    def prunes(self) -> bool:
        return len(self.nodes) > 2


def leaf_width(m: int, d: int) -> int:
    """Bounds prune less as d grows, until the search is a scan of wide leaves."""
    if m <= _NO_TREE:
        return _NO_TREE
    return 16 if d <= 3 else 32 if d == 4 else 128 if d <= 8 else 1024


def build_tree(sites: Floats, heights: Floats, order: Ints | None = None) -> Tree:
    """Index `sites` (m, d) and `heights` (m,), reusing the order of an earlier tree if given."""
    m, d = sites.shape
    width = leaf_width(m, d)
    if order is None:
        order = spatial_order(sites, width)
    n_leaves = 1 << ((m - 1) // width).bit_length()
    lifted = np.zeros((m, 3 + (d + 1) // 4 * 4))
    lifted[:, :d], lifted[:, -1] = sites[order], heights[order]
    nodes = np.zeros((2 * n_leaves, 3 * d + 1))
    nodes[:, -1] = np.inf
    if n_leaves > 1:
        _fit_nodes(nodes, lifted.T.take([*range(d), -1], axis=0), width)
    return Tree(nodes, lifted, order)


def _fit_nodes(nodes: Floats, columns: Floats, width: int) -> None:
    """Fill in the nodes that hold any site. `columns` (d + 1, m) has coordinates, then heights."""
    m, capacity = columns.shape[1], len(nodes) // 2 * width
    held = np.arange(2, len(nodes))
    spans = capacity >> (np.frexp(held)[1].astype(np.int64) - 1)
    starts = held * spans - capacity
    held, starts, spans = (part[starts < m] for part in (held, starts, spans))
    samples = starts + np.arange(width)[:, None] * np.minimum(spans, m - starts) // width
    slopes = _rough_slopes(columns.take(samples, axis=1))
    sites, heights = columns[:-1], columns[-1] - ROUNDING * np.abs(columns[-1])
    lower, upper, intercepts = np.empty_like(slopes), np.empty_like(slopes), np.empty(len(held))
    for span in np.unique(spans):
        level = slice(*np.searchsorted(-spans, [-span, 1 - span]))
        lower[:, level] = np.minimum.reduceat(sites, starts[level], axis=1)
        upper[:, level] = np.maximum.reduceat(sites, starts[level], axis=1)
        fitted = np.einsum("cp,cp->p", slopes[:, level].repeat(span, axis=1)[:, :m], sites)
        intercepts[level] = np.minimum.reduceat(heights - fitted, starts[level])
    nodes[held, LOWER:-1:3], nodes[held, UPPER:-1:3] = lower.T, upper.T
    nodes[held, SLOPE:-1:3] = slopes.T
    nodes[held, -1] = intercepts - ROUNDING * (np.abs(slopes) * np.maximum(-lower, upper)).sum(0)


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def _rough_slopes(samples: Floats) -> Floats:
    """Least squares on (d + 1, s, nodes) samples, an axis at a time: any slope gives a bound."""
    means = samples.mean(axis=1)
    centred = samples - means[:, None]
    sites, residuals = centred[:-1], centred[-1]
    variances = np.einsum("csv,csv->cv", sites, sites)
    varies = variances > ROUNDING * means[:-1] ** 2
    slopes = np.zeros_like(variances)
    for c in [*range(len(sites))] * _SWEEPS:
        change = np.einsum("sv,sv->v", sites[c], residuals) / variances[c]
        change[~(varies[c] & np.isfinite(change))] = 0.0
        slopes[c] += change
        residuals -= change * sites[c]
    return slopes
