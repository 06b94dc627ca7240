"""The geometry that every method hands back."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Self

import numpy as np

from polycover.core.arrays import Bools, Floats, Ints
from polycover.core.errors import InputError
from polycover.core.stored import Stored


class LogVolume(NamedTuple):
    """Log-volumes with their standard errors, which are zero for a closed form."""

    value: Floats
    error: Floats

    @classmethod
    def exact(cls, value: Floats | float) -> "LogVolume":
        values = np.atleast_1d(np.asarray(value, dtype=float))
        return cls(values, np.zeros_like(values))


class Shape(Stored, ABC):
    """A closed set in score space: one shared by all rows, or one for each row.

    Arguments and results have a leading row axis, and an axis of length 1 stands for all rows.
    """

    @property
    @abstractmethod
    def n_dims(self) -> int:
        """The length of a score."""

    @property
    def is_box(self) -> bool:
        """Whether the set fills its bounds."""
        return False

    @abstractmethod
    def contains(self, scores: Floats) -> Bools:
        """Whether each of (n, d) scores is inside. A row's answer never depends on the batch."""

    @abstractmethod
    def log_volume(self) -> LogVolume:
        """The log-volume: inf if the set is unbounded, -inf if it is flat or empty."""

    @abstractmethod
    def support(self, directions: Floats) -> Floats:
        """The largest ⟨a, z⟩ over the set for each of (n, d) directions a, or a bound above it."""

    def quick_support(self, directions: Floats) -> Floats:
        """A bound above `support` that is cheap for millions of directions."""
        return self.support(directions)

    def bounds(self) -> tuple[Floats, Floats]:
        """The (n, d) corners of a box that holds the set."""
        axes = np.eye(self.n_dims)[:, None, :]
        lower = np.column_stack([-self.support(-axis) for axis in axes])
        return lower, np.column_stack([self.support(axis) for axis in axes])

    def p_values(self, scores: Floats) -> Floats:
        """Conformal p-values: a score is inside at level c when its p-value exceeds 1 - c."""
        raise InputError(
            "This method does not rank scores, so it has no p-values. Use one that does, such as "
            "'ellipsoid' or 'exact-ot'."
        )

    def outline(self) -> list[Floats] | None:
        """Closed (v, 2) loops around one bounded 2-D set; None if they must be traced."""
        return None

    def take(self, rows: Ints) -> Self:
        """The shape of the given rows."""
        return self


def take_unless_shared(values: Floats, rows: Ints) -> Floats:
    """Select along a row axis that may have length 1."""
    return values if len(values) == 1 else values[rows]


def widen(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Move bounds out by a rounding error, so that they hold scores tied with the threshold."""
    ends = np.nan_to_num(np.abs([lower, upper]), posinf=0.0)
    slack = 8 * np.finfo(float).eps * ends.max(axis=0)
    return lower - slack, upper + slack
