"""Seeded splits that leave calibration the rows it needs.

A split looks at groups and at which labels are missing, never at values. Rows stay exchangeable
within each group and each target, which is all that those guarantees rest on.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from polycover.core.arrays import Bools, Floats, Ints
from polycover.core.checks import check_probability
from polycover.core.errors import InputError
from polycover.core.labels import read_labels
from polycover.methods.auto import Auto
from polycover.methods.base import Goal, Method
from polycover.methods.marginal import Bonferroni

_SHAPE_SHARE = 0.3


def split_rows(n_rows: int, n_first: int, seed: int) -> tuple[Ints, Ints]:
    """The positions of `n_first` rows drawn at random, and of the others, each in order."""
    return _cut(np.random.default_rng(seed).permutation(n_rows), n_first)


def split_off_shape_rows(
    values: Floats, groups: Any, method: Method, goal: Goal, least: int = 0
) -> tuple[Ints, Ints]:
    """Shape rows and calibration rows. A plain shape is better than an unbounded region."""
    needed = _labels_needed(values, method, goal)
    order, n_spare = _shuffle(values, groups, goal.seed, lambda counts: np.minimum(counts, needed))
    return _cut(order, max(least, min(int(_SHAPE_SHARE * len(values)), n_spare)))


def split_off_calibration_rows(
    values: Floats, groups: Any, method: Method, goal: Goal, share: float
) -> tuple[Ints, Ints]:
    """Training rows and calibration rows; the latter take what they need, up to half."""
    check_probability("calibration_size", share)
    if (n_rows := len(values)) < 2:
        raise InputError(f"Training and calibrating need at least 2 rows; there is {n_rows}.")
    needed = _labels_needed(values, method, goal)
    order, n_spare = _shuffle(
        values, groups, goal.seed, lambda counts: np.minimum(counts // 2, needed)
    )
    return _cut(order, max(1, min(n_rows - round(share * n_rows), n_spare)))


def _labels_needed(values: Floats, method: Method, goal: Goal) -> int:
    if isinstance(method, Auto) and np.isnan(values).any():
        method = Bonferroni(beta=method.beta)  # what it prefers then, given the labels
    return method.rows_needed(goal.level, values.shape[1])


def _shuffle(
    values: Floats, groups: Any, seed: int, n_reserved: Callable[[Ints], Ints]
) -> tuple[Ints, int]:
    """A random order that ends with the reserved rows, and the number of rows before those.

    Of each target's labels in each group, `n_reserved(count)` are reserved.
    """
    order = np.random.default_rng(seed).permutation(len(values))
    codes = np.zeros_like(order) if groups is None else read_labels(groups, "groups")[1][order]
    observed, reserved = ~np.isnan(values[order]), np.zeros(len(order), dtype=bool)
    for column in observed.T[: 1 if observed.all() else None]:
        reserved[column] |= _is_among_last(codes[column], n_reserved)
    return order[np.argsort(reserved, kind="stable")], int((~reserved).sum())


def _is_among_last(codes: Ints, n_last: Callable[[Ints], Ints]) -> Bools:
    counts = np.bincount(codes)
    place = np.argsort(np.argsort(codes, kind="stable"))
    return place >= (np.cumsum(counts) - n_last(counts))[codes]


def _cut(order: Ints, n_first: int) -> tuple[Ints, Ints]:
    return np.sort(order[:n_first]), np.sort(order[n_first:])
