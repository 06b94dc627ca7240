import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from polycover.solvers.enclosing import FORMS, enclose
from tests.samples import skewed


def distances_under(weights, points, form, free):
    """Squared distances under the weights' scatter: the plain reference for the kernels."""
    offsets = points - (np.average(points, axis=0, weights=weights) if free else 0)
    scatter = offsets.T @ (offsets * weights[:, None])
    if form != "full":
        variances = np.diag(scatter)
        scatter = np.diag(variances if form == "diagonal" else 0 * variances + variances.mean())
    return np.sum(offsets @ np.linalg.pinv(scatter, rtol=1e-13) * offsets, axis=1)


def distances_in(found, points):
    center, scale, root = found.geometry()
    return np.sum(((points - center) / scale @ np.linalg.inv(root)) ** 2, axis=1)


KINDS = {
    "normal": lambda z: z,
    "tied": np.round,
    "heavy": lambda z: z**3,
    "on a sphere": lambda z: z / np.linalg.norm(z, axis=1, keepdims=True),
    "near a sphere": lambda z: z / np.linalg.norm(z, axis=1, keepdims=True) + 1e-6 * z,
    "flat": lambda z: np.column_stack([z, z.sum(axis=1), 0 * z[:, 0]]),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("free", [False, True])
@given(
    shape=st.tuples(st.integers(20, 150), st.integers(1, 6)),
    kind=st.sampled_from(list(KINDS)),
    penalty=st.sampled_from([np.inf, 0.3, 0.02, 0.001]),
    seed=st.integers(0, 1000),
)
def test_the_weights_prove_the_optimum(form, free, shape, kind, penalty, seed):
    points = KINDS[kind](np.random.default_rng(seed).standard_normal(shape))
    found = enclose(points, np.arange(len(points)), penalty, form, free)
    distances = distances_under(found.weights, points, form, free)
    assert ((found.weights >= 0) & (found.weights <= penalty)).all()
    assert (distances[found.weights < penalty] <= 1 + 1e-7).all()
    assert (distances[found.weights > 0] >= 1 - 1e-7).all()
    assert found.excess == pytest.approx(distances - 1, rel=1e-7, abs=1e-7)
    assert distances_in(found, points) == pytest.approx(distances, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize("penalty", [np.inf, 0.1])
def test_it_matches_a_conic_solver(form, free, penalty):
    cp = pytest.importorskip("cvxpy")
    points = skewed(40, 3)
    # [[A, b], [bᵀ, k]] ⪰ 0 says that zᵀAz + 2bᵀz + k is at least (z - c)ᵀA(z - c).
    lifted, rows = cp.Variable((4, 4), PSD=True), np.column_stack([points, np.ones(40)])
    matrix, sizes = lifted[:3, :3], cp.sum(cp.multiply(rows @ lifted, rows), axis=1)
    rules = [] if free else [lifted[3] == 0]
    if form != "full":
        rules.append(cp.upper_tri(matrix) == 0)
    if form == "round":
        rules.append(cp.diag(matrix) == matrix[0, 0])
    cost = -cp.log_det(matrix)
    if np.isinf(penalty):
        rules.append(sizes <= 1)
    else:
        cost += penalty * cp.sum(cp.pos(sizes - 1))
    cp.Problem(cp.Minimize(cost), rules).solve(solver="CLARABEL")
    found = enclose(points, np.arange(40), penalty, form, free)
    assert distances_in(found, points) == pytest.approx(sizes.value, abs=2e-3)


def test_rows_that_are_not_chosen_are_measured_but_not_held():
    points = skewed(200, 3)
    found = enclose(points, np.arange(50), free=True)
    assert found.excess == pytest.approx(distances_in(found, points) - 1, abs=1e-9)
    assert found.excess[:50].max() < 1e-9 < found.excess[50:].max()


def test_a_point_off_a_flat_ellipsoid_is_outside():
    points = np.array([[1.0, 2.0], [-2.0, -4.0], [0.5, 1.0], [0.0, 0.01]])
    assert enclose(points, np.arange(3)).excess == pytest.approx([-0.75, 0, -0.9375, np.inf])
    assert list(enclose(points, np.arange(1), free=True).excess) == [0, np.inf, np.inf, np.inf]


def test_the_corners_of_a_square_give_its_circle():
    corners = np.array([[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]]) + np.array([5, 7])
    center, scale, root = enclose(corners, np.arange(4), free=True).geometry()
    assert center == pytest.approx([5, 7])
    assert enclose(corners, np.arange(4), free=True).log_stretch() == pytest.approx(np.log(2))
    assert (root * scale).T @ (root * scale) == pytest.approx(2 * np.eye(2), abs=1e-9)
