"""What a scenario program asks of a family of regions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from polycover.core.arrays import Floats, Ints
from polycover.core.guarantee import Guarantee
from polycover.core.stored import Stored
from polycover.regions.shape import Shape

#: Rows whose excess is this close to zero lie on the boundary.
TOUCH = 1e-9
#: Regions are enlarged by this share, so that rounding leaves those rows inside.
SLACK = 1e-7


class Rows(NamedTuple):
    """Calibration rows: (n, d) scores, and what the family made of their features."""

    scores: Floats
    inputs: NDArray | None = None


class Template(Stored, ABC):
    """A calibrated region that depends on the features."""

    @abstractmethod
    def place(self, inputs: Any) -> Shape:
        """The shape of each row, given what `Family.inputs` made of its features."""


class Solution(NamedTuple):
    """One solved program.

    `excess` (n,) says how far outside each row lies, chosen or not, relative to the region's
    size. `build` makes the region, which most solutions never need. `state` is for a warm start.
    """

    excess: Floats
    build: Callable[[], Any]
    state: Any = None


class Piece(NamedTuple):
    """A part of a solved program that shares no parameter with the rest."""

    family: "Family"
    rows: Rows
    solution: Solution


class Family(Stored, ABC):
    """Regions with parameters q and a cost J(q). Calibration rows play no part in its making."""

    @property
    def is_convex(self) -> bool:
        """Whether `solve` finds the one optimum of a convex program."""
        return True

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """The length of q, and so the most rows that a convex solution can rest on."""

    def inputs(self, features: Any) -> NDArray | None:
        """What the regions need of X."""
        return None

    def qualify(self, guarantee: Guarantee) -> Guarantee:
        """The guarantee, with any condition that this family adds."""
        return guarantee

    def log_volume(self, solution: Solution) -> float:
        """The finite log-volume of a solution, up to a constant of the family."""
        return float(solution.build().log_volume().value[0])

    def pieces(self, rows: Rows, solution: Solution) -> list[Piece]:
        """The separate programs that make up this one, so that ties in one spare the others."""
        return [Piece(self, rows, solution)]

    @abstractmethod
    def solve(
        self, rows: Rows, chosen: Ints, penalty: float = np.inf, near: Solution | None = None
    ) -> Solution:
        """The least of J plus `penalty` times the chosen rows' violations; inf allows none."""
