"""Steps that move one weight of the dual problem at a time."""

import math

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import kernel
from polycover.solvers.enclosing.scatter import DIAGONAL, FULL

TOLERANCE = 1e-10
_SETTLED = 0.1  # of the bar: how level the loose weights get before the next whole sweep
_PATIENCE = 600  # sweeps for that, beyond which Newton's method is quicker
_MOST_SWEEPS = 5000


@kernel(allocates=False)
def ascend(
    white: Floats,
    weights: Floats,
    cap: float,
    form: int,
    total: float,
    inverse: Floats,
    vectors: Floats,
    loose: Ints,
) -> int:
    """Improve `weights` in place. Returns the number of sweeps to their optimum; 0 if it crawled.

    A whole sweep moves the weights whose slope passes a bar. Inner sweeps then settle the loose
    ones, which are at neither bound. The (n, d) points are white under the first weights, so
    `inverse`, that of the scatter, comes as the identity, and `vectors` as zeros: the centre, and
    room for a point's pull on the scatter.
    """
    n_points, rank = white.shape
    count, n_inner, bar = n_points, 0, math.inf
    for sweep in range(1, _MOST_SWEEPS):
        worst, n_loose = 0.0, 0
        for index in range(count):
            row = loose[index] if n_inner else index
            size = bend = 0.0
            for a in range(rank):
                pull = 0.0
                for b in range(0 if form == FULL else a, rank if form == FULL else a + 1):
                    pull += inverse[a, b] * (white[row, b] - vectors[0, b])
                vectors[1, a] = pull
                pull *= white[row, a] - vectors[0, a]
                size, bend = size + pull, bend + pull * pull
            before = after = weights[row]
            slope = abs(size - 1) if (before < cap if size > 1 else before > 0) else 0.0
            worst = slope if slope > worst else worst
            if slope > (TOLERANCE / 10 if n_inner else bar):
                if form != DIAGONAL:
                    bend = size * size / (1 if form == FULL else rank)
                bend += (2 * size + 1 / total) / total
                after += (size - 1) / (bend + slope * math.sqrt(bend))
                after = weights[row] = 0.0 if after < 0 else cap if after > cap else after
                change = after - before
                share, total = change / (1 + change / total), total + change
                for a in range(rank):  # Sherman-Morrison, on the whole matrix or on each entry
                    offset = white[row, a] - vectors[0, a]
                    vectors[0, a] += change / total * offset
                    if form == FULL:
                        pull = vectors[1, a] * share / (1 + share * size)
                        for b in range(rank):
                            inverse[a, b] -= pull * vectors[1, b]
                    else:
                        own = vectors[1, a] * offset if form == DIAGONAL else size / rank
                        inverse[a, a] /= 1 + share * own
            if 0 < after < cap:
                loose[n_loose] = row
                n_loose += 1
        if not n_inner:
            if worst <= TOLERANCE:
                return sweep
            bar = worst / 8
        n_inner = 0 if n_inner and worst <= _SETTLED * bar + TOLERANCE / 10 else n_inner + 1
        if n_inner > _PATIENCE:
            break
        count = n_loose if n_inner else n_points
    return 0
