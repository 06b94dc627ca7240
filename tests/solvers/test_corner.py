import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.special import ndtri
from scipy.stats import rankdata

from polycover.solvers.box_sides import refine_sides
from polycover.solvers.corner import SampleCopula, cheapest_corner
from tests.methods.copula import known


def linear(slopes):
    return lambda corner: (slopes @ corner, slopes)


@given(st.lists(st.floats(0, 3), min_size=4, max_size=4), st.floats(0.05, 1))
def test_the_smoothed_share_matches_a_dense_sum(corner, width):
    draws = known.latent(500)
    scores = ndtri((rankdata(draws, axis=0) - 0.5) / 500)

    def dense(corner):
        t = np.clip((corner - scores) / (2 * width) + 0.5, 0, 1)
        return (3 * t**2 - 2 * t**3).prod(axis=1).mean()

    share, gradient = SampleCopula.of(draws).smoothed(np.array(corner), width)
    assert share == pytest.approx(dense(np.array(corner)))
    assert gradient == pytest.approx(approx_fprime(corner, dense), abs=1e-5)


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_the_corner_matches_quadrature(level):
    copula = SampleCopula.of(known.latent(60_000))
    found = ndtri(cheapest_corner(copula, linear(known.SPREADS), level, 0.9999))
    best = known.best_corner(lambda corner: known.SPREADS @ corner, level)
    assert found == pytest.approx(best, abs=0.05)
    assert known.cdf(found) == pytest.approx(level, abs=0.004)


@given(st.lists(st.floats(0.01, 100), min_size=4, max_size=4), st.floats(0.2, 0.95))
def test_the_corner_keeps_its_bounds_and_its_level(slopes, level):
    draws, highest = known.latent(2000), 1 - (1 - level) / 6
    corner = cheapest_corner(SampleCopula.of(draws), linear(np.array(slopes)), level, highest)
    below = (rankdata(draws, axis=0) - 0.5) / 2000 <= corner
    assert ((level <= corner) & (corner <= highest)).all()
    assert below.all(axis=1).mean() == pytest.approx(level, abs=0.004)


def test_a_level_beyond_the_sample_gets_bonferroni():
    corner = cheapest_corner(SampleCopula.of(known.latent(100)), linear(np.ones(4)), 0.99, 0.9999)
    assert corner == pytest.approx([0.9975] * 4)


def test_refined_sides_recover_from_a_poor_start():
    best = np.exp(known.SPREADS * known.best_corner(lambda corner: known.SPREADS @ corner))
    start = np.array([1.0, 5, 2, 9])
    below, above = refine_sides(known.scores(10_000), start, 0.9, np.ones(4), symmetric=True)
    assert np.array_equal(below, above)
    assert above / above.mean() == pytest.approx(best / best.mean(), rel=0.03)
