from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

import polycover as pc
from polycover.methods.base import Goal, Scores
from polycover.methods.scenario import CustomFamily, ScenarioRemoval
from polycover.methods.scenario.families.base import Rows
from polycover.methods.scenario.removal import cascade
from polycover.methods.scenario.support import seeded_order
from polycover.methods.spread import fit_whitening
from polycover.regions.gauge import with_ties
from tests.samples import skewed

THRESHOLD = CustomFamily(
    score=lambda x, y, q: np.linalg.norm(y, axis=1) - q[0],
    cost=lambda q: q[0],
    start=[1.0],
    convex=True,
)


@pytest.mark.parametrize("family", ["scaled-ellipsoid", THRESHOLD], ids=["built in", "custom"])
@pytest.mark.parametrize("level", [0.55, 0.9])
@pytest.mark.parametrize("tied", [False, True])
def test_corollary_1_one_parameter_is_split_conformal(family, level, tied):
    scores = np.round(skewed(99, 3)) if tied else skewed(99, 3)
    ours = pc.calibrate(scores, ScenarioRemoval(family=family)).region(level)
    split = pc.calibrate(scores, "ball").region(level)
    queries = np.vstack([scores, skewed(3000, 3, seed=1)])
    assert np.array_equal(ours.contains(queries), split.contains(queries))
    assert ours.guarantee.coverage_law == split.guarantee.coverage_law


def test_corollary_1_with_shape_rows_is_the_split_ellipsoid_around_the_prediction():
    """The paper's baselines SCP-2A and SCP-3A."""
    shape, scores, queries = (skewed(n, 3, seed) + 1 for seed, n in enumerate([300, 99, 3000]))
    region = pc.calibrate(scores, ScenarioRemoval(family="scaled-ellipsoid"), shape).region(0.9)
    around_zero = replace(fit_whitening(shape), center=np.zeros(3))
    seen, new = (np.linalg.norm(around_zero.whiten(z), axis=1) for z in (scores, queries))
    assert np.array_equal(region.contains(queries), new <= np.sort(seen)[89])


@given(
    n_rows=st.integers(60, 300),
    n_dims=st.integers(1, 5),
    level=st.sampled_from([0.55, 0.8, 0.9]),
    tied=st.booleans(),
    seed=st.integers(0, 1000),
)
def test_corollary_2_the_box_lies_inside_bonferronis(n_rows, n_dims, level, tied, seed):
    scores = skewed(n_rows, n_dims, seed).round(0 if tied else 12)
    lower, upper = pc.calibrate(scores, ScenarioRemoval(family="box")).region(level).bounds()
    outer = pc.calibrate(scores, "bonferroni").region(level).bounds()[1]
    assert np.array_equal(lower, -upper)
    assert (upper <= outer).all() if n_dims > 1 else upper == outer


def test_the_cascade_matches_a_plain_one_on_slsqp():
    scores = skewed(300)
    left, factor = scores[seeded_order(300, 0)], np.array([0.1, 0.0, 0.1])

    def slack(q, rows):
        return 1 - (rows @ q[:2]) ** 2 - (rows[:, 1] * q[2]) ** 2

    for _ in range(301 // 30):
        holds = {"type": "ineq", "fun": slack, "args": (left,)}
        factor = minimize(
            lambda q: -np.log(abs(q[0] * q[2])), factor, constraints=holds, tol=1e-12
        ).x
        is_support = slack(factor, left) < 1e-6
        left = left[~is_support][3 - is_support.sum() :]
    region, queries = pc.calibrate(scores, "scenario-removal").region(0.9), skewed(5000, seed=1)
    assert region.volume() == pytest.approx(np.pi / abs(factor[0] * factor[2]), rel=1e-5)
    assert np.array_equal(region.contains(queries), slack(factor, queries) >= 0)


@pytest.mark.parametrize("rows", ["as drawn", "sorted"])
def test_coverage_of_a_fully_supported_case_follows_the_beta_law(rows):
    """An interval with two free ends always rests on two rows, and on [0, 1] covers its length."""
    rng, method = np.random.default_rng(0), ScenarioRemoval(free_center=True)
    samples = rng.random((1000, 30))
    samples = np.sort(samples, axis=1) if rows == "sorted" else samples
    regions = [pc.calibrate(sample, method).region(0.8) for sample in samples]
    coverages = [region.volume() for region in regions]
    assert regions[0].guarantee.coverage_law == (25, 6)
    assert stats.kstest(coverages, stats.beta(25, 6).cdf).pvalue > 0.01
    for neighbour in (stats.beta(24, 7), stats.beta(26, 5)):
        assert stats.kstest(coverages, neighbour.cdf).pvalue < 1e-6


def test_sorting_does_not_steer_the_padding():
    """Equal columns make a box rest on one row, so half of what is discarded is padding."""
    rng, method, means = np.random.default_rng(0), ScenarioRemoval(family="box"), []
    samples = rng.random((300, 49, 1)) * [1, 1]
    for ordered in (samples, np.sort(samples, axis=1), np.sort(samples, axis=1)[:, ::-1]):
        regions = (pc.calibrate(z, method, None, k).region(0.8) for k, z in enumerate(ordered))
        means.append(np.mean([region.bounds()[1][0] for region in regions]))
    assert np.ptp(means) < 0.004
    assert min(means) > 0.88  # padding with extreme rows would give 0.82


KINDS = {
    "continuous": lambda z: z,
    "integer": np.round,
    "signs": np.sign,
    "mostly zero": lambda z: np.round(z) * (z > 1.5),
    "flat": lambda z: np.round(z[:, [0, 0]]) * [1, 0.3],
}
METHODS = {
    "ellipsoid": ScenarioRemoval(),
    "unpadded": ScenarioRemoval(pad=False),
    "free": ScenarioRemoval(free_center=True),
    "diagonal": ScenarioRemoval(family="diagonal-ellipsoid", free_center=True),
    "box": ScenarioRemoval(family="box", free_center=True, pad=False),
    "steps": ScenarioRemoval(n_steps=2),
    "zonotope": ScenarioRemoval(family="zonotope", n_generators=3),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", METHODS)
def test_leaving_out_a_row_changes_at_most_the_budget_of_regions(name, kind):
    """The whole proof, counted: every other row is inside, and moves nothing when left out."""
    method, n_rows = METHODS[name], 16 if name == "zonotope" else 40
    family = method.learn(Scores(np.empty((0, 2))), Goal(Fraction(1, 2), 0))
    budget = (2 if name == "zonotope" else 3) * family.n_parameters
    points = KINDS[kind](skewed(n_rows, seed=4))
    whole = cascade(family, Rows(points), budget, method.pad).build()
    unmoved = 0
    for index, point in enumerate(points):
        shape = cascade(family, Rows(np.delete(points, index, axis=0)), budget, method.pad).build()
        is_same = np.allclose(shape.bounds(), whole.bounds(), atol=1e-4)
        unmoved += is_same and shape.contains(point[None])[0]
    assert unmoved >= n_rows - budget


def test_without_padding_the_region_is_smaller_and_still_covers():
    scores, queries = skewed(2000, 6), skewed(20_000, 6, seed=1)
    padded, unpadded = (
        pc.calibrate(scores, ScenarioRemoval(pad=pad)).region(0.9) for pad in (True, False)
    )
    assert unpadded.log_volume() < padded.log_volume() - 0.1
    assert 0.89 < unpadded.contains(queries).mean() < padded.contains(queries).mean() - 0.01


def test_without_padding_the_last_stage_keeps_room_for_a_full_support():
    """With equal columns each stage takes one row, so the box is an order statistic."""
    scores = np.arange(1.0, 100)[:, None] * [1, 1, 1]
    region = pc.calibrate(scores, ScenarioRemoval(family="box", pad=False)).region(0.8)
    assert region.guarantee.coverage_law == (80, 20)
    assert region.bounds()[1][0] == with_ties(99 - (20 - 3))
