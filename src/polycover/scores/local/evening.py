"""A last factor for each row, which evens out coverage between rows.

The scales' likelihood fits the bulk of the errors, while coverage is decided in their tail.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.ensemble import ExtraTreesRegressor

from polycover.core.arrays import Floats
from polycover.core.stored import Stored
from polycover.models.bagging import out_of_bag
from polycover.scores.local.center import View
from polycover.scores.local.scale import LogLinear


@dataclass(frozen=True, eq=False)
class RowFactor(Stored):
    """A quantile regression of the log-radius, on a row's signs and a forest's view of its tail."""

    forest: ExtraTreesRegressor
    knots: Floats
    regression: LogLinear

    @classmethod
    def fit(
        cls, view: View, signs: Floats, radii: Floats, level: float, seed: int
    ) -> tuple["RowFactor", Floats]:
        """The factor, and its held-out values on the training rows."""
        log_radii = np.log(radii + 0.01)
        tail = np.clip(log_radii, *np.quantile(log_radii, [0.5, 0.99]))
        leaf = max(15, len(radii) // 100)
        forest = ExtraTreesRegressor(
            40, min_samples_leaf=leaf, max_features=1 / 3, bootstrap=True, random_state=seed
        ).fit(view.columns, tail / (tail.std() if np.ptp(tail) else 1.0))
        knots = np.quantile(signs[:, 0], [0.25, 0.75])
        columns = _columns(signs, knots, out_of_bag(forest, view.columns))
        regression = _fit_quantile(columns, log_radii, level)
        return cls(forest, knots, regression), regression(columns)

    def __call__(self, view: View, signs: Floats) -> Floats:
        return self.regression(_columns(signs, self.knots, self.forest.predict(view.columns)))


def _columns(signs: Floats, knots: Floats, by_forest: Floats) -> Floats:
    """The first sign is the region's log-width, whose effect may bend at the knots."""
    return np.column_stack([signs, np.maximum(signs[:, :1], knots), by_forest])


def _fit_quantile(signs: Floats, log_radii: Floats, level: float) -> LogLinear:
    centred, smoothing, penalty = signs - signs.mean(axis=0), 0.1, 3.0

    def objective(parameters: Floats) -> tuple[float, Floats]:
        slopes = parameters[1:]
        excess = log_radii - parameters[0] - centred @ slopes
        loss = (level * excess + smoothing * np.logaddexp(0, -excess / smoothing)).sum()
        by_row = expit(-excess / smoothing) - level
        gradient = np.append(by_row.sum(), by_row @ centred + 2 * penalty * slopes)
        return loss + penalty * (slopes @ slopes), gradient

    start = np.append(np.quantile(log_radii, level), np.zeros(signs.shape[1]))
    slopes = minimize(objective, start, jac=True, method="L-BFGS-B").x[1:]
    return LogLinear.centred_on(signs, np.zeros(1), slopes)
