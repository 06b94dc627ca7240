"""Ellipsoids of least volume."""

from dataclasses import dataclass

import numpy as np

from polycover.core.arrays import Ints
from polycover.methods.scenario.families.base import SLACK, Family, Rows, Solution
from polycover.regions.ball import NormGauge
from polycover.regions.gauge import Sublevel
from polycover.regions.whitening import Whitening
from polycover.solvers.enclosing import Enclosure, enclose


@dataclass(frozen=True, eq=False)
class Ellipsoids(Family):
    """{z : (z - c)ᵀA(z - c) ≤ 1} at the cost -log det A, in white coordinates if there are any."""

    n_dims: int
    form: str
    free_center: bool
    whitening: Whitening | None = None

    @property
    def n_parameters(self) -> int:
        d = self.n_dims
        in_matrix = {"full": d * (d + 1) // 2, "diagonal": d, "round": 1}[self.form]
        return in_matrix + d * self.free_center

    def solve(
        self, rows: Rows, chosen: Ints, penalty: float = np.inf, near: Solution | None = None
    ) -> Solution:
        points = rows.scores if self.whitening is None else self.whitening.whiten(rows.scores)
        found = enclose(points, chosen, penalty, self.form, self.free_center)
        return Solution(found.excess, lambda: self._shape(found), found)

    def log_volume(self, solution: Solution) -> float:
        return solution.state.log_stretch()

    def _shape(self, found: Enclosure) -> Sublevel:
        center, scale, root = found.geometry()
        if (outer := self.whitening) is not None:
            center, scale, root = outer.restore(center), outer.scale, root * scale @ outer.root
        return Sublevel(NormGauge(Whitening(center, scale, root)), np.array([1 + SLACK]))
