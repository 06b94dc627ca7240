"""The solvers of Lützow et al. as their Appendix D describes them, for two targets."""

import math
from fractions import Fraction
from itertools import count

import numpy as np
from scipy.optimize import minimize
from scipy.stats import binom, qmc
from sklearn.cluster import KMeans

import polycover as pc
from polycover.methods.scenario.bounds import certifies
from polycover.methods.scenario.support import seeded_order

LEVEL = Fraction(19, 20)


def vehicle_errors(n_rows, horizon, seed):
    paths = pc.datasets.make_vehicle(n_rows, horizon=horizon, random_state=seed)
    return paths.future[:, -1] - paths.predicted[:, -1]


def split_beta(n_rows, level=LEVEL):
    """Eq. 15 for one parameter: the beta that the paper gives the relaxation."""
    misses = 1 - level
    return float(binom.cdf(math.floor(misses * (n_rows + 1)) - 1, n_rows, float(misses)))


def squared_distances(errors, factor):
    """‖Lᵀz‖² for the lower triangle (L₁₁, L₂₁, L₂₂) of an inverse covariance LLᵀ."""
    first, second = errors.T
    return (factor[0] * first + factor[1] * second) ** 2 + (factor[2] * second) ** 2


def log_det_cost(factor):
    return -2 * np.log(abs(factor[0] * factor[2]))


def slsqp_cascade(errors, seed=0):
    """The factor of the last stage. Stages are padded in polycover's order, to compare regions."""
    left, factor = errors[seeded_order(len(errors), seed)], np.array([1.0, 0.0, 1.0])
    for _ in range(math.floor((1 - LEVEL) * (len(errors) + 1) / 3)):
        holds = {"type": "ineq", "fun": lambda q, rows=left: 1 - squared_distances(rows, q)}
        options = {"maxiter": 2000}
        factor = minimize(
            log_det_cost, factor, method="SLSQP", constraints=holds, options=options
        ).x
        distances = squared_distances(left, factor)
        outermost = np.argsort(-distances)[:3]
        left = np.delete(left, outermost[distances[outermost] > 1 - 1e-5], axis=0)
        left = left[np.count_nonzero(distances[outermost] <= 1 - 1e-5) :]
    return factor


def union_distances(errors, q):
    """The least squared distance to ellipsoids given as (centre, factor), five numbers each."""
    least = np.inf
    for x, y, a, b, c in q.reshape(-1, 5):
        first, second = errors[:, 0] - x, errors[:, 1] - y
        least = np.minimum(least, (a * first + b * second) ** 2 + (c * second) ** 2)
    return least


def union_area(q):
    parts = q.reshape(-1, 5)
    factors = [np.array([[a, 0], [b, c]]) for a, b, c in parts[:, 2:]]
    reach = np.array([np.linalg.norm(np.linalg.inv(factor), axis=0) for factor in factors])
    lower, upper = (parts[:, :2] - reach).min(axis=0), (parts[:, :2] + reach).max(axis=0)
    draws = lower + qmc.Sobol(2, rng=0).random(2**17) * (upper - lower)
    return float(np.prod(upper - lower) * np.mean(union_distances(draws, q) <= 1))


def lbfgs_union(errors, beta, seed=0):
    """Algorithm 1 for three ellipsoids: L-BFGS-B, 10 restarts, numerical gradients.

    The cost is the log of the total area, as in polycover. The printed sum of log-areas has no
    minimum: L-BFGS-B shrinks two ellipsoids to points and stretches the third a thousandfold.
    """
    rng, n_rows, errors = np.random.default_rng(seed), len(errors), np.asfortranarray(errors)
    guess = previous = _k_means_start(errors, seed)
    penalty, passed, failed, best, complexity_of_best = 0.1, None, None, None, None
    for number in count(1):
        previous = _restart(errors, penalty, [guess] * 5 + [previous] * 5, rng)
        violated = int(np.count_nonzero(union_distances(errors, previous) > 1))
        complexity = violated + min(len(guess), n_rows - violated)
        if certifies(complexity, n_rows, LEVEL, beta / number):
            best, complexity_of_best, passed = previous, complexity, penalty
        elif violated == 0:
            return best
        else:
            failed = penalty
        if best is None:
            penalty = failed * 2.0 ** max(1, number - 15)
        elif number >= 15 or not certifies(complexity_of_best, n_rows, LEVEL, beta / (number + 1)):
            return best
        else:
            penalty = passed * 0.3 if failed is None else (passed + failed) / 2
    return None


def _k_means_start(errors, seed):
    labels, parts = KMeans(3, random_state=seed).fit_predict(errors), []
    for group in (errors[labels == label] for label in range(3)):
        factor = np.linalg.cholesky(np.linalg.inv(np.cov(group.T)))
        parts += [group.mean(axis=0), factor[np.tril_indices(2)]]
    return np.concatenate(parts)


def _restart(errors, penalty, centers, rng):
    def penalised(q):
        cost = 6 * np.log(np.sum(1 / np.abs(q[2::5] * q[4::5])))
        return cost + penalty * np.maximum(union_distances(errors, q) - 1, 0).sum()

    starts = [q * (1 + 0.05 * rng.standard_normal(len(q))) for q in centers]
    runs = [minimize(penalised, q, method="L-BFGS-B", options={"maxiter": 1000}) for q in starts]
    return min(runs, key=lambda run: run.fun).x
