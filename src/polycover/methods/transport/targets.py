"""Where the n + 1 targets of exact transport lie."""

import math

import numpy as np
from scipy.stats import ortho_group

from polycover.core.arrays import Floats
from polycover.core.rank import conformal_rank
from polycover.methods.base import Goal
from polycover.methods.transport.sectors import Sectors


def lay_out_sectors(n_cells: int, n_dims: int, n_directions: int | None, goal: Goal) -> Sectors:
    """Shells and directions for the cells, such that the goal's region can be bounded."""
    if n_dims == 1:
        return Sectors(n_cells, 2, np.eye(1))
    if n_directions is None:
        left_out = n_cells - conformal_rank(n_cells - 1, goal.level)
        # Few directions blur the shape; many make each one's reach noisy.
        ideal = max(4 * n_dims, math.floor(0.4 * n_cells ** (1 - 1 / n_dims)))
        n_directions = max(n_dims + 1, min(ideal, left_out))
    rotation = ortho_group.rvs(n_dims, random_state=np.random.default_rng(goal.seed))
    return Sectors(n_cells, min(n_directions, n_cells), rotation)


def shell_grid(sectors: Sectors) -> Floats:
    """Shells of radius 1/m, 2/m, …, 1 on shared directions; the leftover targets at the origin."""
    n_shells = sectors.n_cells // sectors.n_directions
    outermost = sectors.means[-sectors.n_directions :]
    directions = outermost / np.linalg.norm(outermost, axis=1, keepdims=True)
    shells = np.arange(1, n_shells + 1)[:, None, None] / n_shells * directions
    return np.vstack([np.zeros((sectors.n_core, directions.shape[1])), *shells])
