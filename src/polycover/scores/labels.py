"""Scores for classification. An outcome is a one-hot row, and a prediction its probabilities."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import helmert
from scipy.stats import rankdata

from polycover.core.arrays import Floats, multiply_rows
from polycover.models.predictor import Predictor
from polycover.regions.chart import Chart
from polycover.regions.shape import Shape
from polycover.scores.base import FixedScore


@dataclass(frozen=True)
class LAC(FixedScore):
    """One minus the label's probability. Use for the smallest sets on average."""

    name: ClassVar[str] = "lac"

    @property
    def is_one_sided(self) -> bool:
        return True

    def chart(self, predictor: Predictor, X: Any) -> Chart:
        probabilities = predictor.predict(X)
        return TableChart(probabilities, 1 - probabilities)


@dataclass(frozen=True)
class APS(FixedScore):
    """The probability of all likelier labels. Use for sets that grow on hard rows, never empty."""

    name: ClassVar[str] = "aps"

    @property
    def is_one_sided(self) -> bool:
        return True

    def chart(self, predictor: Predictor, X: Any) -> Chart:
        probabilities = predictor.predict(X)
        totals = np.pad(np.cumsum(-np.sort(-probabilities), axis=1), ((0, 0), (1, 0)))
        n_likelier = rankdata(-probabilities, "min", axis=1).astype(np.int64) - 1
        return TableChart(probabilities, np.take_along_axis(totals, n_likelier, axis=1))


@dataclass(frozen=True)
class LabelResidual(FixedScore):
    """One-hot minus probabilities. Use to let a method learn which confusions are usual.

    Its K entries sum to zero, which leaves a method no spread to see in one direction. With
    `in_plane` the score is its K - 1 coordinates in an orthonormal basis of that hyperplane.
    """

    name: ClassVar[str] = "residual"

    in_plane: bool = True

    def chart(self, predictor: Predictor, X: Any) -> Chart:
        return LabelResidualChart(predictor.predict(X), self.in_plane)


@dataclass(frozen=True, eq=False)
class LabelChart(Chart):
    def bounds(self, shape: Shape) -> tuple[Floats, Floats]:
        return np.zeros_like(self.prediction), np.ones_like(self.prediction)


@dataclass(frozen=True, eq=False)
class TableChart(LabelChart):
    """`table` (n, K) has the score of every label."""

    table: Floats

    def encode(self, outcomes: Floats) -> Floats:
        return np.take_along_axis(self.table, outcomes.argmax(axis=1)[:, None], axis=1)


@dataclass(frozen=True, eq=False)
class LabelResidualChart(LabelChart):
    in_plane: bool

    def encode(self, outcomes: Floats) -> Floats:
        if not self.in_plane:
            return outcomes - self.prediction
        return self._basis[outcomes.argmax(axis=1)] - self._prediction_in_plane

    @cached_property
    def _basis(self) -> Floats:
        return helmert(self.prediction.shape[1]).T

    @cached_property
    def _prediction_in_plane(self) -> Floats:
        return multiply_rows(self.prediction, self._basis)
