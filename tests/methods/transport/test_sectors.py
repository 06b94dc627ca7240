import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import linprog

from polycover.methods.transport.sectors import Sectors, _cut_sphere

LAYOUTS = [(1, 7, 2), (1, 8, 2), (2, 23, 5), (3, 45, 20), (5, 33, 7), (6, 130, 60)]


def sectors(n_dims, n_cells, n_directions):
    rotation = stats.ortho_group.rvs(n_dims, random_state=0) if n_dims > 1 else np.eye(1)
    return Sectors(n_cells, n_directions, rotation)


@given(st.integers(2, 8), st.integers(1, 200))
def test_patches_are_equal_and_disjoint(n_dims, count):
    lower, upper = np.moveaxis(_cut_sphere(n_dims, count), 2, 0)
    overlaps = np.minimum(upper, upper[:, None]) - np.maximum(lower, lower[:, None])
    assert np.allclose(np.maximum(overlaps, 0).prod(axis=2), np.eye(count) / count)


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_equally_weighted_cells_make_up_the_reference_law(layout):
    n_dims, n_cells, _ = layout
    rng = np.random.default_rng(0)
    draws = sectors(*layout).draw(rng.integers(n_cells, size=20_000), rng)
    rays = rng.normal(size=draws.shape)
    reference = rng.random((len(rays), 1)) * rays / np.linalg.norm(rays, axis=1, keepdims=True)
    assert stats.kstest(np.linalg.norm(draws, axis=1), "uniform").pvalue > 1e-3
    for axis in rng.normal(size=(4, n_dims)):
        assert stats.ks_2samp(draws @ axis, reference @ axis).pvalue > 1e-3


@pytest.mark.parametrize("layout", LAYOUTS, ids=str)
def test_means_are_those_of_the_draws(layout):
    cells, n_draws = sectors(*layout), 400
    draws = cells.draw(np.repeat(np.arange(cells.n_cells), n_draws), np.random.default_rng(0))
    draws = draws.reshape(cells.n_cells, n_draws, -1)
    errors = (draws.mean(axis=1) - cells.means) / (draws.std(axis=1) / np.sqrt(n_draws))
    assert np.abs(errors).max() < 4.5
    assert cells.means.sum(axis=0) == pytest.approx(0, abs=1e-10)


@given(st.integers(2, 16), st.integers(1, 120))
def test_a_shell_surrounds_the_origin(n_dims, spare):
    means = sectors(n_dims, n_dims + spare, n_dims + spare).means
    assert np.linalg.matrix_rank(means) == n_dims
    assert linprog(np.ones(len(means)), A_eq=means.T, b_eq=np.zeros(n_dims), bounds=(1, 2)).success
