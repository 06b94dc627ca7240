"""The rows on which a convex solution rests.

Both guarantees need a choice of rows that stays the same when any other row is left out. Without
ties that is the rows on the boundary. With ties it is the earliest of them that give the same
solution, in an order fixed beforehand; every list of rows here is in that order.
"""

from bisect import bisect_left

import numpy as np

from polycover.core.arrays import Ints
from polycover.methods.scenario.families.base import TOUCH, Family, Piece, Rows, Solution


def seeded_order(n_rows: int, seed: int) -> Ints:
    """An order of the rows that owes nothing to their values or to how they were sorted."""
    return np.argsort(np.random.default_rng([seed, 1]).random(n_rows))


def support(
    family: Family, rows: Rows, solution: Solution, outer: Ints, penalty: float = np.inf
) -> Ints:
    """Rows that alone give the same solution; with no penalty, at most one a parameter.

    `outer` holds at least the program's rows that are on the boundary or beyond it.
    """
    each = [_support_of(piece, outer, penalty) for piece in family.pieces(rows, solution)]
    return each[0] if len(each) == 1 else np.unique(np.concatenate(each))


def _support_of(piece: Piece, outer: Ints, penalty: float) -> Ints:
    """While too many rows touch, keep the last of the shortest run of them that is enough."""
    excess, most = piece.solution.excess[outer], piece.family.n_parameters
    kept, touching = outer[excess > TOUCH], outer[np.abs(excess) <= TOUCH]
    end = len(touching)
    for room in range(most, 0, -1):
        if end > room:
            end = _shortest_run(piece, kept, touching, end, penalty)
        if end <= room:
            return np.concatenate([kept, touching[:room]])
        end -= 1
        kept = np.append(kept, touching[end])
    if np.isinf(penalty):
        return kept
    # A penalty caps what one row can carry, so more may be needed. Counting too many is safe.
    return np.append(kept, touching[: _shortest_run(piece, kept, touching, end, penalty)])


def _shortest_run(piece: Piece, kept: Ints, touching: Ints, end: int, penalty: float) -> int:
    """How many of the first touching rows, at most `end`, must join `kept` to hold the others."""

    def is_enough(count: int) -> bool:
        if not len(chosen := np.append(kept, touching[:count])):
            return False
        excess = piece.family.solve(piece.rows, chosen, penalty, piece.solution).excess
        return bool((excess[np.setdiff1d(touching, chosen)] <= TOUCH).all())

    return bisect_left(range(end), True, key=is_enough)
