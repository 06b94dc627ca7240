"""Any table as points between which distances and densities make sense."""

from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy.special import ndtri

from polycover.core.arrays import Floats, Ints
from polycover.core.checks import Names, column_names, select_columns
from polycover.core.stored import Stored
from polycover.models.features import FeatureEncoder

_N_KNOTS = 513


@dataclass(frozen=True, eq=False)
class NamedEncoder(Stored):
    """Features as numbers, with a frame's columns taken by name."""

    names: Names | None
    encoder: FeatureEncoder

    @classmethod
    def fit(cls, X: Any) -> "NamedEncoder":
        is_frame = nw.dependencies.is_into_dataframe(X)
        return cls(column_names(X) if is_frame else None, FeatureEncoder.fit(X))

    def encode(self, X: Any) -> Floats:
        if self.names is not None and nw.dependencies.is_into_dataframe(X):
            X = select_columns(X, self.names, "X")
        return self.encoder.encode(X)


@dataclass(frozen=True, eq=False)
class Coordinates(Stored):
    """A rising map of each feature that varies; where a feature is missing is a feature too.

    Such a map changes no density ratio, so it is free to make the densities easy to estimate.
    """

    columns: Ints
    knots: tuple[Floats, ...]
    values: tuple[Floats, ...]

    @classmethod
    def fit(cls, features: Floats, *, by_rank: bool) -> "Coordinates":
        """Map each feature to its normal scores, or else only to unit spread."""
        seen = [np.sort(column[~np.isnan(column)]) for column in _with_gaps(features).T]
        columns = [j for j, column in enumerate(seen) if len(column) and column[0] < column[-1]]
        maps = [(_normal_scores if by_rank else _standard_scores)(seen[j]) for j in columns]
        knots, values = tuple(pair[0] for pair in maps), tuple(pair[1] for pair in maps)
        return cls(np.array(columns, dtype=np.int64), knots, values)

    def apply(self, features: Floats) -> Floats:
        """The (n, p) points. Values beyond those that were seen are taken as the last seen."""
        points = np.zeros((len(features), max(1, len(self.columns))))
        for j, column in enumerate(_with_gaps(features)[:, self.columns].T):
            points[:, j] = np.interp(column, self.knots[j], self.values[j])
        return np.nan_to_num(points, copy=False)


def _with_gaps(features: Floats) -> Floats:
    return np.hstack([features, np.isnan(features)])


def _normal_scores(ordered: Floats) -> tuple[Floats, Floats]:
    knots = np.unique(ordered[np.linspace(0, len(ordered) - 1, _N_KNOTS).astype(int)])
    below, up_to = np.searchsorted(ordered, knots), np.searchsorted(ordered, knots, side="right")
    return knots, ndtri((below + up_to) / (2 * len(ordered)))


def _standard_scores(ordered: Floats) -> tuple[Floats, Floats]:
    knots = ordered[[0, -1]]
    return knots, (knots - ordered.mean()) / ordered.std()
