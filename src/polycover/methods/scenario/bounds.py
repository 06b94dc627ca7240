"""How many rows a solution may rest on, and how many rows that takes."""

import math
from bisect import bisect_left
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

import numpy as np
from scipy.special import gammaln

from polycover.core.rank import conformal_rank


def removal_budget(n_rows: int, level: Fraction, beta: float | None) -> int:
    """The rows that a cascade may use up, those under its last solution included."""
    return n_rows + 1 - conformal_rank(n_rows, level, beta)


def certifies(complexity: int, n_rows: int, level: Fraction, beta: float) -> bool:
    """Whether a solution that rests on `complexity` rows reaches the level but for a chance `beta`.

    This is Eq. 20 of Lützow et al., whose left side grows with the miscoverage, in logarithms.
    """
    if complexity >= n_rows:
        return False
    counts = np.arange(complexity, n_rows + 1)
    log_choices = gammaln(counts + 1) - gammaln(counts - complexity + 1)
    terms = log_choices[:-1] - log_choices[-1] - (n_rows - counts[:-1]) * math.log(level)
    return bool(math.log(beta / n_rows) + np.logaddexp.reduce(terms) >= 0)


@lru_cache
def largest_complexity(n_rows: int, level: Fraction, beta: float) -> int:
    """The largest complexity that `certifies` accepts; -1 if there is none."""
    return bisect_left(range(n_rows), True, key=lambda k: not certifies(k, n_rows, level, beta)) - 1


def fewest(is_enough: Callable[[int], bool]) -> int:
    """The least count that is enough, given that all larger ones are."""
    most = 1
    while not is_enough(most):
        most *= 2
    return bisect_left(range(most), True, most // 2 + 1, key=is_enough)
