from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom

from polycover import InputError
from polycover.core.rank import as_level, conformal_rank, fewest_rows

LEVELS = st.fractions(Fraction(1, 1000), Fraction(999, 1000), max_denominator=1000)


@pytest.mark.parametrize(
    ("given_level", "meant"),
    [
        (0.9, "9/10"),
        (1 - 0.1, "9/10"),
        (1 - 0.7, "3/10"),
        (0.55, "11/20"),
        (2 / 3, "2/3"),
        (np.float32(0.9), "9/10"),
        (0.9000001, "9000001/10000000"),
        (Fraction(1, 7), "1/7"),
    ],
)
def test_the_intended_fraction_is_recovered(given_level, meant):
    assert as_level(given_level) == Fraction(meant)


@pytest.mark.parametrize(("n_rows", "level", "rank"), [(99, 0.55, 55), (74, 0.68, 51), (9, 0.9, 9)])
def test_ranks_that_floats_get_wrong(n_rows, level, rank):
    assert conformal_rank(n_rows, as_level(level)) == rank


@pytest.mark.parametrize("level", [0, 1, -0.1, 90, float("nan"), "0.9", True, None])
def test_impossible_levels_are_refused(level):
    with pytest.raises(InputError, match=r"0\.9"):
        as_level(level)


@given(LEVELS, st.integers(0, 5000))
def test_the_rank_is_the_least_that_reaches_the_level(level, n_rows):
    rank = conformal_rank(n_rows, as_level(float(level)))
    assert Fraction(rank - 1, n_rows + 1) < level <= Fraction(rank, n_rows + 1)


@given(LEVELS, st.sampled_from([None, 0.3, 0.01, 1e-6]))
def test_fewest_rows_is_where_the_rank_first_fits(level, beta):
    needed = fewest_rows(level, beta)
    assert conformal_rank(needed, level, beta) <= needed
    assert conformal_rank(needed - 1, level, beta) == needed


@given(LEVELS, st.integers(1, 2000), st.sampled_from([0.21, 0.011]))
def test_the_high_confidence_rank_matches_the_binomial_tail(level, n_rows, beta):
    rank = conformal_rank(n_rows, level, beta)
    # Coverage falls short when at least `rank` scores lie below the true quantile.
    falls_short = binom.sf([rank - 1, rank - 2], n_rows, float(level))
    assert falls_short[0] <= beta < falls_short[1]
