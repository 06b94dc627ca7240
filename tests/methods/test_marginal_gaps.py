"""Bonferroni and Šidák when labels are missing."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import polycover as pc
from polycover.methods.base import Context, Goal, Scores
from polycover.methods.marginal import Bonferroni, Sidak
from tests.samples import skewed


def with_labels(counts, n_rows):
    scores = skewed(n_rows, len(counts))
    scores[np.arange(n_rows)[:, None] >= counts] = np.nan
    return scores


def ranks_of_limits(scores, method):
    upper = pc.calibrate(scores, method).region().bounds()[1]
    assert np.isfinite(upper).all()
    return (np.abs(scores) <= upper).sum(axis=0)


def test_each_target_is_cut_on_its_own_labels():
    scores = with_labels([199, 99], 199)
    assert list(ranks_of_limits(scores, "bonferroni")) == [190, 95]
    assert "completely at random" in str(pc.calibrate(scores, "bonferroni").region().guarantee)


def test_a_scarce_target_gets_a_larger_share_of_the_misses():
    # It takes 1/20 where an equal share is 1/30, which leaves 1/40 for each of the others.
    assert list(ranks_of_limits(with_labels([399, 19, 199], 399), "bonferroni")) == [390, 19, 195]


@given(st.lists(st.integers(9, 150), min_size=1, max_size=5))
def test_the_misses_never_sum_to_more_than_is_allowed(counts):
    if sum(Fraction(1, count + 1) for count in counts) > Fraction(1, 10):
        with pytest.warns(pc.PolycoverWarning, match="unbounded"):
            pc.calibrate(with_labels(counts, 150), "bonferroni").region()
        return
    scores = with_labels(counts, 150)
    levels = [
        [Fraction(int(rank), count + 1) for rank, count in zip(ranks, counts, strict=True)]
        for ranks in (ranks_of_limits(scores, "bonferroni"), ranks_of_limits(scores, "sidak"))
    ]
    assert sum(1 - level for level in levels[0]) <= Fraction(1, 10)
    assert np.prod(levels[1]) >= Fraction(9, 10)


def test_a_scarce_target_is_bounded_with_high_confidence_too():
    method, level = Bonferroni(beta=0.1), Fraction(9, 10)
    rule = method.calibrate(None, Scores(with_labels([2000, 40], 2000)), Goal(level, 0))
    assert np.isfinite(rule.at(level, Context()).shape.bounds()).all()
    assert sum(rule.shares) == 1
    assert float(1 - rule.shares[1] / 10) ** 40 <= 0.05


@pytest.mark.parametrize("method", [Bonferroni(), Sidak()], ids=repr)
def test_p_values_agree_with_regions_under_unequal_shares(method):
    calibration, queries = (
        pc.calibrate(with_labels([400, 21, 200], 400), method),
        skewed(2000, 3, 1),
    )
    p_values = calibration.region().p_value(queries)
    for level in (0.53, 0.87):
        assert np.array_equal(p_values > 1 - level, calibration.region(level).contains(queries))


def test_a_row_beyond_the_labels_of_a_scarce_target_has_the_p_value_of_the_boundary():
    # In floating point, 8.3 times 1/83 exceeds 0.1.
    region = pc.calibrate(with_labels([82] + [400] * 9, 400), "bonferroni").region()
    beyond = 1e6 * np.eye(10)[:1]
    assert not region.contains(beyond)[0]
    assert region.p_value(beyond)[0] == 0.1
