"""Solve a thinned market first, and let its prices pick the few edges worth considering."""

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.errors import SolverError
from polycover.core.progress import report
from polycover.solvers.assignment.market import ROUNDING, Edges, Market
from polycover.solvers.assignment.paths import WAITING, seat_everyone
from polycover.solvers.power_diagram.search import best_sites

DENSE = 128  # up to this many targets, every pair is an edge
CANDIDATES = 12
MAX_ROUNDS = 200
_EDGES_PER_ROUND = 1 << 21


def uncertified() -> SolverError:
    return SolverError(
        "The optimal transport could not be certified in floating point. Put the outputs on "
        "comparable scales, or use another method."
    )


def clear_market(market: Market, total: int) -> tuple[Ints, Floats, Edges]:
    """The optimal seat of each target, prices that prove it, and the edges that were tried."""
    n = len(market.targets)
    if n <= DENSE:
        prices, edges = np.zeros(len(market.points)), market.all_edges()
    else:
        prices, edges = _start_from_thinned(market, total)
        report("Matching scores to targets", n // 2, total)
    seat_of = np.full(n, WAITING)
    for attempt in range(MAX_ROUNDS):
        seat_everyone(market, edges, prices, seat_of)
        prices -= prices[market.sizes.argmin()]  # keeps ordinary prices small, and so precise
        tree = market.tree_of_points(prices)
        wanted, best = (found[:, 0] for found in best_sites(tree, market.targets, 1))
        sizes = market.sizes + np.abs(prices)
        rounding = ROUNDING * (sizes[wanted] + sizes[market.point_at[seat_of]])
        envious = np.flatnonzero(best - market.surplus(seat_of, prices) > rounding)
        if not len(envious):
            return seat_of, prices, edges
        if n > DENSE:
            count = candidates(attempt, len(envious))
            wanted = best_sites(tree, market.targets[envious], count)[0]
            edges = market.edges(envious[:, None], wanted, edges)
        seat_of[envious] = WAITING
    raise uncertified()


def candidates(attempt: int, n_rows: int) -> int:
    """How many edges to add to a row: more in later rounds, as only crowds of near ties last."""
    return max(CANDIDATES, min(CANDIDATES << attempt // 2, _EDGES_PER_ROUND // n_rows, 512))


def _start_from_thinned(market: Market, total: int) -> tuple[Floats, Edges]:
    """Prices and edges from the market of merged neighbours.

    That market is solved exactly too: one missing edge between clusters would throw the prices
    of a whole cluster far off, at this scale and every finer one.
    """
    n = len(market.targets)
    thinned = Market(_merge_pairs(market.points[market.point_at]), _merge_pairs(market.targets))
    seat_of, prices, _ = clear_market(thinned, total)
    tree = thinned.tree_of_targets(thinned.surplus(seat_of, prices))
    prices = best_sites(tree, market.points, 1)[1][:, 0].copy()
    wanted = best_sites(market.tree_of_points(prices), market.targets, CANDIDATES)[0]
    # Following the thinned seating in pairs seats everyone, so no search can fail.
    fallback = np.arange(n)
    fallback[: n - n % 2] = (2 * seat_of[:, None] + [0, 1]).ravel()
    return prices, market.edges(np.arange(n)[:, None], np.c_[wanted, market.point_at[fallback]])


def _merge_pairs(rows: Floats) -> Floats:
    return (rows[:-1:2] + rows[1::2]) / 2
