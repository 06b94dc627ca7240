"""Seeded splits that leave calibration the rows it needs.

Calibration gets a random share, and beyond it a reserve of each group's rows and each target's
labels. That choice never sees a value, so rows stay exchangeable within a group, and within a
target whose labels are missing completely at random. The reserve is bounded, so an asymptotic
guarantee holds too.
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
    order = np.random.default_rng(seed).permutation(n_rows)
    return np.sort(order[:n_first]), np.sort(order[n_first:])


def split_off_shape_rows(
    values: Floats, groups: Any, method: Method, goal: Goal, least: int = 0
) -> tuple[Ints, Ints]:
    """Shape rows and calibration rows. A plain shape is better than an unbounded region."""
    needed, n_first = _labels_needed(values, method, goal), int(_SHAPE_SHARE * len(values))
    return _split(values, groups, goal.seed, n_first, least, lambda n: np.minimum(n, needed))


def split_off_calibration_rows(
    values: Floats, groups: Any, method: Method, goal: Goal, share: float
) -> tuple[Ints, Ints]:
    """Training rows and calibration rows. The reserve is at most half of what there is."""
    check_probability("calibration_size", share)
    if (n_rows := len(values)) < 2:
        raise InputError(f"Training and calibrating need at least 2 rows; there is {n_rows}.")
    needed, n_first = _labels_needed(values, method, goal), n_rows - round(share * n_rows)
    return _split(values, groups, goal.seed, n_first, 1, lambda n: np.minimum(n // 2, needed))


def _labels_needed(values: Floats, method: Method, goal: Goal) -> int:
    if isinstance(method, Auto) and np.isnan(values).any():
        method = Bonferroni(beta=method.beta)  # what it prefers then, given the labels
    return method.rows_needed(goal.level, values.shape[1])


def _split(
    values: Floats,
    groups: Any,
    seed: int,
    n_first: int,
    least: int,
    n_reserved: Callable[[Ints], Ints],
) -> tuple[Ints, Ints]:
    """As `split_rows`, but `n_reserved(n)` of a target's n labels in a group go to the second."""
    order = np.random.default_rng(seed).permutation(len(values))
    codes = np.zeros_like(order) if groups is None else read_labels(groups, "groups")[1][order]
    observed, is_first = ~np.isnan(values[order]), np.arange(len(order)) < n_first
    for column in observed.T[: 1 if observed.all() else None]:
        is_first[column] &= ~_is_among_last(codes[column], n_reserved)
    if is_first.sum() < least:
        is_first[:least] = True
    return np.sort(order[is_first]), np.sort(order[~is_first])


def _is_among_last(codes: Ints, n_last: Callable[[Ints], Ints]) -> Bools:
    counts = np.bincount(codes)
    place = np.argsort(np.argsort(codes, kind="stable"))
    return place >= (np.cumsum(counts) - n_last(counts))[codes]
