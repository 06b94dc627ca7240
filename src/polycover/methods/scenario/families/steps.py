"""A region for each step of a trajectory, all of which must hold."""

from dataclasses import dataclass

import numpy as np

from polycover.core.arrays import Ints
from polycover.methods.scenario.families.base import Family, Piece, Rows, Solution
from polycover.regions.product import Product


@dataclass(frozen=True, eq=False)
class Steps(Family):
    """Costs and violations add up over the steps, so each step solves its own program."""

    parts: tuple[Family, ...]

    @property
    def is_convex(self) -> bool:
        return self.parts[0].is_convex

    @property
    def n_parameters(self) -> int:
        return sum(part.n_parameters for part in self.parts)

    def pieces(self, rows: Rows, solution: Solution) -> list[Piece]:
        steps = zip(
            self.parts, np.hsplit(rows.scores, len(self.parts)), solution.state, strict=True
        )
        return [piece for part, block, step in steps for piece in part.pieces(Rows(block), step)]

    def solve(
        self, rows: Rows, chosen: Ints, penalty: float = np.inf, near: Solution | None = None
    ) -> Solution:
        blocks = np.hsplit(rows.scores, len(self.parts))
        starts = [None] * len(self.parts) if near is None else near.state
        steps = [
            part.solve(Rows(block), chosen, penalty, start)
            for part, block, start in zip(self.parts, blocks, starts, strict=True)
        ]
        excess = np.max([step.excess for step in steps], axis=0)
        return Solution(excess, lambda: Product(tuple(step.build() for step in steps)), steps)
