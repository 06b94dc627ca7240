"""The ratio of two Gaussian kernel density estimates with one bandwidth, in bounded memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from polycover.core.arrays import Floats, blocks
from polycover.core.progress import report
from polycover.core.stored import Stored

_BANDWIDTHS = np.geomspace(0.04, 10, 17)
_MOST_HELD_OUT = 500
_LEAST_EXPONENT = -80.0  # beside a term of 1 this is nothing, and exp is slow where it underflows
_FAR = 1e30
_CACHE_SHARE = 16  # blocks this much smaller than usual stay in the processor's cache


def log_loss(at_source: Floats, at_target: Floats) -> Floats:
    """How badly log-ratios tell the two samples apart, along the last axis; log 4 is a guess."""
    return np.logaddexp(0, at_source).mean(axis=-1) + np.logaddexp(0, -at_target).mean(axis=-1)


@dataclass(frozen=True, eq=False)
class KernelRatio(Stored):
    """The density of `target` over that of `source`.

    When `stabilized`, a point gets no density from itself, which would raise the ratios of target
    rows and lower those of source rows. One source row's worth is added to both densities
    instead, so that the ratio tends to 1 where there are no rows.
    """

    source: Floats
    target: Floats
    bandwidth: float
    stabilized: bool

    def log_ratio(self, points: Floats) -> Floats:
        estimate = _stable_log_ratios if self.stabilized else _plain_log_ratios
        return estimate(points, self.source, self.target, np.array([self.bandwidth]))[0]


def bandwidth_by_likelihood(sample: Floats) -> float:
    """The bandwidth under which left-out points are likeliest. Copies are left out with them."""
    distinct = np.unique(sample, axis=0)
    if len(distinct) == 1:
        return 1.0
    log_sums = _log_sums(_thinned(distinct), distinct, _BANDWIDTHS, leave_out=True)
    return float(_BANDWIDTHS[np.argmax(log_sums.mean(1) - sample.shape[1] * np.log(_BANDWIDTHS))])


def bandwidth_by_contrast(source: Floats, target: Floats) -> tuple[float, float]:
    """The bandwidth whose stabilized ratio best tells left-out points apart, and its log-loss."""
    distinct = np.unique(source, axis=0), np.unique(target, axis=0)
    if len(distinct[0]) > len(source) / 2:
        # Among continuous features a copy is a row drawn twice, and would vouch for itself.
        source, target = distinct
    halves = (_thinned(sample) for sample in (source, target))
    losses = log_loss(*(_stable_log_ratios(half, source, target, _BANDWIDTHS) for half in halves))
    return float(_BANDWIDTHS[losses.argmin()]), float(losses.min())


def _thinned(sample: Floats) -> Floats:
    return sample[:: -(-len(sample) // _MOST_HELD_OUT)]


def _plain_log_ratios(points: Floats, source: Floats, target: Floats, widths: Floats) -> Floats:
    above, below = (_log_sums(points, each, widths, leave_out=False) for each in (target, source))
    return above - below + np.log(len(source) / len(target))


def _stable_log_ratios(points: Floats, source: Floats, target: Floats, widths: Floats) -> Floats:
    above, below = (_log_sums(points, each, widths, leave_out=True) for each in (target, source))
    return np.logaddexp(0, above + np.log(len(source) / len(target))) - np.logaddexp(0, below)


def _log_sums(points: Floats, centers: Floats, widths: Floats, *, leave_out: bool) -> Floats:
    """log Σ exp(-‖point - center‖² / 2h²), (widths, points); without one equal center if asked."""
    sums = np.empty((len(widths), len(points)))
    for block, squares in _squared_distances(points, centers, leave_out):
        nearest = squares.min(axis=1)
        squares -= nearest[:, None]
        if len(widths) > 1:  # to compare bandwidths, single precision will do
            squares = squares.astype(np.float32)
        terms = np.empty_like(squares)
        for row, rate in enumerate((-0.5 / widths**2).tolist()):
            np.maximum(np.multiply(squares, rate, out=terms), _LEAST_EXPONENT, out=terms)
            sums[row, block] = np.log(np.exp(terms, out=terms).sum(axis=1)) + rate * nearest
    return sums


def _squared_distances(
    points: Floats, centers: Floats, leave_out: bool
) -> Iterator[tuple[slice, Floats]]:
    for block in blocks(len(points), _CACHE_SHARE * len(centers)):
        report("Estimating densities", block.start, len(points))
        squares = cdist(points[block], centers, "sqeuclidean")
        if leave_out:
            rows, nearest = np.arange(len(squares)), squares.argmin(axis=1)
            equal = squares[rows, nearest] == 0
            squares[rows[equal], nearest[equal]] = _FAR
        yield block, squares
