import numpy as np
import pytest
from scipy.stats import multivariate_t

import polycover as pc
from polycover.methods import Auto, Density
from polycover.regions.ball import log_unit_ball
from polycover.regions.mixture import MixtureGauge
from polycover.regions.volume import estimate_log_volume
from polycover.regions.whitening import Whitening
from tests.samples import skewed


def lobes(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    centers = np.array([[-8.0, 0.0], [8.0, 0.0], [0.0, 10.0]])
    return centers[rng.integers(3, size=n_rows)] + rng.normal(size=(n_rows, 2))


def test_the_size_is_minus_the_log_density():
    rng = np.random.default_rng(0)
    centers, roots = rng.normal(size=(2, 3)), np.triu(rng.normal(size=(2, 3, 3))) + 2 * np.eye(3)
    gauge = MixtureGauge(Whitening.diagonal(np.ones(3)), np.array([0.3, 0.7]), centers, roots, 4.0)
    points = skewed(50, 3)
    laws = [multivariate_t(c, r.T @ r, df=4) for c, r in zip(centers, roots, strict=True)]
    expected = 0.3 * laws[0].pdf(points) + 0.7 * laws[1].pdf(points)
    assert gauge.size(points) == pytest.approx(-np.log(expected))


@pytest.mark.parametrize("n_dims", [1, 2, 6, 16])
@pytest.mark.parametrize("tails", [3.0, 50.0])
def test_the_volume_of_two_distant_lobes_is_that_of_two_balls(n_dims, tails):
    centers = np.outer([0, 1e4], np.ones(n_dims))
    roots = np.tile(np.eye(n_dims), (2, 1, 1))
    gauge = MixtureGauge(
        Whitening.diagonal(np.ones(n_dims)), np.full(2, 0.5), centers, roots, tails
    )
    radius = 1.5 * np.sqrt(n_dims)
    value, error = gauge.log_volume(gauge.size(radius * np.eye(n_dims)[:1]))
    exact = np.log(2) + log_unit_ball(n_dims) + n_dims * np.log(radius)
    assert abs(value[0] - exact) < min(0.01 * n_dims, 4 * error[0])


@pytest.mark.parametrize("n_dims", [3, 8, 16])
@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_the_general_estimate_matches_closed_forms(n_dims, norm):
    scale = np.geomspace(0.1, 10, n_dims)
    value, error = estimate_log_volume(
        lambda points: np.linalg.norm(points / scale, norm, axis=1) <= 1,
        np.random.default_rng(0).normal(size=(100, n_dims)) * scale / n_dims,
    )
    assert abs(value[0] - log_unit_ball(n_dims, norm)) < min(0.01 * n_dims, 4 * error[0])


@pytest.mark.parametrize("method", ["density", "auto"])
def test_three_lobes_get_three_discs(method):
    region = pc.calibrate(lobes(3000), method).region(0.9)
    assert region.volume() == pytest.approx(3 * np.pi * -2 * np.log(0.1), rel=0.08)
    assert len(region.outline()) == 3
    assert not region.contains([0, 3])[0]


@pytest.mark.parametrize("shape", ["convex", "box"])
def test_auto_keeps_to_the_kind_of_shape_asked_for(shape):
    region = pc.calibrate(lobes(600), Auto(shape=shape)).region(0.9)
    assert region.contains([0, 3])[0]
    if shape == "box":
        assert region.volume() == pytest.approx(np.prod(np.diff(region.bounds(), axis=0)))


def test_samples_follow_the_fitted_law():
    calibration = pc.calibrate(lobes(3000), Density(n_components=3))
    law = calibration.distribution()
    samples = law.sample(20_000, random_state=0)
    assert law.guarantee.kind == "heuristic"
    assert calibration.region(0.8).contains(samples).mean() == pytest.approx(0.8, abs=0.04)
    assert samples.mean(axis=0) == pytest.approx([0, 10 / 3], abs=0.6)


def test_a_ring_is_not_filled_in():
    rng = np.random.default_rng(0)
    angles, radii = rng.uniform(0, 2 * np.pi, 3000), rng.normal(1, 0.05, (3000, 1))
    region = pc.calibrate(
        radii * np.column_stack([np.cos(angles), np.sin(angles)]), "density"
    ).region()
    assert region.volume() < 1.3 * 2 * np.pi * 2 * 1.645 * 0.05
