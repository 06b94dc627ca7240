"""Boxes whose bounds are linear in the features. As in a plain box, each side is solved alone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from polycover.core.arrays import Floats, Ints, multiply_rows
from polycover.core.checks import column_names, listed
from polycover.core.errors import InputError
from polycover.core.stored import Stored
from polycover.methods.scenario.families.base import SLACK, Family, Piece, Rows, Solution, Template
from polycover.methods.scenario.families.boxes import by_column, sides_of
from polycover.models.features import FeatureEncoder, FeatureScaler, split_columns
from polycover.regions.box import Box
from polycover.solvers.covering import cover
from polycover.solvers.enclosing import ZERO_WIDTH

_TIE_BREAK = 1e-3


@dataclass(frozen=True, eq=False)
class LinearBounds(Template):
    """The (p, d) weights with which a row's inputs give its distances below and above zero."""

    below: Floats
    above: Floats

    def place(self, inputs: Floats) -> Box:
        return Box(-multiply_rows(inputs, self.below), multiply_rows(inputs, self.above))


@dataclass(frozen=True, eq=False)
class FeatureBasis(Stored):
    """The functions 1, f and 1 - f of each chosen feature f, which runs from 0 to 1."""

    columns: tuple[int, ...]
    encoder: FeatureEncoder
    scaler: FeatureScaler

    @classmethod
    def fit(cls, X: Any, features: Sequence[int | str] | None) -> "FeatureBasis":
        count, names = len(split_columns(X)), column_names(X) or ()
        if absent := [item for item in features or () if item not in (*names, *range(count))]:
            raise InputError(
                f"X has no columns {listed(absent)}. Give features as names of its columns, or as "
                f"positions below {count}."
            )
        wanted = range(count) if features is None else features
        columns = tuple(names.index(item) if isinstance(item, str) else item for item in wanted)
        encoder = FeatureEncoder.fit(_select(X, columns))
        return cls(columns, encoder, FeatureScaler.fit(encoder.encode(_select(X, columns))))

    def evaluate(self, X: Any) -> Floats:
        lowest, highest = self.scaler.apply(np.array([self.scaler.lowest, self.scaler.highest]))
        scaled = self.scaler.apply(self.encoder.encode(_select(X, self.columns)))
        varies = highest > lowest
        shares = (scaled - lowest)[:, varies] / (highest - lowest)[varies]
        return np.column_stack([np.ones(len(shares)), shares, 1 - shares])


def _select(X: Any, columns: tuple[int, ...]) -> Any:
    if nw.dependencies.is_into_dataframe(X):
        return nw.from_native(X, eager_only=True)[:, list(columns)].to_native()
    every = split_columns(X)
    return np.column_stack([every[index] for index in columns])


@dataclass(frozen=True, eq=False)
class LinearBoxes(Family):
    """Bounds that are linear in the features, at the cost of their mean width on shape rows.

    They weigh the basis with non-negative numbers, and so never cross, whatever the features.
    """

    n_dims: int
    free_center: bool
    basis: FeatureBasis
    cost: Floats

    @classmethod
    def learn(
        cls, n_dims: int, free_center: bool, X: Any, features: Sequence | None, seed: int
    ) -> "LinearBoxes":
        if X is None:
            raise InputError(
                "family='linear-box' needs features, and shape rows to average its width over. "
                "Use it in a ConformalRegressor with enough rows, or use family='box'."
            )
        basis = FeatureBasis.fit(X, features)
        mean = basis.evaluate(X).mean(axis=0)
        # A random cost has one optimum, whatever the calibration rows are.
        tie_break = _TIE_BREAK * np.random.default_rng(seed).random(len(mean))
        return cls(n_dims, free_center, basis, mean + tie_break)

    @property
    def n_parameters(self) -> int:
        return self.n_dims * (1 + self.free_center) * (1 + len(self.cost) // 2)

    def inputs(self, features: Any) -> Floats:
        return self.basis.evaluate(features)

    def pieces(self, rows: Rows, solution: Solution) -> list[Piece]:
        return by_column(replace(self, n_dims=1), rows, solution)

    def solve(
        self, rows: Rows, chosen: Ints, penalty: float = np.inf, near: Solution | None = None
    ) -> Solution:
        scores, inputs = rows.scores, np.asarray(rows.inputs)
        sides = sides_of(scores, self.free_center)
        supplies, demands = inputs[chosen, None], sides[chosen].T[..., None]
        weights = np.column_stack([cover(self.cost, supplies, side, penalty) for side in demands])
        unit = np.maximum(sides[chosen].max(axis=0), ZERO_WIDTH)
        by_side = (sides - inputs @ weights) / unit
        excess = by_side.reshape(len(sides), -1, self.n_dims).max(axis=1)
        weights[0] += SLACK * unit
        bounds = LinearBounds(weights[:, : self.n_dims], weights[:, -self.n_dims :])
        return Solution(excess.max(axis=1), lambda: bounds, excess)
