import numpy as np
import pytest

import polycover as pc
from tests.samples import skewed


@pytest.fixture(scope="module")
def calibration(method):
    return pc.calibrate(skewed(600), method, skewed(300, seed=1))


@pytest.fixture(scope="module")
def region(calibration):
    return calibration.region(0.9)


@pytest.fixture(scope="module")
def grid(region):
    """Points over a box half again as wide as the bounds, and the area that each stands for."""
    lower, upper = region.bounds()
    lower, upper = lower - (upper - lower) / 4, upper + (upper - lower) / 4
    unit = (np.indices((200, 200)).reshape(2, -1).T + 0.5) / 200
    points = lower + unit * (upper - lower)
    return points[region.contains(points)], np.prod(upper - lower) / len(points)


def test_volume_matches_a_count_on_a_grid(region, grid):
    inside, cell_area = grid
    tolerance = 0.02 + 4 * region.log_volume_error()
    assert region.log_volume() == pytest.approx(np.log(len(inside) * cell_area), abs=tolerance)
    assert region.volume() == pytest.approx(np.exp(region.log_volume()))
    assert region.log_volume_error() < 0.02


def test_bounds_hold_the_region_closely(region, grid):
    inside, _ = grid
    lower, upper = region.bounds()
    assert ((lower <= inside) & (inside <= upper)).all()
    assert (np.ptp(inside, axis=0) > 0.85 * (upper - lower)).all()


@pytest.mark.parametrize("cost", [[1.0, 0.0], [-1.0, 2.0], [-0.3, -0.3]])
def test_worst_case_is_the_largest_cost_inside(region, grid, cost):
    costs = grid[0] @ cost
    assert costs.max() <= region.worst_case(cost) <= costs.max() + 0.15 * np.ptp(costs)


def test_outline_encloses_the_volume(region):
    loops = [loop.T for loop in region.outline()]
    area = abs(sum(x @ np.roll(y, 1) - y @ np.roll(x, 1) for x, y in loops)) / 2
    assert area == pytest.approx(region.volume(), rel=0.05)


def test_a_higher_level_gives_a_larger_region(calibration, region):
    assert calibration.region(0.6).log_volume() < region.log_volume()


def test_p_values_agree_with_regions(calibration, region):
    queries = skewed(2000, seed=2)
    try:
        p_values = region.p_value(queries)
    except pc.InputError as error:
        pytest.skip(str(error))
    for level in (0.5, 0.9):
        assert np.array_equal(p_values > 1 - level, calibration.region(level).contains(queries))


def test_a_point_gets_one_answer_in_any_batch(region):
    queries = np.vstack([skewed(600), skewed(100, seed=2)])  # some lie on the very boundary
    together = region.contains(queries)
    order = np.random.default_rng(0).permutation(len(queries))
    assert np.array_equal(region.contains(queries[order]), together[order])
    assert [region.contains(query)[0] for query in queries] == list(together)


def test_the_guarantee_is_stated(region):
    kinds = {"finite-sample", "high-confidence", "asymptotic", "heuristic"}
    assert region.guarantee.kind in kinds
    assert region.guarantee.confidence_level == 0.9
    assert "90%" in str(region.guarantee)
