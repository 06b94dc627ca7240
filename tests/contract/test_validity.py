import math
from fractions import Fraction

import numpy as np
import pytest

import polycover as pc
from polycover.methods.base import Context, Goal, Scores
from polycover.methods.registry import METHODS
from tests.samples import coverage_band, quietly, skewed

N_ROWS = 49


def leave_one_out(method, points, shape_rows, level):
    """How many points lie in the region calibrated on the others, and its guarantee."""
    chosen, goal = METHODS[method], Goal(level, seed=0)
    learned = chosen.learn(Scores(shape_rows[: 0 if chosen.shape_rows == "unused" else None]), goal)
    count = 0
    for index, point in enumerate(points):
        rule = chosen.calibrate(learned, Scores(np.delete(points, index, axis=0)), goal)
        shape, guarantee = rule.at(level, Context())
        count += int(shape.contains(point[None])[0])
    return count, guarantee


@pytest.fixture(scope="module")
def finite_sample_method(method):
    kind = pc.calibrate(skewed(600), method).region(0.8).guarantee.kind
    if kind != "finite-sample":
        pytest.skip(f"a {kind} guarantee makes no claim about the count")
    return method


@pytest.mark.parametrize("level", [Fraction(11, 20), Fraction(17, 25)], ids=["0.55", "0.68"])
def test_leave_one_out_count(finite_sample_method, level):
    points = skewed(N_ROWS + 1, seed=1)
    count, guarantee = leave_one_out(finite_sample_method, points, skewed(80, seed=2), level)
    rank = math.ceil((N_ROWS + 1) * level)
    if finite_sample_method == "bonferroni":
        missed_by_each = N_ROWS + 1 - math.ceil((N_ROWS + 1) * (1 + level) / 2)
        extreme = np.argsort(np.abs(points), axis=0)[-missed_by_each:]
        assert count == N_ROWS + 1 - len(np.unique(extreme)) >= rank
    elif guarantee.coverage_law in (None, (rank, N_ROWS + 1 - rank)):
        assert count == rank
    else:  # a method that discards several rows at a time, and says so in its law
        promised, discarded = guarantee.coverage_law
        assert rank <= promised <= count <= promised + discarded // 2


@pytest.mark.parametrize("kind", ["integer", "mostly zero"])
def test_leave_one_out_count_with_ties(finite_sample_method, kind):
    scores = np.round(skewed(N_ROWS + 81, seed=3))
    if kind == "mostly zero":
        scores *= np.random.default_rng(0).random(scores.shape) < 0.25
    count, _ = leave_one_out(finite_sample_method, scores[80:], scores[:80], Fraction(17, 25))
    assert count >= 34


def test_leave_one_out_count_on_few_cauchy_scores(finite_sample_method):
    scores = np.random.default_rng(4).standard_cauchy((40, 2))
    with quietly():  # so few rows leave exact-ot unbounded, which is still valid
        count, guarantee = leave_one_out(
            finite_sample_method, scores[:12], scores[12:], Fraction(2, 3)
        )
    is_one_rank = finite_sample_method != "bonferroni" and guarantee.coverage_law in (None, (8, 4))
    assert count == 8 if is_one_rank else 8 <= count < 12


@pytest.mark.parametrize("n_dims", [1, 3])
def test_coverage_is_neither_short_nor_wasteful(method, n_dims):
    calibration = pc.calibrate(skewed(1500, n_dims), method, skewed(400, n_dims, seed=1))
    region = calibration.region(0.9)
    lowest, highest = coverage_band(0.9, 1500, 10_000)
    if region.guarantee.kind == "high-confidence":
        highest += 0.05  # the price of the confidence
    assert lowest <= region.contains(skewed(10_000, n_dims, seed=2)).mean() <= highest


def test_heavy_tails_and_discrete_scores_are_covered(method):
    rng = np.random.default_rng(0)
    scores = np.column_stack([rng.standard_t(2, 6000), rng.poisson(0.7, 6000)])
    region = pc.calibrate(scores[:800], method, scores[800:1000]).region(0.9)
    assert region.contains(scores[1000:]).mean() >= coverage_band(0.9, 800, 5000)[0]


def test_too_few_rows_give_the_whole_space(method):
    needed = METHODS[method].rows_needed(Fraction(9, 10), 2)
    with pytest.warns(pc.PolycoverWarning, match=rf"\b{needed}\b"):
        region = pc.calibrate(skewed(6), method).region(0.9)
    assert region.log_volume() == np.inf
    assert region.contains(np.array([[1e12, -1e12], [0, 0]])).all()
    assert np.array_equal(region.bounds(), [[-np.inf] * 2, [np.inf] * 2])


def test_the_rows_it_asks_for_give_a_bounded_region(method):
    needed = METHODS[method].rows_needed(Fraction(9, 10), 2)
    assert np.isfinite(pc.calibrate(skewed(needed), method).region(0.9).log_volume())
    with quietly():
        assert pc.calibrate(skewed(needed - 1), method).region(0.9).log_volume() == np.inf
