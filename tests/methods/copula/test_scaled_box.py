from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

import polycover as pc
from polycover.methods.base import Goal, Scores
from polycover.methods.copula import Vine
from polycover.methods.copula.margins import QuantileCurves
from tests.methods.copula import known
from tests.samples import coverage_band, skewed

GOAL = Goal(Fraction(9, 10), 0)


def test_a_symmetric_box_approaches_the_known_answer():
    best = known.best_corner(lambda corner: known.SPREADS @ corner)
    scores, shape = known.scores(40_000), known.scores(6000, seed=1)
    region = pc.calibrate(scores, Vine(symmetric=True), shape).region()
    assert np.array_equal(-region.bounds()[0], region.bounds()[1])
    assert known.corner_of(region) == pytest.approx(best, abs=0.08)


def test_skewed_errors_get_unequal_sides():
    errors = np.random.default_rng(0).exponential(size=(22_000, 2)) - 1
    region = pc.calibrate(errors[2000:], "vine", errors[:2000]).region()
    # The best box starts at -1 and gives each target the level √0.9.
    assert region.log_volume() == pytest.approx(2 * np.log(-np.log(1 - 0.9**0.5)), abs=0.08)
    assert region.bounds()[0] == pytest.approx([-1, -1], abs=0.15)


def test_a_bias_costs_nothing():
    def volume(bias):
        return pc.calibrate(skewed(2000) + bias, "vine", skewed(500, 2, 1) + bias).region().volume()

    assert volume(1000) == pytest.approx(volume(0), rel=0.03)


@pytest.mark.parametrize("n_shape_rows", [1, 9, 10, 15])
def test_few_shape_rows_give_a_sensible_box(n_shape_rows):
    def region(n_rows):
        return pc.calibrate(skewed(2000, 3), "vine", skewed(n_rows, 3, seed=1)).region()

    lowest, highest = coverage_band(0.9, 2000, 5000)
    assert lowest <= region(n_shape_rows).contains(skewed(5000, 3, seed=2)).mean() <= highest
    if n_shape_rows > 1:
        assert region(n_shape_rows).log_volume() < region(1000).log_volume() + 3 * np.log(1.6)


def test_a_mostly_zero_target_does_not_blow_up_the_others():
    scores = skewed(2400, 3)
    scores[:, 2] *= np.random.default_rng(0).random(2400) < 0.07
    for shape in np.split(scores[:400], 4):
        widths = [
            np.ptp(pc.calibrate(scores[400:], method, shape).region().bounds(), axis=0)[:2]
            for method in ("vine", "bonferroni")
        ]
        assert (widths[0] < 1.6 * widths[1]).all()


@given(st.integers(0, 40), st.integers(1, 4), st.booleans(), st.booleans(), st.floats(0.01, 1e6))
def test_a_size_is_the_scale_of_the_first_box_that_holds_it(n_rows, n_dims, one_sided, tied, t):
    values = skewed(n_rows, n_dims, seed=n_rows)
    gauge = Vine().learn(Scores(np.round(values / 3) if tied else values, None, one_sided), GOAL)
    queries = gauge.center + t * skewed(200, n_dims)
    sizes = gauge.size(queries)
    assert np.isfinite(sizes).all()
    for change in (1e-6, -1e-6):
        box = gauge.box(sizes + change * np.abs(sizes))
        between_corners = ((box.lower <= queries) & (queries <= box.upper)).all(axis=1)
        assert (between_corners == (change > 0)).all()


def test_quantile_curves_follow_a_tail_beyond_the_scores():
    exponential = -np.log1p(-np.arange(1, 200) / 200)[:, None] * [1, 50]
    levels = np.array([0.9, 0.9999])
    found = np.exp(QuantileCurves(exponential).at(ndtri(levels)))
    assert found == pytest.approx(-np.log1p(-levels) * [1, 50], rel=0.01)
