"""Maximise log det S(u) - Σ u over weights 0 ≤ u ≤ cap, where S(u) is the points' scatter.

The slope in a weight is the point's squared distance under S(u), less one. Single steps move the
weights; where those crawl, Newton's method settles the few that lie between their bounds. Both
are damped as for a self-concordant function, which keeps S(u) positive without a line search.
"""

import math

import numpy as np
from scipy.linalg import lapack

from polycover.core.arrays import Floats
from polycover.core.errors import SolverError
from polycover.solvers.enclosing.ascent import TOLERANCE, ascend
from polycover.solvers.enclosing.scatter import DIAGONAL, FULL, factor, whiten

_RIDGE = 1e-11  # lets a step run along a flat direction until a weight meets its bound
_MOST_ROUNDS, _MOST_NEWTON_STEPS = 2000, 100


def maximize(
    points: Floats, weights: Floats, cap: float, form: int, free: bool
) -> tuple[Floats, Floats]:
    """Make `weights` optimal in place. Returns the centre and the lower factor of their scatter."""
    rank, n_points = points.shape
    center, root = np.empty(rank), np.zeros((rank, rank))
    white, slopes = np.empty((n_points, rank)), np.empty(n_points)
    for _ in range(_MOST_ROUNDS):
        total = factor(points, weights, form, free, center, root)
        whiten(points, form, center, root, white, slopes)
        if not math.isfinite(slopes[0]):
            break
        room = np.eye(rank), np.zeros((2, rank)), np.empty(n_points, np.int64)
        n_sweeps = ascend(white, weights, cap, form, total, *room)
        if n_sweeps == 1:  # optimal under a fresh factor, free of the updates' rounding
            return center, root
        if not n_sweeps:
            held = weights.nonzero()[0]
            weights[held] = _settle(points.take(held, axis=1), weights[held], cap, form, free)
    raise SolverError(
        "The smallest enclosing ellipsoid could not be found to full precision. Remove targets "
        "that nearly repeat others, or use family='diagonal-ellipsoid'."
    )


def _settle(points: Floats, weights: Floats, cap: float, form: int, free: bool) -> Floats:
    """Newton's method on the loose weights. A step ends where one of them meets a bound."""
    center, root = np.empty(len(points)), np.zeros((len(points), len(points)))
    white, slopes = np.empty(points.shape[::-1]), np.empty(len(weights))
    loose = (weights < cap).nonzero()[0]
    for _ in range(_MOST_NEWTON_STEPS):
        total = factor(points, weights, form, free, center, root)
        whiten(points, form, center, root, white, slopes)
        own, before = slopes[loose], weights[loose]
        if not own @ own > (TOLERANCE / 10) ** 2:
            break
        step = _newton_step(white[loose], own, form, total)
        bounds = np.where(step > 0, cap, 0.0)
        overshoots = step / (bounds - before)
        most = max(overshoots.max(), 1.0)
        weights[loose] = after = np.where(overshoots == most, bounds, before + step / most)
        loose = loose[(after > 0) & (after < cap)]
    return weights.clip(0, cap)


def _newton_step(white: Floats, slopes: Floats, form: int, total: float) -> Floats:
    inner = white @ white.T
    if form == FULL:
        hessian = inner * inner
    elif form == DIAGONAL:
        hessian = white**2 @ white.T**2
    else:
        hessian = np.outer(slopes + 1, slopes + 1) / white.shape[1]
    hessian += 2 / total * inner
    diagonal = hessian.ravel()[:: len(slopes) + 1]
    diagonal += _RIDGE * (1 + diagonal)
    step = lapack.dposv(hessian, slopes)[1]
    return step / (1 + math.sqrt(abs(step @ slopes) + (step.sum() / total) ** 2))
