import numpy as np
import pytest
from scipy import stats

import polycover as pc
from polycover import plots
from polycover.shift.wasserstein.front import ParetoFront
from tests.evaluation.drawing import legend_of, new_axes
from tests.samples import Linear, regression, skewed

LEVELS = np.array([0.5, 0.7, 0.9])


def band_of(ax):
    corners = ax.collections[0].get_paths()[0].vertices
    return np.array([np.unique(corners[corners[:, 0] == level, 1]) for level in LEVELS]).T


def test_the_curve_is_coverage_minus_level():
    (X, y), (X_new, y_new) = regression(200), regression(300, seed=1)
    model = pc.ConformalRegressor(Linear(), "ball", "residual", prefit=True).conformalize(X, y)
    regions = [model.predict_region(X_new, level) for level in LEVELS]
    ax = plots.coverage(regions[::-1], y_new, ax=new_axes(), label="ball")
    covered = [region.contains(y_new).mean() for region in regions]
    np.testing.assert_allclose(ax.lines[-1].get_data(), [LEVELS, covered - LEVELS])
    plots.coverage(regions, y_new, ax=ax, label="again")
    assert legend_of(ax) == ["95% band", "ball", "again"]


def test_the_band_holds_95_percent_of_simulated_calibrations():
    calibration = pc.calibrate(skewed(99), "ball")
    ax = plots.coverage(
        [calibration.region(c) for c in LEVELS], skewed(1000, seed=1), ax=new_axes()
    )
    rng = np.random.default_rng(0)
    thresholds = np.sort(rng.random((5000, 99)), axis=1)[:, [49, 69, 89]]
    gaps = rng.binomial(1000, thresholds) / 1000 - LEVELS
    low, high = band_of(ax)
    assert (gaps < low).mean(axis=0) == pytest.approx([0.025] * 3, abs=0.008)
    assert (gaps > high).mean(axis=0) == pytest.approx([0.025] * 3, abs=0.008)


def test_a_band_that_leaves_out_the_calibration_rows_says_so():
    calibration, new = pc.calibrate(skewed(99), "exact-ot"), skewed(500, seed=1)
    regions = [calibration.region(level) for level in LEVELS]
    narrow = plots.coverage(regions, new, ax=new_axes())
    wide = plots.coverage(regions, new, ax=new_axes(), n_calibration_rows=99)
    assert "test rows only" in legend_of(narrow)[0]
    np.testing.assert_allclose(
        band_of(narrow) + LEVELS, np.divide(stats.binom.interval(0.95, 500, LEVELS), 500)
    )
    assert (np.abs(band_of(wide)) > np.abs(band_of(narrow))).all()


def strays(ax):
    band, *bars = ax.patches
    heights = np.array([bar.get_height() for bar in bars])
    assert heights.mean() == pytest.approx(1)
    return np.sum((heights < band.get_y()) | (heights > band.get_y() + band.get_height()))


@pytest.mark.parametrize("n_dims", [1, 2, 3])
def test_ranks_stay_in_the_band_unless_the_outcomes_have_moved(n_dims):
    law, new = pc.calibrate(skewed(400, n_dims)).distribution(), skewed(1000, n_dims, seed=1)
    assert sum(map(strays, plots.ranks(law, new, ax=new_axes(1, 2)))) <= 3
    radius, direction = plots.ranks(law, new + 4, ax=new_axes(1, 2))
    assert strays(radius) >= 5
    assert strays(direction) >= 2


def test_the_front_joins_the_efficient_betas_and_rings_the_best():
    gaps, sizes = np.array([0.1, 0.12, 0.03, 0.02]), np.array([1, 1.2, 1.4, 2])
    front = ParetoFront(np.array([0, 1, 3, 9.0]), gaps, sizes, 1.7, best_beta=3)
    ax = plots.pareto_front(front, ax=new_axes())
    drawn = {line.get_label(): list(line.get_xdata()) for line in ax.lines}
    assert drawn == {
        "front": [1, 1.4, 2],
        "beaten on both": [1.2],
        "best β": [1.4],
        "worst-case calibration": [1.7, 1.7],
    }
    with pytest.raises(pc.InputError, match="pareto_front_"):
        plots.pareto_front(None)
