"""Level sets of radial basis functions, after Dietrich et al. (2024)."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from polycover.core.arrays import Floats, Ints
from polycover.methods.scenario.clusters import cluster
from polycover.methods.scenario.families.base import Family, Rows, Solution
from polycover.methods.spread import fit_whitening
from polycover.regions.gauge import Sublevel
from polycover.regions.radial import RadialGauge

_THRESHOLD = -math.log(0.25)  # fixed: a free height could fall to zero, and the widths with it
_CORNER = 0.02  # the hinge is rounded over this much excess, all of it inside the region
_HIGHEST_PENALTY = 10.0
_LOG_WIDTHS = (-7.0, 30.0)


@dataclass(frozen=True, eq=False)
class RadialSets(Family):
    """{w : Σ exp(-‖w - μ‖² / 2σ²) ≥ ¼} in white coordinates, at the cost log Σ σ².

    Violations are measured in logarithms too, so that a distant row still pulls.
    """

    n_dims: int
    n_bases: int
    seed: int

    @property
    def is_convex(self) -> bool:
        return False

    @property
    def n_parameters(self) -> int:
        return self.n_bases * (self.n_dims + 1)

    def solve(
        self, rows: Rows, chosen: Ints, penalty: float = np.inf, near: Solution | None = None
    ) -> Solution:
        whitening = fit_whitening(rows.scores[chosen])
        white = whitening.whiten(rows.scores[chosen])
        start = self._start(white) if near is None else near.state
        bounds = ([(None, None)] * self.n_dims + [_LOG_WIDTHS]) * len(start)
        arguments = white, min(penalty, _HIGHEST_PENALTY)
        found = minimize(objective, start.ravel(), arguments, "L-BFGS-B", True, bounds=bounds)
        bases = found.x.reshape(start.shape)
        gauge = RadialGauge(whitening, bases[:, :-1], np.exp(bases[:, -1]))
        excess = gauge.size(rows.scores) / _THRESHOLD - 1
        return Solution(excess, lambda: Sublevel(gauge, np.array([_THRESHOLD])), bases)

    def _start(self, white: Floats) -> Floats:
        labels = cluster(white, self.n_bases, self.seed)
        return np.array([[*white[labels == k].mean(axis=0), 0.0] for k in np.unique(labels)])


def objective(flat: Floats, white: Floats, penalty: float) -> tuple[float, Floats]:
    """The penalised cost and its gradient, for a centre and a log-width of each basis function."""
    bases = flat.reshape(-1, white.shape[1] + 1)
    centers, variances = bases[:, :-1], np.exp(2 * bases[:, -1])
    halves = cdist(centers, white, "sqeuclidean") / (2 * variances[:, None])
    nearest = halves.min(axis=0)
    heights = np.exp(nearest - halves)
    totals = heights.sum(axis=0)
    reach = np.maximum((nearest - np.log(totals)) / _THRESHOLD - 1 + _CORNER, 0)
    slopes = np.minimum(reach / _CORNER, 1)
    value = np.log(variances.sum()) + penalty * slopes @ (reach - slopes * _CORNER / 2)
    pulls = heights * (penalty * slopes / (totals * _THRESHOLD))
    by_center = (pulls.sum(axis=1)[:, None] * centers - pulls @ white) / variances[:, None]
    by_width = 2 * variances / variances.sum() - 2 * (pulls * halves).sum(axis=1)
    return value, np.column_stack([by_center, by_width]).ravel()
