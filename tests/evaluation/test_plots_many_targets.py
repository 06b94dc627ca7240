import numpy as np
import pandas as pd
import pytest
from matplotlib.path import Path

import polycover as pc
from polycover import plots
from polycover.core.guarantee import rank_guarantee
from polycover.evaluation.plots.loops import signed_area
from polycover.regions.box import Box
from polycover.regions.chart import AffineChart
from tests.evaluation.drawing import legend_of, new_axes, painted, svg_texts
from tests.samples import Linear, quietly, regression, skewed

PANELS = {(0, 0): [0, 1], (1, 0): [0, 2], (1, 1): [1, 2]}


def test_the_shadow_of_an_ellipsoid_is_the_ellipse_of_the_closed_form():
    ball = pc.calibrate(skewed(99, 3), "ball").region()
    radius = (ball.volume() * 3 / 4 / np.pi) ** (1 / 3)
    root, scale = np.array([[1, 2, -1], [0, 1, 0.5], [0, 0, 0.3]]), np.array([1e-6, 1, 1e6])
    chart = AffineChart(scale[None] * 50, None, scale[None], root[None])
    axes = plots.pairs(
        pc.Region(ball._region._shape, chart, ball.guarantee), ax=new_axes(2, 2), label="e"
    )
    spread = (root * scale).T @ (root * scale)
    for panel, pair in PANELS.items():
        area = np.pi * radius**2 * np.sqrt(np.linalg.det(spread[np.ix_(pair, pair)]))
        assert signed_area(axes[panel].patches[0].get_path().vertices) == pytest.approx(area, 1e-3)
    assert legend_of(axes[0, 1]) == ["e"]


def test_the_shadow_of_a_union_keeps_the_gap_between_its_parts():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(600, 3)) + rng.choice([-9, 9], size=(600, 1))
    region = pc.calibrate(scores, "ellipsoid-union").region()
    points, is_painted = painted(plots.pairs(region, ax=new_axes(2, 2))[0, 0])
    depths = np.linspace(-14, 14, 150)
    reached = [region.contains(np.column_stack([points, np.full(3000, z)])) for z in depths]
    assert np.mean(is_painted == np.any(reached, axis=0)) > 0.97


@pytest.mark.parametrize("method", ["density", "exact-ot"])
def test_other_regions_get_a_bound_that_holds_them_and_is_called_one(method):
    region = pc.calibrate(skewed(200, 3), method).region()
    axes = plots.pairs(region, ax=new_axes(2, 2, sharex="col"))
    assert legend_of(axes[0, 1]) == ["outer bound", "points of the region"]
    inside = (trials := skewed(3000, 3, seed=1))[region.contains(trials)]
    for panel, pair in PANELS.items():
        bound = Path(axes[panel].patches[0].get_path().vertices)
        assert bound.contains_points(inside[:, pair]).all()
    first, _, last = (axes[panel].collections[0].get_offsets() for panel in PANELS)
    assert region.contains(np.column_stack([first, last[:, 1]])).all()


def test_only_shadows_with_an_open_side_are_called_unbounded():
    box = Box(-np.ones((1, 3)), np.array([[1, 1, np.inf]]))
    region = pc.Region(box, AffineChart(np.zeros((1, 3))), rank_guarantee(0.9))
    axes = plots.pairs(region, ax=new_axes(2, 2))
    labels = [axes[panel].patches[0].get_label() for panel in PANELS]
    assert labels == ["", "unbounded, cut off here", "unbounded, cut off here"]


def test_targets_are_picked_by_name_or_position():
    scores = pd.DataFrame(skewed(99, 4) * [1, 10, 100, 1000], columns=["a", "_b", "$c$", "d"])
    region = pc.calibrate(scores, "bonferroni").region()
    ax = plots.pairs(region, ax=new_axes(), targets=["$c$", 1])[0, 0]
    assert {"$c$", "_b"} <= set(svg_texts(ax.figure))
    np.testing.assert_allclose(ax.dataLim.get_points(), np.array(region.bounds())[:, [2, 1]])


def test_long_names_wrap_within_their_panel():
    name = "Heating load in $ for each square metre in $"
    region = pc.calibrate(pd.DataFrame(skewed(30, 4), columns=[name, *"bcd"]), "max").region()
    ax = plots.pairs(region, ax=new_axes(3, 3))[2, 0]
    assert name in " ".join(svg_texts(ax.figure))
    assert ax.xaxis.label.get_window_extent().width < 1.2 * ax.bbox.width


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "1 to 12"),
        ({"targets": [0]}, "plots.intervals"),
        ({"targets": [0, 0]}, "different"),
        ({"targets": [0, 13]}, "0 to 12"),
        ({"targets": ["column 0", "colum 1"]}, "column 1"),
        ({"targets": [0, 1, 2]}, "2 by 2 axes"),
    ],
)
def test_a_bad_choice_of_targets_is_explained(options, message):
    with pytest.raises(pc.InputError, match=message):
        plots.pairs(pc.calibrate(skewed(30, 13), "ball").region(), ax=new_axes(), **options)


@pytest.fixture(scope="module")
def model():
    X, y = regression(200)
    return pc.ConformalRegressor(Linear(), "max", "residual", prefit=True).conformalize(X, y)


def test_intervals_run_between_the_bounds_and_cross_out_misses(model):
    X, y = regression(60, seed=1)
    y[:5, 0] = np.nan
    region = model.predict_region(X, 0.5)
    lower, upper = region.bounds()
    for target, ax in enumerate(plots.intervals(region, ax=new_axes(2), Y=y)):
        bars, dots, crosses = ax.collections
        ends = np.array(bars.get_segments())[..., 1]
        np.testing.assert_array_equal(ends.T, [lower[:, target], upper[:, target]])
        missed = ((y < lower) | (y > upper))[:, target]
        np.testing.assert_array_equal(crosses.get_offsets()[:, 0], np.flatnonzero(missed))
        assert len(dots.get_offsets()) == np.isfinite(y[:, target]).sum() - missed.sum()


def test_unbounded_intervals_end_in_arrows(model):
    with quietly():
        region = model.predict_region(regression(4)[0], 0.9999)
    ax = plots.intervals(region, ax=new_axes(2))[0]
    assert legend_of(ax) == ["bounds", "prediction", "unbounded"]
    assert [line.get_marker() for line in ax.lines] == ["_", "^", "v"]
