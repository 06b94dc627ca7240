"""Softmax over sites in single precision, one row and one cache-sized tile of sites at a time.

No rows × sites matrix is formed. Every row runs through the same instructions, so it is rounded
alike in any batch, which a matrix product would not be.

`slopes` is (n, d), `sites` (tiles, d, width) and `heights` (tiles, width), with d even. Logits
are in base 2, and must fit a 32-bit integer.
"""

import numpy as np
from numpy.typing import NDArray

from polycover.core.arrays import Floats
from polycover.core.compiled import kernel

Singles = NDArray[np.float32]

LEAST_TOP = np.float32(-(2**31))

# A floor on the weights keeps their products clear of subnormal numbers, which are slow.
_LEAST_LOGIT = np.float32(-60)
# 2**x on [0, 1], to single precision.
_C1, _C2, _C3, _C4, _C5 = np.array(
    [0.69315131, 0.24016445, 0.05579991, 0.00901703, 0.00186713], dtype=np.float32
)


@kernel(fastmath=True, inline="always")
def _power_of_two(logit: np.float32) -> np.float32:
    """Unlike the maths library's, this one is vectorised."""
    logit = logit if logit > _LEAST_LOGIT else _LEAST_LOGIT
    whole = np.floor(logit)
    x = logit - whole
    power = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return power + power * x * (_C1 + x * (_C2 + x * (_C3 + x * (_C4 + x * _C5))))


@kernel(fastmath=True, inline="always")
def _fill_logits(
    slopes: Singles, i: int, sites: Singles, heights: Singles, tile: int, logits: Singles
) -> np.float32:
    """Fill in row i's logits on one tile, and return the largest, to within 1."""
    top = np.int32(LEAST_TOP)  # only an integer maximum is vectorised
    first, second = slopes[i, 0], slopes[i, 1]
    for j in range(len(logits)):
        logits[j] = heights[tile, j] + first * sites[tile, 0, j] + second * sites[tile, 1, j]
    for k in range(2, slopes.shape[1], 2):
        first, second = slopes[i, k], slopes[i, k + 1]
        for j in range(len(logits)):
            logits[j] += first * sites[tile, k, j] + second * sites[tile, k + 1, j]
    for j in range(len(logits)):
        top = max(top, np.int32(logits[j]))
    return np.float32(top)


@kernel(fastmath=True)
def sum_sites(
    slopes: Singles, sites: Singles, heights: Singles, room: Singles, tops: Singles, sums: Floats
) -> None:
    """Add up each row's weighted sites, and last its weights, in `sums` (n, d + 1).

    Weights are relative to `tops` (n,), which start at `LEAST_TOP`. `room` is (width,).
    """
    n_dims = slopes.shape[1]
    for tile in range(len(sites)):
        for i in range(len(slopes)):
            top = max(tops[i], _fill_logits(slopes, i, sites, heights, tile, room))
            if top > tops[i]:
                for k in range(n_dims + 1):
                    sums[i, k] *= _power_of_two(tops[i] - top)
                tops[i] = top
            total = first = second = np.float32(0)
            for j in range(len(room)):
                weight = room[j] = _power_of_two(room[j] - top)
                total += weight
                first += weight * sites[tile, 0, j]
                second += weight * sites[tile, 1, j]
            sums[i, 0] += first
            sums[i, 1] += second
            sums[i, n_dims] += total
            for k in range(2, n_dims, 2):
                first = second = np.float32(0)
                for j in range(len(room)):
                    first += room[j] * sites[tile, k, j]
                    second += room[j] * sites[tile, k + 1, j]
                sums[i, k] += first
                sums[i, k + 1] += second


@kernel(fastmath=True)
def spread_rows(
    slopes: Singles,
    sites: Singles,
    heights: Singles,
    room: Singles,
    received: Singles,
    log_totals: Floats,
) -> None:
    """Add each row's softmax to `received`, and note its log-normaliser in `log_totals` (n,).

    `room` and `received` are (tiles, width).
    """
    for i in range(len(slopes)):
        top, total = LEAST_TOP, 0.0
        for tile in range(len(sites)):
            top = max(top, _fill_logits(slopes, i, sites, heights, tile, room[tile]))
        for tile in range(len(sites)):
            part = np.float32(0)
            for j in range(room.shape[1]):
                weight = room[tile, j] = _power_of_two(room[tile, j] - top)
                part += weight
            total += part
        log_totals[i] = np.float64(top) + np.log2(total)
        share = np.float32(1 / total)
        for tile in range(len(sites)):
            for j in range(room.shape[1]):
                received[tile, j] += share * room[tile, j]
