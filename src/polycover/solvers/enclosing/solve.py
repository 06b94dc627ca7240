"""The enclosing ellipsoid, with the weights that prove it the smallest."""

import math
from typing import NamedTuple

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.errors import SolverError
from polycover.solvers.enclosing.dual import maximize
from polycover.solvers.enclosing.frame import ZERO_WIDTH, eliminate, measure, rescale
from polycover.solvers.enclosing.scatter import DIAGONAL, FULL, ROUND

__all__ = ["FORMS", "ZERO_WIDTH", "Enclosure", "enclose"]

FORMS = {"full": FULL, "diagonal": DIAGONAL, "round": ROUND}
_THINNEST = 1e-6  # of the points' extent, so that rounding moves no point off a flat ellipsoid


class Enclosure(NamedTuple):
    """`excess` (n,) is each point's squared distance less one; `weights` are the chosen rows'."""

    excess: Floats
    weights: Floats
    origin: Floats
    scale: Floats
    mixing: Floats
    center: Floats
    root: Floats

    def log_stretch(self) -> float:
        """The log of its volume over the unit ball's, with a little width where it is flat."""
        flat = (len(self.scale) - len(self.root)) * math.log(_THINNEST)
        lengths = sum(map(math.log, [*self.scale.tolist(), *self.root.diagonal().tolist()]))
        return lengths + flat - float(np.linalg.slogdet(self.mixing)[1])

    def geometry(self) -> tuple[Floats, Floats, Floats]:
        """The (center, scale, root) for which it is {center + (w @ root) * scale : ‖w‖ ≤ 1}."""
        axes = np.linalg.inv(self.mixing)[: len(self.root)]
        stacked = np.vstack([self.root.T @ axes, _THINNEST * np.eye(len(self.scale))])
        center = self.origin + (self.center @ axes) * self.scale
        return center, self.scale, np.asarray(np.linalg.qr(stacked, mode="r"))


def enclose(
    points: Floats, rows: Ints, penalty: float = np.inf, form: str = "full", free: bool = False
) -> Enclosure:
    """Use for the A and c that minimise -log det A + penalty Σ max(0, (z - c)ᵀA(z - c) - 1).

    The sum runs over the given rows of `points` (n, d). A is full, diagonal or a multiple of the
    identity; c is zero unless `free`. Rows that span only a subspace get an ellipsoid within it.
    """
    n_dims, code, cap = points.shape[1], FORMS[form], float(penalty)
    origin = points[rows[0]].copy() if free else np.zeros(n_dims)
    scale, weights = np.empty(n_dims), np.zeros(len(rows))
    work = rescale(points, rows, origin, code, scale)
    start = min(cap, 1.0)
    weights[0] = start * free
    rank = eliminate(work, code, weights, start)
    center, root, sizes = np.zeros(n_dims), np.zeros((rank, rank)), np.ones(len(rows))
    white = np.empty((len(rows), rank))
    if rank and not maximize(work, weights, cap, code, free, center, root, white, sizes):
        raise SolverError(
            "The smallest enclosing ellipsoid could not be found to full precision. Remove "
            "targets that nearly repeat others, or use family='diagonal-ellipsoid'."
        )
    mixing = work[len(rows) :]
    excess = measure(points, origin, scale, mixing, rank, center, root)
    excess[rows] = sizes - 1  # as the solver saw them, free of the rounding of a thin frame
    return Enclosure(excess, weights, origin, scale, mixing, center[:rank], root)
