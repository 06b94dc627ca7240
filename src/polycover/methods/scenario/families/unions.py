"""Unions of convex regions, found by handing rows from one part to another."""

from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
from scipy.special import softmax

from polycover.core.arrays import Floats, Ints
from polycover.methods.scenario.clusters import cluster
from polycover.methods.scenario.families.base import SLACK, Family, Rows, Solution
from polycover.methods.spread import fit_whitening, standard_deviations
from polycover.regions.ball import NormGauge
from polycover.regions.box import Box
from polycover.regions.gauge import Sublevel
from polycover.regions.union import Part, UnionGauge
from polycover.regions.whitening import Whitening
from polycover.solvers.enclosing import ZERO_WIDTH

_MOST_ROUNDS = 60
_LEAST_GAIN = 1e-3
_LEAST_SHARE = 0.02


class _Split(NamedTuple):
    """Which part answers for each chosen row, and each part's share of the volume."""

    labels: Ints
    shares: Floats


@dataclass(frozen=True, eq=False)
class Unions(Family):
    """A row is inside if any part holds it. The cost is the log of the parts' total volume.

    A sum of log-volumes would have no minimum, since one part could shrink to a point.
    """

    part: Family
    n_parts: int
    seed: int

    @property
    def is_convex(self) -> bool:
        return False

    @property
    def n_parameters(self) -> int:
        return self.n_parts * self.part.n_parameters

    def solve(
        self, rows: Rows, chosen: Ints, penalty: float = np.inf, near: Solution | None = None
    ) -> Solution:
        starts = self._starts(rows.scores[chosen]) if near is None else [near.state]
        found = [self._descend(rows, chosen, penalty, start) for start in starts]
        return min(found, key=lambda pair: pair[0])[1]

    def _starts(self, scores: Floats) -> list[_Split]:
        views = scores / standard_deviations(scores), fit_whitening(scores).whiten(scores)
        shares = np.full(self.n_parts, 1 / self.n_parts)
        return [_Split(cluster(view, self.n_parts, self.seed), shares) for view in views]

    def _descend(
        self, rows: Rows, chosen: Ints, penalty: float, split: _Split
    ) -> tuple[float, Solution]:
        best = self._round(rows, chosen, penalty, split)
        for _ in range(_MOST_ROUNDS):
            last, best = best, self._round(rows, chosen, penalty, best[1].state)
            if not best[0] < last[0] - _LEAST_GAIN:
                return min(last, best, key=lambda pair: pair[0])
        return best

    def _round(
        self, rows: Rows, chosen: Ints, penalty: float, split: _Split
    ) -> tuple[float, Solution]:
        """Solve each part on its rows, then give each row to the part that it fits best."""
        used = np.unique(split.labels)
        # A small part gains little by shrinking, which is to say that its penalty is high.
        penalties = penalty / (self.n_parts * np.maximum(split.shares, _LEAST_SHARE))
        parts = [self.part.solve(rows, chosen[split.labels == k], penalties[k]) for k in used]
        gauges = tuple(_gauge(part.build()) for part in parts)
        volumes = np.array([gauge.log_volume(np.ones(1)).value[0] for gauge in gauges])
        excesses = np.array([part.excess for part in parts])
        excess = excesses.min(axis=0)
        shares = (split.shares[used] + softmax(volumes)) / 2
        cost = 2 * self.n_parts * np.logaddexp.reduce(volumes)
        if np.isfinite(penalty):
            cost += penalty * np.maximum(excess[chosen], 0).sum()
        shape = Sublevel(UnionGauge(gauges), np.array([1 + SLACK]))
        after = _Split(excesses[:, chosen].argmin(axis=0), shares)
        return cost, Solution(excess, lambda: shape, after)


def _gauge(shape: Box | Sublevel) -> Part:
    if isinstance(shape, Box):
        lower, upper = shape.lower[0], shape.upper[0]
        half = np.maximum((upper - lower) / 2, ZERO_WIDTH)
        return NormGauge(Whitening.diagonal(half, (lower + upper) / 2), np.inf)
    return cast(Part, shape.gauge)
