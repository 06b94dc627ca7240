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
_LEAST_SHARE = np.float32(2**-64)
# 2**x on [0, 1], to single precision.
_C1, _C2, _C3, _C4, _C5 = np.array(
    [0.69315131, 0.24016445, 0.05579991, 0.00901703, 0.00186713], dtype=np.float32
)


def aligned(values: NDArray) -> Singles:
    """A single-precision copy that starts on a cache line, so that no vector straddles two."""
    room = np.empty(values.size + 16, dtype=np.float32)
    start = -room.ctypes.data % 64 // room.itemsize
    copy = room[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


@kernel(fastmath=True, inline="always")
def power_of_two(logit: np.float32) -> np.float32:
    """Unlike the maths library's, this one is vectorised."""
    logit = logit if logit > _LEAST_LOGIT else _LEAST_LOGIT
    whole = np.floor(logit)
    x = logit - whole
    power = np.int32((np.int32(whole) + 127) << 23).view(np.float32)
    return power + power * x * (_C1 + x * (_C2 + x * (_C3 + x * (_C4 + x * _C5))))


@kernel(fastmath=True, inline="always")
def fill_logits(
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


@kernel(fastmath=True, inline="always")
def _exponentiate(logits: Singles, top: np.float32) -> np.float32:
    """Turn logits into weights relative to `top`, and return their sum."""
    total = np.float32(0)
    for j in range(len(logits)):
        weight = logits[j] = power_of_two(logits[j] - top)
        total += weight
    return total


@kernel(fastmath=True, inline="always")
def add_sites(weights: Singles, sites: Singles, tile: int, sums: Floats, i: int) -> None:
    """Add one tile's weighted sites to row i of `sums`."""
    for k in range(0, sites.shape[1], 2):
        first = second = np.float32(0)
        for j in range(len(weights)):
            first += weights[j] * sites[tile, k, j]
            second += weights[j] * sites[tile, k + 1, j]
        sums[i, k] += first
        sums[i, k + 1] += second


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
            top = max(tops[i], fill_logits(slopes, i, sites, heights, tile, room))
            if top > tops[i]:
                for k in range(n_dims + 1):
                    sums[i, k] *= power_of_two(tops[i] - top)
                tops[i] = top
            sums[i, n_dims] += _exponentiate(room, top)
            add_sites(room, sites, tile, sums, i)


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

    `received` is (tiles, width). `room` is (rows, tiles, width), for the few rows that take their
    turns at a tile while it is in the fastest cache.
    """
    n_together, n_tiles, width = room.shape
    tops = np.empty((n_together, n_tiles), dtype=np.float32)
    totals, shares = np.empty_like(tops), np.empty_like(tops)
    for start in range(0, len(slopes), n_together):
        n_rows = min(n_together, len(slopes) - start)
        for tile in range(n_tiles):
            for i in range(n_rows):
                tops[i, tile] = fill_logits(slopes, start + i, sites, heights, tile, room[i, tile])
                totals[i, tile] = _exponentiate(room[i, tile], tops[i, tile])
        for i in range(n_rows):
            top, total = LEAST_TOP, 0.0
            for tile in range(n_tiles):
                top = max(top, tops[i, tile])
            for tile in range(n_tiles):
                shares[i, tile] = power_of_two(tops[i, tile] - top)
                total += shares[i, tile] * totals[i, tile]
            log_totals[start + i] = np.float64(top) + np.log2(total)
            for tile in range(n_tiles):
                shares[i, tile] /= total
        for tile in range(n_tiles):
            for i in range(n_rows):
                share = max(shares[i, tile], _LEAST_SHARE)
                for j in range(width):
                    received[tile, j] += share * room[i, tile, j]
