"""A last correction of a kernel ratio, so that weighted features match the target's."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from polycover.core.arrays import Floats
from polycover.core.stored import Stored
from polycover.shift.classifier_ratio import QuadraticOdds, with_squares
from polycover.shift.kernel_ratio import KernelRatio


@dataclass(frozen=True, eq=False)
class BalancedRatio(Stored):
    """Kernels, tilted until centres and spreads agree (entropy balancing, Hainmueller 2012).

    Wide kernels correct too little. Narrow ones lose the weight of target rows that have no
    source row nearby.
    """

    kernels: KernelRatio
    tilt: QuadraticOdds

    @classmethod
    def fit(cls, kernels: KernelRatio) -> "BalancedRatio":
        terms, wanted = with_squares(kernels.source), with_squares(kernels.target).mean(axis=0)
        shares = kernels.weights / kernels.weights.sum()
        log_masses = kernels.log_ratio(kernels.source) + np.log(shares)
        ridge = len(wanted) / len(kernels.target)  # the means of few rows are partly noise

        def objective(slopes: Floats) -> tuple[float, Floats]:
            tilted = log_masses + terms @ slopes
            total = logsumexp(tilted)
            value = total - slopes @ wanted + ridge * slopes @ slopes / 2
            return value, np.exp(tilted - total) @ terms - wanted + ridge * slopes

        slopes = minimize(objective, np.zeros(len(wanted)), jac=True, method="L-BFGS-B").x
        total = float(logsumexp(log_masses + terms @ slopes))
        return cls(kernels, QuadraticOdds(slopes[:, None], -total))

    def log_ratio(self, points: Floats) -> Floats:
        return self.kernels.log_ratio(points) + self.tilt.log_ratio(points)
