"""Ridge regression with its exact leave-one-out predictions."""

import numpy as np

from polycover.core.arrays import Floats

_PENALTIES_PER_ROW = np.geomspace(1e-5, 100, 15)


def fit_ridge(features: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """Coefficients (p, d) and left-out predictions (n, d), for centred features and targets.

    Each target gets the penalty with the least leave-one-out error.
    """
    n_rows, n_targets = targets.shape
    left, singular, right = np.linalg.svd(features, full_matrices=False)
    projected, left_squared = left.T @ targets, left**2
    coefficients = np.zeros((features.shape[1], n_targets))
    left_out, least = np.zeros_like(targets), (targets**2).sum(axis=0)
    for penalty in n_rows * _PENALTIES_PER_ROW:
        gain = singular / (singular**2 + penalty)
        leverage = left_squared @ (singular * gain) + 1 / (n_rows + 1)
        fitted = left @ ((singular * gain)[:, None] * projected)
        errors = (targets - fitted) / np.maximum(1 - leverage, 1e-9)[:, None]
        loss = (errors**2).sum(axis=0)
        better = loss < least
        least[better], left_out[:, better] = loss[better], (targets - errors)[:, better]
        coefficients[:, better] = right.T @ (gain[:, None] * projected[:, better])
    return coefficients, left_out
