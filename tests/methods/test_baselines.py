import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import mahalanobis
from scipy.stats import chi2

import polycover as pc
from polycover.methods import Ball, Ellipsoid, Max
from polycover.regions.gauge import with_ties
from tests.samples import skewed

SCORES, SHAPE, QUERIES = skewed(99, 3), skewed(200, 3, seed=1), skewed(2000, 3, seed=2)


def by_brute_force(size):
    """Which queries a 90% region holds: 99 scores make that the 90th smallest."""
    return size(QUERIES) <= np.sort(size(SCORES))[89]


@pytest.mark.parametrize(("norm", "unit_volume"), [(1, 8 / 6), (2, 4 * np.pi / 3), (math.inf, 8)])
@pytest.mark.parametrize("standardize", [False, True])
def test_balls(norm, unit_volume, standardize):
    scale = SHAPE.std(axis=0) if standardize else np.ones(3)
    region = pc.calibrate(SCORES, Ball(norm=norm, standardize=standardize), SHAPE).region(0.9)
    radius = np.sort(np.linalg.norm(SCORES / scale, norm, axis=1))[89]
    expected = by_brute_force(lambda z: np.linalg.norm(z / scale, norm, axis=1))
    assert np.array_equal(region.contains(QUERIES), expected)
    assert region.volume() == pytest.approx(unit_volume * radius**3 * scale.prod())
    assert region.bounds()[1] == pytest.approx(radius * scale)


def test_the_unshrunk_ellipsoid_is_the_mahalanobis_one():
    precision, mean = np.linalg.inv(np.cov(SHAPE.T)), SHAPE.mean(axis=0)
    region = pc.calibrate(SCORES, Ellipsoid(shrinkage=0), SHAPE).region(0.9)
    expected = by_brute_force(
        lambda rows: np.array([mahalanobis(z, mean, precision) for z in rows])
    )
    assert np.array_equal(region.contains(QUERIES), expected)


def test_the_ellipsoid_finds_the_best_region_of_a_nearly_singular_normal_law():
    covariance = np.array([[1, 0.9999], [0.9999, 1]])
    scores = np.random.default_rng(0).multivariate_normal([0, 0], covariance, 6000)
    best = np.pi * chi2.ppf(0.9, 2) * np.sqrt(np.linalg.det(covariance))
    assert pc.calibrate(scores, "ellipsoid").region(0.9).volume() == pytest.approx(best, rel=0.06)


def test_shrinkage_helps_when_rows_are_few():
    scores = np.random.default_rng(0).normal(size=(1030, 20))
    plain, shrunk = (
        pc.calibrate(scores[30:], Ellipsoid(shrinkage=amount), scores[:30]).region().log_volume()
        for amount in (0, None)
    )
    assert shrunk < plain - 5


def test_max_without_standardising_is_the_largest_error():
    region = pc.calibrate(SCORES, Max(standardize=False)).region(0.9)
    assert np.array_equal(region.contains(QUERIES), by_brute_force(lambda z: np.abs(z).max(axis=1)))


@pytest.mark.parametrize(("method", "rank"), [("bonferroni", 90), ("sidak", 89)])
def test_marginal_boxes_take_the_right_order_statistic(method, rank):
    upper = pc.calibrate(SCORES, method).region(0.7).bounds()[1]
    assert np.array_equal(upper, with_ties(np.sort(np.abs(SCORES), axis=0)[rank - 1]))


def test_sidak_admits_its_assumption_which_can_fail():
    # When one error is large the other is small, so their misses never coincide.
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 40_000)
    scores = np.column_stack([np.cos(angles), np.sin(angles)])
    region = pc.calibrate(scores[:20_000], "sidak").region(0.5)
    assert region.guarantee.kind == "heuristic"
    assert "independent" in str(region.guarantee)
    assert region.contains(scores[20_000:]).mean() == pytest.approx(2 * 0.5**0.5 - 1, abs=0.02)


def test_a_shape_is_split_off_only_where_it_must_be():
    used = {name: pc.calibrate(skewed(200), name).n_rows for name in ("ball", "exact-ot", "max")}
    assert used == {"ball": 200, "exact-ot": 200, "max": 140}


def test_calibration_rows_passed_as_shape_rows_are_noticed():
    with pytest.warns(pc.PolycoverWarning, match="also shape rows"):
        pc.calibrate(SCORES, "ellipsoid", SCORES)


@given(st.integers(0, 1000), st.integers(1, 4), st.sampled_from(["ball", "max", "ellipsoid"]))
def test_regions_are_nested(seed, n_dims, method):
    calibration, queries = pc.calibrate(skewed(40, n_dims, seed), method), skewed(200, n_dims, 9999)
    inner, outer = (calibration.region(level).contains(queries) for level in (0.5, 0.9))
    assert (outer | ~inner).all()
