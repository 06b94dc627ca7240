"""Seeded splits that leave calibration the rows it needs."""

import numpy as np

from polycover.core.arrays import Ints
from polycover.core.checks import check_probability
from polycover.core.errors import InputError

_SHAPE_SHARE = 0.3


def split_rows(n_rows: int, n_first: int, seed: int) -> tuple[Ints, Ints]:
    """The positions of `n_first` rows drawn at random, and of the others, each in order."""
    order = np.random.default_rng(seed).permutation(n_rows)
    return np.sort(order[:n_first]), np.sort(order[n_first:])


def split_off_shape_rows(n_rows: int, needed: int, seed: int, least: int = 0) -> tuple[Ints, Ints]:
    """Shape rows and calibration rows. A plain shape is better than an unbounded region."""
    return split_rows(n_rows, max(least, min(int(_SHAPE_SHARE * n_rows), n_rows - needed)), seed)


def split_off_calibration_rows(
    n_rows: int, share: float, needed: int, seed: int
) -> tuple[Ints, Ints]:
    """Training rows and calibration rows; the latter grow to `needed`, up to half of all."""
    check_probability("calibration_size", share)
    if n_rows < 2:
        raise InputError(f"Training and calibrating need at least 2 rows; there is {n_rows}.")
    n_kept = max(round(share * n_rows), min(needed, n_rows // 2))
    return split_rows(n_rows, max(1, n_rows - n_kept), seed)
