import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull

from polycover.regions.ball import NormGauge
from polycover.regions.radial import RadialGauge
from polycover.regions.union import UnionGauge
from polycover.regions.whitening import Whitening
from polycover.regions.zonotope import ZonotopeGauge, facet_normals

ONE = np.ones(1)


def ball(center, norm=2):
    return NormGauge(Whitening.diagonal(np.ones(len(center)), np.array(center, float)), norm)


def volume(gauge, threshold=1.0):
    return np.exp(gauge.log_volume(np.array([threshold])).value[0])


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ([ball([0, 0]), ball([1, 0])], 4 * np.pi / 3 + np.sqrt(3) / 2),
        ([ball([0, 0, 0], np.inf), ball([1, 1, 1], np.inf)], 15),
        ([ball([0] * 10), ball([0] * 10), ball([3] * 10)], 2 * np.pi**5 / 120),
        ([ball([0]), ball([0.5])], 2.5),
    ],
    ids=["lens", "cubes", "repeated and apart", "intervals"],
)
def test_a_union_counts_an_overlap_once(parts, expected):
    assert volume(UnionGauge(tuple(parts))) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("n_dims", [2, 3, 4])
def test_a_zonotope_is_the_hull_of_its_corners(n_dims):
    rng = np.random.default_rng(n_dims)
    generators, points = rng.normal(size=(6, n_dims)), rng.normal(size=(10, n_dims))
    whitening = Whitening(rng.normal(size=n_dims), 1 + rng.random(n_dims), np.tri(n_dims).T)
    gauge = ZonotopeGauge(whitening, generators, facet_normals(generators))
    corners = whitening.restore((2 * np.indices([2] * 6).reshape(6, -1).T - 1) @ generators)
    assert volume(gauge) == pytest.approx(ConvexHull(corners).volume)
    assert gauge.support(points, ONE) == pytest.approx((points @ corners.T).max(axis=1))
    for point, size in zip(whitening.whiten(points), gauge.size(points), strict=True):
        reach = np.column_stack([generators.T, -point])
        limits = [(-1, 1)] * 6 + [(0, None)]
        stretch = linprog(-np.eye(7)[6], A_eq=reach, b_eq=np.zeros(n_dims), bounds=limits)
        assert size == pytest.approx(1 / stretch.x[6])


def test_one_radial_basis_function_gives_a_ball():
    gauge = RadialGauge(Whitening.diagonal(np.full(2, 3.0)), np.array([[1.0, 0.0]]), ONE / 2)
    assert volume(gauge, 2.0) == pytest.approx(9 * np.pi, rel=0.01)
    directions = np.array([[1.0, 0.0], [0.0, -2.0], [0.0, 0.0]])
    assert gauge.support(directions, 2 * ONE) == pytest.approx([6, 6, 0])
