"""Softmax over sites in single precision, one row and one cache-sized tile of sites at a time.

No rows × sites matrix is formed. Every row runs through the same instructions, so it is rounded
alike in any batch, which a matrix product would not be.

`slopes` is (n, d), `sites` (tiles, d, width) and `heights` (tiles, width), with d even. Logits
are in base 2, and must fit a 32-bit integer. `min` and `max` are avoided: they are slow to compile.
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


def aligned(values: NDArray, dtype: type = np.float32) -> NDArray:
    """A copy that starts on a cache line, so that no vector straddles two."""
    room: NDArray = np.empty(values.size + 16, dtype=dtype)
    start = -room.ctypes.data % 64 // room.itemsize
    copy = room[start : start + values.size].reshape(values.shape)
    copy[...] = values
    return copy


def as_tiles(values: Floats, width: int, filler: float = 0.0) -> Floats:
    """(m, k) values as (tiles, k, width), with the last tile filled up."""
    filled = np.pad(values, [(0, -len(values) % width), (0, 0)], constant_values=filler)
    return filled.reshape(-1, width, values.shape[1]).swapaxes(1, 2)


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
        whole = np.int32(logits[j])
        top = whole if whole > top else top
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
def add_sites(
    weights: Singles, sites: Singles, tile: int, scale: float, sums: Floats, i: int
) -> None:
    """Add one tile's weighted sites, times `scale`, to row i of `sums`."""
    for k in range(0, sites.shape[1], 2):
        first = second = np.float32(0)
        for j in range(len(weights)):
            first += weights[j] * sites[tile, k, j]
            second += weights[j] * sites[tile, k + 1, j]
        sums[i, k] += scale * first
        sums[i, k + 1] += scale * second


@kernel(fastmath=True, error_model="numpy")
def weigh_sites(
    slopes: Singles,
    sites: Singles,
    heights: Singles,
    n_together: int,
    room: Singles,
    room_tops: Singles,
    tops: Singles,
    sums: Floats,
    received: Singles,
) -> None:
    """Each row's softmax, summed over the sites or, if `received` is not empty, over the rows.

    `sums` (n, d + 1) ends with each row's total weight, relative to `tops` (n,), which start at
    `LEAST_TOP`. Before it come the row's weighted sites, unless its shares go to `received`
    (tiles, width). One kernel does both because each would take as long to compile.

    `n_together` rows take their turns at a tile while it is in the fastest cache. Shares must
    wait for the totals in `room` (n_together * tiles, width), relative to `room_tops`; weighted
    sites need one row of it.
    """
    n_dims = slopes.shape[1]
    for start in range(0, len(slopes), n_together):
        stop = start + n_together if start + n_together < len(slopes) else len(slopes)
        slot = 0
        for tile in range(len(sites)):
            for i in range(start, stop):
                weights = room[slot]
                top = fill_logits(slopes, i, sites, heights, tile, weights)
                if top > tops[i]:
                    shrink = 2.0 ** np.float64(tops[i] - top)
                    for k in range(n_dims + 1):
                        sums[i, k] *= shrink
                    tops[i] = top
                sums[i, n_dims] += _exponentiate(weights, tops[i])
                if len(received):
                    room_tops[slot] = tops[i]
                    slot += 1
                else:
                    add_sites(weights, sites, tile, 1.0, sums, i)
        slot = 0
        for tile in range(len(received)):
            for i in range(start, stop):
                share = np.float32(2.0 ** np.float64(room_tops[slot] - tops[i]) / sums[i, n_dims])
                share = share if share > _LEAST_SHARE else _LEAST_SHARE
                for j in range(room.shape[1]):
                    received[tile, j] += share * room[slot, j]
                slot += 1
