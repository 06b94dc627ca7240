"""The way between outcomes and scores, for a batch of rows."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy.stats import qmc

from polycover.core.arrays import Bools, Floats, Ints, multiply_rows
from polycover.core.errors import InputError
from polycover.regions.box import Box
from polycover.regions.shape import LogVolume, Shape, widen
from polycover.regions.volume import estimate_log_volume, mean_of_weights

_DRAWS_PER_ROW = 2048


@dataclass(frozen=True, eq=False)
class Chart(ABC):
    """Turns each row's outcome into its score, and so carries a shape back to the outcomes.

    `prediction` is the (n, d) point prediction. Every array has that axis of rows, and a chart
    of one row serves any number of outcomes.
    """

    prediction: Floats

    @abstractmethod
    def encode(self, outcomes: Floats) -> Floats:
        """The (n, k) scores of (n, d) outcomes."""

    @abstractmethod
    def bounds(self, shape: Shape) -> tuple[Floats, Floats]:
        """The (n, d) corners of a box around the outcomes whose score lies in `shape`."""

    def take(self, rows: Ints) -> Self:
        """The chart of the given rows."""
        parts = {part.name: getattr(self, part.name) for part in fields(self)}
        arrays = {name: part for name, part in parts.items() if isinstance(part, np.ndarray)}
        return replace(self, **{name: part[rows] for name, part in arrays.items()})

    def support(self, shape: Shape, directions: Floats) -> Floats:
        """The largest ⟨a, y⟩ over those outcomes, or a bound above it."""
        return Box(*self.bounds(shape)).support(directions)

    def log_volume(self, shape: Shape) -> LogVolume:
        """The log-volume of those outcomes: by default, the share of their bounds they fill."""
        box = Box(*self.bounds(shape))
        value, error = box.log_volume()
        unit_cube = qmc.Sobol(box.n_dims, rng=0).random(_DRAWS_PER_ROW)
        for row in np.flatnonzero(np.isfinite(value)):
            alone = np.array([row])
            draws = box.lower[row] + unit_cube * (box.upper[row] - box.lower[row])
            contains = partial(self.take(alone).holds, shape.take(alone))
            hit = contains(draws)
            if box.n_dims > 3 and hit.mean() < 0.01:  # a round set hardly fills a box there
                value[alone], error[alone] = estimate_log_volume(contains, draws)
            else:
                value[alone], error[alone] = mean_of_weights(np.where(hit, value[row], -np.inf))
        return LogVolume(value, error)

    def holds(self, shape: Shape, outcomes: Floats) -> Bools:
        """Whether each outcome's score lies in `shape`."""
        return shape.contains(self.encode(outcomes))

    def decode(self, scores: Floats) -> Floats:
        """The outcomes that have the given (..., n, k) scores."""
        raise InputError(
            "Under this conformity_score a score does not determine one outcome. Use one that "
            "does, such as 'residual'."
        )


@dataclass(frozen=True, eq=False)
class AffineChart(Chart):
    """outcome = prediction + shift + (score @ root) * scale, each part optional.

    `shift` and `scale` are (n, d); `root` is (n, d, d), upper triangular.
    """

    shift: Floats | None = None
    scale: Floats | None = None
    root: Floats | None = None

    @classmethod
    def joined(cls, charts: list["AffineChart"], axis: int) -> "AffineChart":
        """Charts of further rows (axis 0), or of further unrotated targets (axis 1), as one."""
        parts = zip(*((c.prediction, c.shift, c.scale, c.root) for c in charts), strict=True)
        joined: list[Any] = [None if p[0] is None else np.concatenate(p, axis) for p in parts]
        return cls(*joined)

    @property
    def log_stretch(self) -> Floats:
        """What each row adds to a log-volume in score space."""
        stretch = np.zeros(len(self.prediction))
        if self.scale is not None:
            stretch += np.log(self.scale).sum(axis=1)
        if self.root is not None:
            stretch += np.log(np.diagonal(self.root, axis1=1, axis2=2)).sum(axis=1)
        return stretch

    @property
    def center(self) -> Floats:
        return self.prediction if self.shift is None else self.prediction + self.shift

    def encode(self, outcomes: Floats) -> Floats:
        scores = outcomes - self.center
        if self.scale is not None:
            scores /= self.scale
        if self.root is not None:
            for column in range(scores.shape[1]):
                scores[:, column] /= self.root[:, column, column]
                later = slice(column + 1, None)
                scores[:, later] -= scores[:, column, None] * self.root[:, column, later]
        return scores

    def decode(self, scores: Floats) -> Floats:
        mixed = scores if self.root is None else multiply_rows(scores, self.root)
        return self.center + (mixed if self.scale is None else mixed * self.scale)

    def pull_back(self, directions: Floats) -> Floats:
        """The b for which ⟨a, outcome - center⟩ = ⟨b, score⟩, for each direction a."""
        scaled = directions if self.scale is None else directions * self.scale
        return scaled if self.root is None else multiply_rows(scaled, self.root.swapaxes(1, 2))

    def bounds(self, shape: Shape) -> tuple[Floats, Floats]:
        if self.root is None:
            lower, upper = shape.bounds()
        else:
            columns = np.moveaxis(self.root, 2, 0)
            lower = np.column_stack([-shape.quick_support(-column) for column in columns])
            upper = np.column_stack([shape.quick_support(column) for column in columns])
        scale = 1.0 if self.scale is None else self.scale
        return widen(self.center + lower * scale, self.center + upper * scale)

    def support(self, shape: Shape, directions: Floats) -> Floats:
        return (directions * self.center).sum(axis=1) + shape.support(self.pull_back(directions))

    def log_volume(self, shape: Shape) -> LogVolume:
        value, error = shape.log_volume()
        return LogVolume(value + self.log_stretch, error + np.zeros(len(self.prediction)))
