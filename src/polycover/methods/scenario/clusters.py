"""k-means that leaves no cluster too small for a covariance."""

import numpy as np
from sklearn.cluster import KMeans

from polycover.core.arrays import Floats, Ints


def cluster(points: Floats, n_clusters: int, seed: int, restarts: int = 4) -> Ints:
    """A label below `n_clusters` for each point. A tiny cluster joins its neighbours."""
    n_points, n_dims = points.shape
    least = 2 * (n_dims + 1)
    n_clusters = min(n_clusters, n_points // least, len(np.unique(points, axis=0)))
    if n_clusters < 2:
        return np.zeros(n_points, dtype=np.int64)
    means = KMeans(n_clusters, n_init=restarts, random_state=seed)
    distances = means.fit_transform(points)
    distances[:, np.bincount(means.labels_, minlength=n_clusters) < least] = np.inf
    return distances.argmin(axis=1)
