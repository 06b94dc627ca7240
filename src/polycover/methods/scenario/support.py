"""The rows on which a convex solution rests.

Both guarantees need a choice of rows that stays the same when any other row is left out. Without
ties that is the rows on the boundary. With ties it is the earliest of them that give the same
solution, in an order fixed beforehand; every list of rows here is in that order.
"""

from bisect import bisect_left

import numpy as np

from polycover.core.arrays import Ints
from polycover.methods.scenario.families.base import TOUCH, Family, Rows, Solution


def seeded_order(n_rows: int, seed: int) -> Ints:
    """An order of the rows that owes nothing to their values or to how they were sorted."""
    return np.argsort(np.random.default_rng([seed, 1]).random(n_rows))


def support(family: Family, rows: Rows, touching: Ints, solution: Solution) -> Ints:
    """At most `n_parameters` of the rows on the boundary that alone give the same solution."""
    most = family.n_parameters
    if len(touching) <= most:
        return touching
    needed, end = touching[:0], len(touching)
    while len(needed) < most:
        end = shortest_start(family, rows, needed, touching, np.inf, solution, end)
        if end + len(needed) <= most:
            break
        end -= 1
        needed = np.append(needed, touching[end])
    return np.append(needed, touching[: most - len(needed)])


def shortest_start(
    family: Family,
    rows: Rows,
    kept: Ints,
    touching: Ints,
    penalty: float,
    solution: Solution,
    end: int,
) -> int:
    """How many of the first touching rows must join `kept` for the rest to change nothing.

    The first `end` are known to be enough.
    """

    def suffices(count: int) -> bool:
        chosen = np.append(kept, touching[:count])
        if not len(chosen):
            return False
        excess = family.solve(rows, chosen, penalty, solution).excess
        return bool((excess[touching[count:]] <= TOUCH).all())

    return bisect_left(range(end), True, key=suffices)
