"""Scores whose best box is known: lognormal sizes under a one-factor Gaussian copula."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr

LOADINGS = np.array([0.95, 0.9, 0.85, 0.2])
SPREADS = np.array([0.6, 0.3, 0.5, 0.4])


def latent(n_rows, seed=0):
    noise = np.random.default_rng(seed).standard_normal((n_rows, 5))
    return noise[:, :1] * LOADINGS + noise[:, 1:] * np.sqrt(1 - LOADINGS**2)


def scores(n_rows, seed=0):
    return np.exp(SPREADS * latent(n_rows, seed))


def cdf(corner):
    """The share of latent rows below a corner, by quadrature over the common factor."""
    factor = np.linspace(-7, 7, 561)[:, None]
    weights = np.exp(-(factor[:, 0] ** 2) / 2)
    given = ndtr((corner - factor * LOADINGS) / np.sqrt(1 - LOADINGS**2)).prod(axis=1)
    return weights @ given / weights.sum()


def best_corner(cost, level=0.9):
    constraint = {"type": "eq", "fun": lambda corner: cdf(corner) - level}
    return minimize(cost, np.full(4, 1.8), constraints=constraint, tol=1e-11).x


def corner_of(region):
    return np.log(region.bounds()[1]) / SPREADS
