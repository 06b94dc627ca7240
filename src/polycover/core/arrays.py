"""Array types, and blocks that keep memory bounded."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

_CELLS_PER_BLOCK = 1 << 20


def blocks(n_rows: int, cells_per_row: int) -> Iterator[slice]:
    """Slices of rows, each small enough that its temporaries take a few megabytes."""
    step = max(1, _CELLS_PER_BLOCK // max(1, cells_per_row))
    return (slice(start, start + step) for start in range(0, max(n_rows, 1), step))


def in_blocks(function: Callable[[Floats], NDArray], rows: Floats, cells_per_row: int) -> NDArray:
    """Apply a row-wise function a block at a time."""
    return np.concatenate([function(rows[block]) for block in blocks(len(rows), cells_per_row)])


def multiply_rows(rows: Floats, matrix: Floats) -> Floats:
    """`rows @ matrix`, rounded alike for a row alone and in any batch.

    BLAS picks its order of summation by the size of the batch. A last bit that moves would
    throw a score that ties with the threshold out of a closed region.
    """
    product = np.zeros((*np.broadcast_shapes(rows.shape[:-1], matrix.shape[:-2]), matrix.shape[-1]))
    for column in range(rows.shape[-1]):
        product += rows[..., column, None] * matrix[..., column, :]
    return product
