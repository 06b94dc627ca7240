from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from polycover.methods import EntropicOT
from polycover.regions.ball import log_unit_ball
from polycover.regions.gauge import Sublevel
from polycover.solvers.sinkhorn import SpacePreimage, invert, nearest_facets, sphere_points
from polycover.solvers.sinkhorn.sphere import _descend
from tests.samples import skewed

# Dimensions, ε and level: smooth and rough maps, and some that nearly reach the hull.
CASES = [(1, 0.001, 0.9), (2, 0.3, 0.9), (2, 0.001, 0.8), (3, 0.05, 0.8), (6, 0.25, 0.8)]


@cache
def fitted(n_dims, epsilon, level):
    units = np.geomspace(0.1, 100, n_dims)
    method = EntropicOT(epsilon=epsilon, n_targets=max(256, 64 * n_dims))
    gauge = method.fit_map(skewed(200, n_dims) * units)._gauge
    return gauge, np.quantile(gauge.size(skewed(500, n_dims, seed=1) * units), [level])


def surface(gauge, threshold, count):
    rays = sphere_points(count, gauge.n_dims, seed=5)
    return gauge.whitening.restore(invert(gauge.tilting, threshold * rays)[0])


@pytest.mark.parametrize("case", CASES, ids=str)
def test_support_holds_the_set_closely(case):
    gauge, threshold = fitted(*case)
    points = surface(gauge, threshold[0], 2000)
    assert gauge.size(points) == pytest.approx(threshold[0], abs=1e-4)
    axes = np.eye(gauge.n_dims)
    directions = np.vstack([axes, -axes, sphere_points(6, gauge.n_dims) / points.std(axis=0)])
    costs = directions @ points.T
    reach, spread = costs.max(axis=1), np.ptp(costs, axis=1)
    searched = 0.25 if threshold[0] > 0.9 * gauge._limit else 0.12
    slacks = (searched, 1.0) if gauge.n_dims > 2 else (0.03, 0.03)
    for support, slack in zip((gauge.support, gauge.quick_support), slacks, strict=True):
        found = support(directions, threshold)
        assert (reach <= found).all()
        assert (found <= reach + slack * spread).all()


@pytest.mark.parametrize("case", [*CASES[3:], (16, 0.2, 0.9)], ids=str)
def test_a_general_optimiser_finds_nothing_beyond_the_support(case):
    gauge, threshold = fitted(*case)
    sites, heights, rng = gauge.tilting.sites, gauge.tilting.heights, np.random.default_rng(0)
    direction = np.eye(gauge.n_dims)[0] + 0.01
    (white,), (constant,) = gauge.whitening.split_directions(direction[None])
    unit = np.linalg.norm(white)

    def room(slope):
        return 100 * (threshold[0] - np.linalg.norm(softmax(sites @ slope + heights) @ sites))

    starts, inside = rng.normal(0, 3, (4, gauge.n_dims)), {"type": "ineq", "fun": room}
    ends = [minimize(lambda x: -x @ white / unit, x, constraints=inside).x for x in starts]
    best = max(end @ white for end in ends if room(end) > -1e-4)
    margin = 1.15 if threshold[0] > 0.8 * gauge._limit else 1.04
    assert best <= gauge.support(direction[None], threshold)[0] - constant <= margin * best


@pytest.mark.parametrize("case", CASES[:4], ids=str)
def test_volumes_match_a_count_in_the_bounds(case):
    gauge, threshold = fitted(*case)
    (lower,), (upper,) = Sublevel(gauge, threshold).bounds()
    sizes = gauge.size(np.random.default_rng(0).uniform(lower, upper, (200_000, gauge.n_dims)))
    thresholds = threshold * [0.7, 0.93, 1.0]
    counted = np.log((sizes[:, None] <= thresholds).mean(axis=0) * np.prod(upper - lower))
    assert gauge.log_volume(thresholds).value == pytest.approx(counted, abs=0.01 * gauge.n_dims)


@pytest.mark.parametrize("case", [CASES[4], (16, 0.2, 0.9)], ids=str)
def test_volume_in_many_dimensions_matches_the_flux_through_the_surface(case):
    gauge, (threshold,) = fitted(*case)
    n_dims, rays = gauge.n_dims, sphere_points(1024, gauge.n_dims)
    slopes, jacobians = invert(gauge.tilting, threshold * rays)
    outward = np.einsum("ni,nij,nj->n", slopes - slopes.mean(axis=0), jacobians, rays)
    flux = logsumexp(-np.linalg.slogdet(jacobians)[1], b=outward / len(rays))
    expected = flux + log_unit_ball(n_dims) + (n_dims - 1) * np.log(threshold)
    value, error = gauge.log_volume(np.array([threshold]))
    assert value - gauge.whitening.log_jacobian == pytest.approx([expected], abs=0.005 * n_dims)
    assert 0 < error[0] < 0.005 * n_dims


@pytest.mark.parametrize("case", [CASES[0], CASES[1], CASES[3]], ids=str)
def test_each_row_has_its_own_threshold_and_direction(case):
    gauge, (threshold,) = fitted(*case)
    thresholds = np.array([threshold, 0.0, 1.0, threshold / 2])
    directions = sphere_points(4, gauge.n_dims)
    volumes = [gauge.log_volume(one).value[0] for one in thresholds[:, None]]
    assert gauge.log_volume(thresholds).value == pytest.approx(volumes)
    assert volumes[1] < volumes[3] < volumes[0] < volumes[2] == np.inf
    for support in (gauge.support, gauge.quick_support):
        alone = [support(directions[[row]], thresholds[[row]])[0] for row in range(4)]
        assert support(directions, thresholds) == pytest.approx(alone)
        assert np.isfinite(alone).tolist() == [True, True, False, True]
        assert support(0 * directions, thresholds).tolist() == [0] * 4


@pytest.mark.parametrize("case", [CASES[1], CASES[3]], ids=str)
def test_a_set_is_unbounded_just_when_it_holds_a_far_point(case):
    gauge, _ = fitted(*case)
    depth, (normal, *_) = nearest_facets(gauge.tilting.sites)
    spike = invert(gauge.tilting, 0.99999 * depth * normal[None])[0]
    far = gauge.size(gauge.whitening.restore(spike + 1e4 * normal))[0]
    assert gauge.is_bounded(far * np.array([0.99, 1.0])).tolist() == [True, False]
    lower, upper = Sublevel(gauge, np.array([0.99 * far])).bounds()
    tip = gauge.whitening.restore(invert(gauge.tilting, 0.99 * far * normal[None])[0])
    points = np.vstack([tip, surface(gauge, 0.99 * far, 2000)])
    assert np.isfinite([lower, upper]).all()
    assert ((lower <= points) & (points <= upper)).all()


@pytest.mark.parametrize(("n_dims", "n_targets", "epsilon"), [(3, 300, 0.02), (10, 320, 0.1)])
def test_support_holds_the_spikes_that_a_far_wider_search_finds(n_dims, n_targets, epsilon):
    rows = np.random.default_rng(0).standard_t(2, (300, n_dims))
    gauge = EntropicOT(epsilon=epsilon, n_targets=n_targets).fit_map(rows)._gauge
    threshold, axes = np.array([0.985 * gauge._limit]), np.vstack([np.eye(n_dims), -np.eye(n_dims)])
    normals = _descend(gauge.tilting.sites, sphere_points(1200, n_dims, seed=9))
    wider = SpacePreimage(gauge.tilting, threshold[0], np.inf, normals)
    white, constant = gauge.whitening.split_directions(axes)
    farthest = constant + wider._peaks(white, 24).max(axis=1)
    assert (farthest <= gauge.support(axes, threshold)).all()
    assert (farthest <= gauge.quick_support(axes, threshold)).all()
