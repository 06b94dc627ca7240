"""Linear programs in which each row makes several demands of the same few variables."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from polycover.core.arrays import Floats, Ints
from polycover.core.errors import SolverError

_TOLERANCE = 1e-10  # of the largest demand
_OPTIONS = {"primal_feasibility_tolerance": _TOLERANCE, "dual_feasibility_tolerance": _TOLERANCE}
_FIRST_ROWS = 64


def cover(cost: Floats, supplies: Floats, demands: Floats, penalty: float = np.inf) -> Floats:
    """Use for the x ≥ 0 that minimises ⟨cost, x⟩ + penalty Σ_i max(0, max_j shortfall_ij).

    A shortfall is demands[i, j] - ⟨supplies[i, j], x⟩, for `demands` (n, k) and `supplies`
    (n or 1, k, q). Costs are positive. Constraints enter only once they are found violated.
    """
    x, unit = np.zeros(len(cost)), demands.max()
    if unit <= 0:
        return x
    demands, slack = demands / unit, np.zeros(len(demands))
    every_supply = np.broadcast_to(supplies, (*demands.shape, len(cost)))
    entered = np.zeros(demands.shape, dtype=bool)
    while True:
        shortfalls = np.where(entered, -np.inf, demands - supplies @ x)
        worst = shortfalls.max(axis=1) - slack
        if not (short := np.flatnonzero(worst > _TOLERANCE)).size:
            return x * unit
        batch = max(_FIRST_ROWS, int(entered.sum()), int(2 / penalty))
        short = short[np.argsort(-worst[short])[:batch]]
        entered[short, shortfalls[short].argmax(axis=1)] = True
        owners, columns = np.nonzero(entered)
        rows, owners = np.unique(owners, return_inverse=True)
        chosen = rows[owners], columns
        x, slack[rows] = _solve(cost, every_supply[chosen], demands[chosen], owners, penalty)


def _solve(
    cost: Floats, supplies: Floats, demands: Floats, owners: Ints, penalty: float
) -> tuple[Floats, Floats | float]:
    n_variables, matrix = len(cost), supplies
    if relaxed := np.isfinite(penalty):
        slacks = sparse.csr_array((np.ones(len(owners)), (np.arange(len(owners)), owners)))
        matrix = sparse.hstack([sparse.csr_array(supplies), slacks])
        cost = np.append(cost, np.full(slacks.shape[1], penalty))
    result = linprog(cost, -matrix, -demands, method="highs-ds", options=_OPTIONS)
    if not result.success:
        raise SolverError(f"A linear program failed ({result.message}). Try family='box'.")
    return np.maximum(result.x[:n_variables], 0), result.x[n_variables:] if relaxed else 0.0
