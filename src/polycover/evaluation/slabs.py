"""The band of features in which the fewest rows are covered."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polycover.core.arrays import Bools, Floats, Ints
from polycover.models.features import FeatureEncoder, FeatureScaler

_N_DIRECTIONS = 1000
_N_STEPS = 50
_MOST_SEARCH_ROWS = 5000


@dataclass(frozen=True, eq=False)
class Slabs:
    """Slabs {a ≤ ⟨v, x⟩ ≤ b}, to be searched on some rows and measured on the others.

    `orders` holds the search rows, sorted along each of the directions.
    """

    features: Floats
    directions: Floats
    orders: Ints
    measured: Ints

    @classmethod
    def among(cls, X: Any, seed: int) -> "Slabs":
        encoded = FeatureEncoder.fit(X).encode(X)
        features = FeatureScaler.fit(encoded).apply(encoded)
        rng, n_rows = np.random.default_rng(seed), len(features)
        search, measured = np.split(rng.permutation(n_rows), [min(n_rows // 2, _MOST_SEARCH_ROWS)])
        directions = rng.standard_normal((_N_DIRECTIONS, features.shape[1]))
        orders = search[np.argsort(directions @ features[search].T, axis=1)]
        return cls(features, directions, orders, measured)

    def worst(self, inside: Bools, share: float) -> Ints:
        """The measured rows in the least covered slab that holds `share` of the search rows."""
        n_rows = self.orders.shape[1]
        cuts = np.unique(np.linspace(0, n_rows, _N_STEPS + 1).round().astype(int))
        hits = np.zeros((len(cuts), len(self.orders)))
        hits[1:] = np.add.reduceat(inside[self.orders], cuts[:-1], axis=1).T.cumsum(axis=0)
        starts, ends = np.nonzero(cuts - cuts[:, None] >= share * n_rows)
        rates = (hits[ends] - hits[starts]) / (cuts[ends] - cuts[starts])[:, None]
        best = rates.min(axis=0).argmin()
        run = rates[:, best].argmin()

        positions = self.features @ self.directions[best]
        low, high = positions[self.orders[best, [cuts[starts[run]], cuts[ends[run]] - 1]]]
        along = positions[self.measured]
        slack = 1e-9 * np.abs(along).max()  # equal rows must land on one side
        return self.measured[(low - slack <= along) & (along <= high + slack)]
