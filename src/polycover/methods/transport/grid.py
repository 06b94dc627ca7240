"""Where the n + 1 points lie that exact transport matches the scores to."""

import math
from fractions import Fraction

import numpy as np
from scipy.stats import ortho_group

from polycover.core.arrays import Floats
from polycover.core.rank import conformal_rank
from polycover.methods.base import Goal
from polycover.methods.transport.sectors import Sectors
from polycover.solvers.sinkhorn.sphere import unit_rows

_USUAL_LEVELS = (Fraction(95, 100), Fraction(99, 100))
# Were grid points to coincide, a repeated score would tie with each of them, however few its copies
# hold, and an even choice among tied cells would not make all cells equally likely.
_CORE_RADIUS = 1e-6  # as a share of the first shell's


def rows_to_leave_out(n_cells: int, level: Fraction) -> int:
    """The calibration rows with which a region of this level leaves out so many cells."""
    return math.ceil(n_cells / (1 - level)) - 1


def lay_out_sectors(n_cells: int, n_dims: int, n_directions: int | None, goal: Goal) -> Sectors:
    """Shells and directions for the cells, such that the goal's region can be bounded."""
    if n_dims == 1:
        return Sectors(n_cells, 2, np.eye(1))
    if n_directions is None:
        n_directions = _default_directions(n_cells, n_dims, goal.level)
    rotation = ortho_group.rvs(n_dims, random_state=np.random.default_rng(goal.seed))
    return Sectors(n_cells, min(n_directions, n_cells), rotation)


def _default_directions(n_cells: int, n_dims: int, level: Fraction) -> int:
    """A region is bounded if it leaves out a whole shell, so high levels want few directions."""

    def left_out(level: Fraction) -> int:
        return n_cells - conformal_rank(n_cells - 1, level)

    # Fewer than `enough` blur the shape; more than `ideal` make each one's reach noisy.
    enough = max(5, 2 * n_dims)
    ideal = max(enough, round(0.4 * math.sqrt(n_cells * n_dims)))
    # Levels that were not asked for are kept bounded only where that costs little size.
    least = max(enough, 0.55 * ideal)
    affordable = [count for count in map(left_out, _USUAL_LEVELS) if count >= least]
    return max(n_dims + 1, min(ideal, left_out(level), *affordable))


def shell_grid(sectors: Sectors) -> Floats:
    """Shells of radius 1/m, 2/m, …, 1 on shared directions; the rest all but at the origin."""
    n_shells = sectors.n_cells // sectors.n_directions
    directions = unit_rows(sectors.means[-sectors.n_directions :])
    shells = np.arange(1, n_shells + 1)[:, None, None] / n_shells * directions
    core = _CORE_RADIUS / n_shells * unit_rows(sectors.means[: sectors.n_core])
    return np.vstack([core * (sectors.n_core > 1), *shells])
