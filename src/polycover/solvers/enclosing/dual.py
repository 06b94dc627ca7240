"""Maximise log det S(u) - Σ u over weights 0 ≤ u ≤ cap, where S(u) is the points' scatter.

The slope in a weight is the point's squared distance under S(u), less one. Single steps move
weights off their bounds; Newton's method then settles the few that lie between them. Both are
damped as for a self-concordant function, which keeps S(u) positive without a line search.
"""

import math

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.compiled import kernel
from polycover.solvers.enclosing.scatter import (
    DIAGONAL,
    FULL,
    add_weight,
    cholesky,
    factor_scatter,
    whiten,
)

_TOLERANCE = 1e-10
_RIDGE = 1e-11  # lets a step run along a flat direction until a weight meets its bound
_MOST_SWEEPS = 20_000
_MOST_NEWTON_STEPS = 100


@kernel(error_model="numpy")
def maximize(
    points: Floats,
    weights: Floats,
    cap: float,
    form: int,
    free: bool,
    center: Floats,
    root: Floats,
    white: Floats,
    sizes: Floats,
) -> bool:
    """Improve `weights` in place, and say whether they meet the optimality conditions."""
    n_points, rank = white.shape
    moments, loose = np.empty((rank + 1, rank + 1)), np.empty(n_points, np.int64)
    for _ in range(_MOST_SWEEPS):
        moments.fill(0.0)
        n_loose, worst = np.int64(0), 0.0
        for row in range(n_points):
            if weights[row] > 0:
                add_weight(moments, points, row, weights[row])
            if 0 < weights[row] < cap:
                loose[n_loose] = row
                n_loose += 1
        factor_scatter(moments, form, free, center, root)
        whiten(points, np.int64(0), n_points, center, root, white, sizes)
        if math.isnan(sizes[0]):
            return False
        for row in range(n_points):
            worst = max(worst, _gain(sizes[row], weights[row], cap))
        if worst <= _TOLERANCE:
            return True

        most_loose = n_loose + rank + 1
        for row in range(n_points):
            before = weights[row]
            if 0 < before < cap or _gain(sizes[row], before, cap) < worst / 2:
                continue
            whiten(points, row, row + 1, center, root, white, sizes)
            if n_loose == most_loose or _gain(sizes[row], before, cap) < worst / 4:
                continue
            slope, bend = sizes[row] - 1, sizes[row] + free / moments[rank, rank]
            weights[row] = min(max(before + slope / (bend * (bend + abs(slope))), 0.0), cap)
            add_weight(moments, points, row, weights[row] - before)
            factor_scatter(moments, form, free, center, root)
            if 0 < weights[row] < cap:
                loose[n_loose] = row
                n_loose += 1

        for _ in range(_MOST_NEWTON_STEPS):
            steepest = 0.0
            for index in range(n_loose):
                whiten(points, loose[index], loose[index] + 1, center, root, white, sizes)
                steepest = max(steepest, abs(sizes[loose[index]] - 1))
            if steepest <= max(_TOLERANCE / 10, worst * 1e-3):
                break
            step = _newton_step(white, sizes, loose, n_loose, form, free / moments[rank, rank])
            n_loose = _advance(points, weights, cap, moments, loose, step)
            factor_scatter(moments, form, free, center, root)
    return False


@kernel(error_model="numpy")
def _gain(size: float, weight: float, cap: float) -> float:
    """The slope in whichever direction the weight can still move."""
    can_move = weight < cap if size > 1 else weight > 0
    return abs(size - 1) if can_move else 0.0


@kernel(error_model="numpy")
def _newton_step(
    white: Floats, sizes: Floats, loose: Ints, count: int, form: int, drift: float
) -> Floats:
    """The damped step of the loose weights. `drift` is 1 / Σ u for a free centre, else 0."""
    rank = white.shape[1]
    hessian, step = np.empty((count + 1, count + 1)), np.empty(count)
    for a in range(count):
        for b in range(a + 1):
            inner, squares = 0.0, 0.0
            for axis in range(rank):
                product = white[loose[a], axis] * white[loose[b], axis]
                inner += product
                squares += product * product
            if form == FULL:
                squares = inner * inner
            elif form != DIAGONAL:
                squares = sizes[loose[a]] * sizes[loose[b]] / rank
            # The factor overwrites the lower triangle; a copy is kept above it.
            hessian[a, b] = hessian[b, a + 1] = squares + 2 * drift * inner
        hessian[a, a] += _RIDGE * (1 + hessian[a, a])
    cholesky(hessian, count)
    for a in range(count):
        step[a] = sizes[loose[a]] - 1
        for b in range(a):
            step[a] -= hessian[a, b] * step[b]
        step[a] /= hessian[a, a]
    bend, total = 0.0, 0.0
    for a in range(count - 1, -1, -1):
        for b in range(a + 1, count):
            step[a] -= hessian[b, a] * step[b]
        step[a] /= hessian[a, a]
        total += step[a]
        for b in range(a, count):
            bend += (1 if a == b else 2) * step[a] * step[b] * hessian[a, b + 1]
    damping = 1 + math.sqrt(abs(bend) + (drift * total) * (drift * total))
    for a in range(count):
        step[a] /= damping
    return step


@kernel(error_model="numpy")
def _advance(
    points: Floats, weights: Floats, cap: float, moments: Floats, loose: Ints, step: Floats
) -> int:
    """Follow the step until a weight meets a bound; return how many stay loose."""
    length, blocked = 1.0, -1
    for index in range(len(step)):
        room = cap - weights[loose[index]] if step[index] > 0 else weights[loose[index]]
        if room < length * abs(step[index]):
            length, blocked = room / abs(step[index]), index
    n_loose = 0
    for index in range(len(step)):
        row = loose[index]
        after = min(max(weights[row] + length * step[index], 0.0), cap)
        if index == blocked:
            after = cap if step[index] > 0 else 0.0
        add_weight(moments, points, row, after - weights[row])
        weights[row] = after
        if 0 < after < cap:
            loose[n_loose] = row
            n_loose += 1
    return n_loose
