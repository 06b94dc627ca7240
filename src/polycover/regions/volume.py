"""The volume of a bounded set that has no closed form, by importance sampling."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from polycover.core.arrays import Bools, Floats
from polycover.regions.ball import log_unit_ball
from polycover.regions.shape import LogVolume

_MOST_ROUNDS = 20
_SETTLED_ROUNDS = 3


def estimate_log_volume(
    contains: Callable[[Floats], Bools], inside: Floats, n_draws: int = 32768
) -> LogVolume:
    """Estimate a set's log-volume, starting from some (m, d) points in or near it.

    The proposal is refitted to the draws that hit the set until it spreads over all of it; fresh
    draws then give an unbiased volume. The seed is fixed, so equal sets get equal answers.
    """
    rng = np.random.default_rng(0)
    proposal, n_settled = _Proposal.around(inside, np.ones(len(inside))), 0
    for _ in range(_MOST_ROUNDS):
        points, log_weights = proposal.draw(max(n_draws // 8, 2048), rng)
        hit = contains(points)
        if hit.sum() < 4 * points.shape[1]:
            proposal = _Proposal(proposal.center, proposal.root * 0.7)
            continue
        weights, is_settled = _tempered(log_weights[hit], 12 * points.shape[1])
        proposal, n_settled = _Proposal.around(points[hit], weights), n_settled + is_settled
        if n_settled == _SETTLED_ROUNDS:
            break
    points, log_weights = proposal.draw(n_draws, rng)
    return mean_of_weights(np.where(contains(points), log_weights, -np.inf))


def _tempered(log_weights: Floats, fewest: int) -> tuple[Floats, bool]:
    """Weights flattened until they are worth `fewest` draws, and whether they were so already.

    Otherwise a few heavy draws would decide the next covariance alone, and flatten it.
    """
    for power in 0.7 ** np.arange(20):
        weights = np.exp(power * (log_weights - log_weights.max()))
        if weights.sum() ** 2 / (weights @ weights) >= min(fewest, len(weights) / 2):
            break
    return weights, bool(power == 1)


def mean_of_weights(log_weights: Floats) -> LogVolume:
    """The log of the mean importance weight, with its standard error. Misses weigh -inf."""
    if np.isneginf(log_weights).all():
        return LogVolume(np.array([-np.inf]), np.array([np.inf]))
    log_mean = logsumexp(log_weights) - np.log(len(log_weights))
    error = np.exp(log_weights - log_mean).std() / np.sqrt(len(log_weights))
    return LogVolume(np.array([log_mean]), np.array([error]))


@dataclass(frozen=True)
class _Proposal:
    """Uniform on an ellipsoid, with a power-law tail that reaches whatever sticks out."""

    center: Floats
    root: Floats

    @classmethod
    def around(cls, points: Floats, weights: Floats) -> "_Proposal":
        n_dims, weights = points.shape[1], weights / weights.sum()
        center = weights @ points
        covariance = (points - center).T @ ((points - center) * weights[:, None])
        variances = np.diag(covariance)
        ridge = np.where(variances > 0, 1e-6 * variances, variances.max() or 1.0)
        root = np.linalg.cholesky(covariance + np.diag(ridge)).T
        return cls(center, root * np.sqrt(n_dims + 2))

    def draw(self, n_draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Points, and the log of one over their density."""
        n_dims = len(self.center)
        rays = rng.standard_normal((n_draws, n_dims))
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        # Half of the mass lies in the ellipsoid; outside it, P(radius > r) = r**-decay / 2.
        decay = max(2.0, n_dims / 3)
        levels = 2 * (np.arange(n_draws) + rng.random(n_draws)) / n_draws
        within = levels < 1
        radii = np.where(within, levels ** (1 / n_dims), (2 - levels) ** (-1 / decay))
        tail = np.log(n_dims / decay) + (n_dims + decay) * np.log(radii)
        log_ellipsoid = log_unit_ball(n_dims) + np.linalg.slogdet(self.root)[1]
        log_weights = np.log(2) + log_ellipsoid + np.where(within, 0, tail)
        return self.center + (radii[:, None] * rays) @ self.root, log_weights
