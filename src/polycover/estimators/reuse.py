"""Noticing calibration rows that were already used for learning."""

from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import issparse
from scipy.special import bdtrc, betaincinv

from polycover.core.arrays import Floats
from polycover.core.errors import warn
from polycover.models.features import as_numbers, split_columns

Fingerprints = NDArray[np.uint64]

_FALSE_ALARM = 1e-4
_MOST_COLUMNS = 32


def fingerprints(X: Any, targets: Floats) -> Fingerprints:
    """A hash of each row's targets and first numeric features, sorted."""
    columns: list[Floats | None] = list(targets.T)
    if X is not None:
        with suppress(Exception):  # X may be anything at all; the targets alone still tell
            table = X.tocsr()[:, :_MOST_COLUMNS] if issparse(X) else X
            columns += map(as_numbers, split_columns(table)[:_MOST_COLUMNS])
    hashes = np.zeros(len(targets), dtype=np.uint64)
    for column in columns:
        if column is not None:
            hashes = (hashes ^ np.nan_to_num(column).view(np.uint64)) * 0x9E3779B97F4A7C15
            hashes ^= hashes >> 31
    return np.sort(hashes)


def warn_of_reuse(earlier: Fingerprints, calibration: Fingerprints, role: str) -> None:
    """Warn if calibration rows repeat earlier rows more often than those repeat each other."""
    # NumPy 2.0.0 overflows on such large numbers unless it is told to sort.
    n_shared = int(np.isin(calibration, earlier, kind="sort").sum())
    if n_shared == 0:
        return
    counts = np.unique(earlier, return_counts=True)[1]
    n_repeated = int(counts[counts > 1].sum())
    if n_repeated == len(earlier):
        return
    # Discrete data repeat by chance: a high estimate of how often, from the earlier rows alone.
    chance = betaincinv(n_repeated + 1, len(earlier) - n_repeated, 0.999)
    if bdtrc(n_shared - 1, len(calibration), chance) < _FALSE_ALARM:
        warn(
            f"{n_shared} of the {len(calibration)} calibration rows were also {role} rows, which "
            "voids the guarantee: regions will be too small. Calibrate on rows set aside for it."
        )
