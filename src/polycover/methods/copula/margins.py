"""Each target's scores on their own: ranks, and a smooth curve through their upper quantiles."""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.special import log_ndtr, ndtri

from polycover.core.arrays import Floats, Ints
from polycover.methods.spread import typical_size

_KNOTS = np.linspace(-2.0, 6.0, 33)  # in normal scores
_BANDWIDTH = 0.7
_LEAST_SLOPE = 0.1
_RANGE = 0.02, 50.0  # of a score in typical sizes: zeros and gross outliers are moved into it


def ranks(values: Floats, seed: int) -> Ints:
    """Ranks from 1 to n in each column. One seeded order of the rows settles all ties."""
    shuffled = np.random.default_rng(seed).permutation(len(values))
    order = shuffled[np.argsort(values[shuffled], axis=0, kind="stable")]
    return np.argsort(order, axis=0) + 1


def origins(magnitudes: Floats) -> Floats:
    """The score at which each interval has about no width: zero, unless scores are negative."""
    return np.minimum(np.quantile(magnitudes, 0.1, axis=0), 0)


class QuantileCurves:
    """The log-quantiles of (n, d) magnitudes, as smooth rising functions of Φ⁻¹(level).

    They are local lines on Weibull paper, on which normal and exponential tails are nearly
    straight, so they also reach beyond the largest score.
    """

    def __init__(self, magnitudes: Floats) -> None:
        self.n_rows, self.n_dims = magnitudes.shape
        scale = typical_size(magnitudes)
        logs = np.log(np.clip(np.sort(magnitudes, axis=0) / scale, *_RANGE))
        knots = _weibull(_KNOTS)
        fitted = _local_lines(logs, knots)
        rises = np.maximum(np.diff(fitted, axis=0), _LEAST_SLOPE * np.diff(knots)[:, None])
        curves = np.cumsum(np.vstack([fitted[:1], rises]), axis=0)
        anchor = np.searchsorted(_KNOTS, 1.25)
        curves += fitted[anchor] - curves[anchor] + np.log(scale)
        self._curves = PchipInterpolator(_KNOTS, curves)

    def at(self, scores: Floats, derivative: int = 0) -> Floats:
        """Each column's curve, or its derivative, at that column's normal score."""
        within = np.clip(scores, _KNOTS[0], _KNOTS[-1])
        return self._curves(within, derivative).diagonal()


def _weibull(normal_scores: Floats) -> Floats:
    return np.log(-log_ndtr(-normal_scores))


def _local_lines(sorted_logs: Floats, knots: Floats) -> Floats:
    n_rows = len(sorted_logs)
    positions = _weibull(ndtri(np.arange(1, n_rows + 1) / (n_rows + 1)))
    if n_rows < 5:  # too few for a slope: take that of a normal tail
        return sorted_logs[-1] + 0.7 * (knots - positions[-1])[:, None]
    positions, sorted_logs = positions[:-1], sorted_logs[:-1]  # the largest is mostly noise
    fitted = []
    for knot in knots:
        rows_beyond = max(n_rows * min(np.exp(-np.exp(knot)), 0.5), 0.1)
        distances = ((positions - knot) * rows_beyond**0.2 / _BANDWIDTH) ** 2
        weights = np.exp((distances.min() - distances) / 2)
        weights /= weights.sum()
        offsets = positions - (middle := weights @ positions)
        tilt = (knot - middle) / (weights @ offsets**2)
        fitted.append((weights * (1 + tilt * offsets)) @ sorted_logs)
    return np.array(fitted)
