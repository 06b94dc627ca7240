"""A mixture of Student laws by expectation-maximisation."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from polycover.core.arrays import Floats

_TAILS = np.array([2.0, 3.0, 5.0, 8.0, 15.0, 50.0])
_MOST_STEPS = 30
_GAIN_WORTH_A_STEP = 1e-3
_SMALLEST_VARIANCE = 1e-4


class Mixture(NamedTuple):
    """Component k is `centers[k] + t @ roots[k]`, t standard Student with `tails` degrees."""

    weights: Floats
    centers: Floats
    roots: Floats
    tails: float

    def log_peaks(self) -> Floats:
        """The log-density of each weighted component at its own centre."""
        n_dims, tails = self.centers.shape[1], self.tails
        constant = gammaln((tails + n_dims) / 2) - gammaln(tails / 2)
        constant -= n_dims / 2 * np.log(tails * np.pi)
        return np.asarray(np.log(self.weights) + constant - np.linalg.slogdet(self.roots)[1])

    def log_terms(self, squared: Floats) -> Floats:
        """Each weighted component's log-density, from (k, n) squared Mahalanobis distances."""
        power = (self.tails + self.centers.shape[1]) / 2
        return self.log_peaks()[:, None] - power * np.log1p(np.minimum(squared, 1e300) / self.tails)


def log_sum_exp(terms: Floats) -> Floats:
    """Over the first axis; several times as fast as SciPy's on small arrays."""
    largest = terms.max(axis=0)
    return np.asarray(largest + np.log(np.exp(terms - largest).sum(axis=0)))


def fit_student_mixture(points: Floats, memberships: Floats) -> Mixture:
    """Fit (n, d) points of about unit covariance, starting from (k, n) soft memberships.

    Each covariance is pulled toward the pooled one by a prior worth 2(d + 1) points, so no
    component collapses onto ties. Any mixture gives valid regions, so stopping early is harmless.
    """
    n_dims = points.shape[1]
    emphasis = np.minimum(1, 4 * n_dims / ((points**2).sum(axis=1) + 1e-12)) * memberships
    tails, likelihood = 5.0, -np.inf
    for step in range(_MOST_STEPS):
        mixture = _maximise(points, memberships, emphasis, tails)
        standard = (points - mixture.centers[:, None]) @ np.linalg.inv(mixture.roots)
        squared = np.einsum("knd,knd->kn", standard, standard)
        if step % 4 == 1:
            mixture = max(
                (mixture._replace(tails=float(tails)) for tails in _TAILS),
                key=lambda trial: log_sum_exp(trial.log_terms(squared)).sum(),
            )
        terms, tails = mixture.log_terms(squared), mixture.tails
        densities = log_sum_exp(terms)
        memberships = np.exp(terms - densities)
        emphasis = memberships * (tails + n_dims) / (tails + squared)
        if step > 5 and densities.mean() - likelihood < _GAIN_WORTH_A_STEP:
            break
        likelihood = densities.mean()
    return mixture


def _maximise(points: Floats, memberships: Floats, emphasis: Floats, tails: float) -> Mixture:
    n_dims = points.shape[1]
    counts, totals = memberships.sum(axis=1) + 1, emphasis.sum(axis=1) + 1e-9
    centers = emphasis @ points / totals[:, None]
    offsets = points - centers[:, None]
    scatter = (offsets * emphasis[..., None]).swapaxes(1, 2) @ offsets
    pooled = scatter.sum(axis=0) / totals.sum()
    # Half of the prior is round: the points are white, and few of them overfit the correlations.
    prior = (n_dims + 1) * (pooled + np.trace(pooled) / n_dims * np.eye(n_dims))
    covariances = (scatter + prior) / (totals + 2 * (n_dims + 1))[:, None, None]
    roots = np.linalg.cholesky(covariances + _SMALLEST_VARIANCE * np.eye(n_dims), upper=True)
    return Mixture(counts / counts.sum(), centers, np.asarray(roots, dtype=float), tails)
