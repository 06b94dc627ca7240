"""Out-of-bag predictions, which give a bagged forest its held-out errors for free."""

from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.utils import check_array

from polycover.core.arrays import Floats


def is_bagged_forest(model: Any) -> bool:
    """Whether nearly every training row was left out by enough trees to be predicted well."""
    is_forest = type(model) in (ExtraTreesRegressor, RandomForestRegressor)
    return is_forest and model.bootstrap and model.n_estimators >= 30


def out_of_bag(forest: Any, X: Any) -> Floats:
    """Predict each training row, (n, d), with the trees that did not see it."""
    features = check_array(X, dtype=np.float32, accept_sparse="csr", ensure_all_finite=False)
    n_rows = features.shape[0]
    total, votes = np.zeros((n_rows, forest.n_outputs_)), np.zeros((n_rows, 1))
    for tree, drawn in zip(forest.estimators_, forest.estimators_samples_, strict=True):
        unseen = np.flatnonzero(np.bincount(drawn, minlength=n_rows) == 0)
        if len(unseen):
            total[unseen] += tree.predict(features[unseen]).reshape(len(unseen), -1)
            votes[unseen] += 1
    if (in_every_bag := votes[:, 0] == 0).any():
        total[in_every_bag] = forest.predict(X).reshape(n_rows, -1)[in_every_bag]
    return total / np.maximum(votes, 1)
