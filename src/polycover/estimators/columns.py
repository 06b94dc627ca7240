"""Keeping the columns of X and y in the order in which they were first seen."""

from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from polycover.core.checks import Names, as_matrix, column_names, select_columns
from polycover.core.errors import InputError
from polycover.core.rows import require_rows
from polycover.core.stored import Stored
from polycover.models.predictor import Predictor
from polycover.models.training import Examples


@dataclass(frozen=True)
class FeatureColumns(Stored):
    """What the first X looked like, and whether the first y was one-dimensional."""

    names: Names | None
    count: int | None
    flat_target: bool

    @classmethod
    def of(cls, X: Any, y: Any, fitted_model: Any = None) -> "FeatureColumns":
        flat_target = np.asarray(y).ndim == 1
        if not nw.dependencies.is_into_dataframe(X):
            return cls(None, _count_columns(X), flat_target)
        known = getattr(fitted_model, "feature_names_in_", None)
        names = column_names(X) if known is None else tuple(map(str, known))
        return cls(names, len(names) if names else _count_columns(X), flat_target)

    def align(self, X: Any, owner: str = "ConformalRegressor") -> Any:
        """X as it came, unless it is a frame whose columns must be picked by name."""
        if nw.dependencies.is_into_dataframe(X):
            X = select_columns(X, self.names, "X")
        count = _count_columns(X)
        if None not in (count, self.count) and count != self.count:
            raise InputError(
                f"X has {count} features, but {owner} is expecting {self.count} "
                "features as input. Pass the same columns as before."
            )
        return X


def _count_columns(X: Any) -> int | None:
    return int(X.shape[1]) if len(getattr(X, "shape", ())) == 2 else None


def read_examples(
    X: Any, y: Any, sample_weight: Any = None, like: Predictor | None = None
) -> Examples:
    """Labelled rows, with the targets in the order that `like` predicts them."""
    names = column_names(y) if like is None else like.names
    column_names(X)  # refuses repeated names before any work is done
    is_frame = nw.dependencies.is_into_dataframe(y)
    targets = as_matrix(select_columns(y, names, "y") if is_frame else y, "y")
    if like is not None and targets.shape[1] != like.n_targets:
        raise InputError(
            f"y has {targets.shape[1]} columns, but the model was fitted on {like.n_targets}."
        )
    require_rows(len(targets), X=X, sample_weight=sample_weight)
    if sample_weight is None:
        return Examples(X, targets, names)
    weights = as_matrix(sample_weight, "sample_weight", n_columns=1)[:, 0]
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any()):
        raise InputError("sample_weight must be finite, not negative, and not all zero.")
    return Examples(X, targets, names, weights)
