"""Pictures of two targets are checked by their pixels, against `contains`."""

import subprocess
import sys
from dataclasses import dataclass

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from matplotlib.figure import Figure
from matplotlib.path import Path

import polycover as pc
from polycover import plots
from polycover.core.guarantee import rank_guarantee
from polycover.evaluation.plots.loops import oriented, signed_area
from polycover.regions.box import Box
from polycover.regions.chart import AffineChart
from tests.evaluation.drawing import legend_of, new_axes, painted, svg_texts
from tests.samples import Linear, quietly, regression, skewed


@dataclass(frozen=True, eq=False)
class RingAndIsland(Box):
    def contains(self, scores):
        radii = np.linalg.norm(scores, axis=1)
        return (radii <= 0.4) | ((radii >= 1) & (radii <= 2))

    def outline(self):
        return None


def region_of(shape):
    return pc.Region(shape, AffineChart(np.zeros((1, 2))), rank_guarantee(0.9))


def agreement(ax, region):
    points, is_painted = painted(ax)
    return np.mean(is_painted == region.contains(points))


@pytest.mark.parametrize("method", ["bonferroni", "ellipsoid", "density", "exact-ot"])
def test_what_is_painted_is_what_is_inside(method):
    region = pc.calibrate(skewed(400), method).region()
    assert agreement(plots.region(region, ax=new_axes()), region) > 0.98


def test_a_hole_stays_open_and_an_island_in_it_is_filled():
    region = region_of(RingAndIsland(np.full((1, 2), -2.0), np.full((1, 2), 2.0)))
    assert agreement(plots.region(region, ax=new_axes()), region) > 0.97


@given(st.permutations(range(4)), st.lists(st.booleans(), min_size=4, max_size=4))
def test_nested_loops_alternate_whatever_their_order_and_direction(depths, flips):
    square = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1.0]])
    loops = [(4 - d) * square[:: -1 if flip else 1] for d, flip in zip(depths, flips, strict=True)]
    assert [signed_area(loop) < 0 for loop in oriented(loops)] == [d % 2 == 1 for d in depths]


def test_a_row_is_drawn_around_its_own_prediction_with_its_outcomes_marked():
    X, y = regression(400)
    model = pc.ConformalRegressor(Linear(), "ellipsoid", "residual", prefit=True).conformalize(X, y)
    region = model.predict_region(X + 10)[7]
    outcomes = region.prediction + skewed(200, seed=1)
    assert agreement(plots.region(region, ax=new_axes()), region) > 0.98
    dots, crosses = plots.region(region, ax=new_axes(), Y=outcomes).collections
    np.testing.assert_array_equal(dots.get_offsets(), outcomes[region.contains(outcomes)])
    np.testing.assert_array_equal(crosses.get_offsets(), outcomes[~region.contains(outcomes)])


def test_an_unbounded_region_says_so_and_keeps_its_finite_side():
    half_plane = region_of(Box(np.full((1, 2), -np.inf), np.array([[1, np.inf]])))
    ax = plots.region(half_plane, ax=new_axes(), label="mine", Y=[[-5, -5], [5, 5]])
    assert legend_of(ax) == ["mine: unbounded, cut off here"]
    corners = ax.patches[0].get_path().get_extents()
    assert corners.x1 == pytest.approx(1, abs=1e-3)
    assert corners.x0 < -5


def test_the_whole_plane_and_the_empty_set_are_named_without_a_label():
    with quietly():
        whole = pc.calibrate(skewed(5), "ball").region()
    empty = region_of(Box(np.ones((1, 2)), -np.ones((1, 2))))
    ax = plots.region(empty, ax=plots.region(whole, ax=new_axes()))
    assert legend_of(ax) == ["unbounded, cut off here", "empty"]
    assert "empty" in svg_texts(ax.figure)


def test_a_score_without_an_inverse_is_not_called_unbounded():
    X, y = regression(200)
    model = pc.ConformalRegressor(Linear(), "ball", lambda X, Y, fit: Y - fit, prefit=True)
    ax = plots.region(model.conformalize(X, y).predict_region(X[:1]), ax=new_axes(), Y=y)
    assert legend_of(ax) == ["bounds unknown, cut off here"]


@pytest.mark.parametrize("parse_math", [True, False])
@pytest.mark.parametrize("name", ["_hidden", "from $1 to $2", r"$\nonsense{$", r"a\$b", "<b>&"])
def test_names_are_shown_as_written(name, parse_math):
    region = pc.calibrate(pd.DataFrame(skewed(50), columns=[name, "b"]), "ball").region()
    with mpl.rc_context({"text.parse_math": parse_math}):
        ax = plots.region(region, ax=new_axes(), label=name)
        ax.legend()
        assert svg_texts(ax.figure).count(name) == 2


def test_regions_on_one_axes_get_different_colours():
    ax = new_axes()
    for method in ("ball", "bonferroni", "ellipsoid"):
        assert plots.region(pc.calibrate(skewed(99), method).region(), ax=ax, label=method) is ax
    assert len({patch.get_edgecolor() for patch in ax.patches}) == 3


def test_lower_levels_lie_on_top():
    calibration = pc.calibrate(skewed(300), "ellipsoid")
    ax = plots.levels([calibration.region(level) for level in (0.9, 0.5, 0.7)], ax=new_axes())
    assert legend_of(ax) == ["50%", "70%", "90%"]
    from_top = sorted(ax.patches, key=lambda patch: -patch.get_zorder())
    areas = [signed_area(patch.get_path().vertices) for patch in from_top]
    assert areas == pytest.approx([calibration.region(c).volume() for c in (0.5, 0.7, 0.9)], 1e-3)


def test_each_cell_is_coloured_by_the_rank_of_the_outcomes_in_it():
    X, y = regression(120)
    model = pc.ConformalRegressor(Linear(), "exact-ot", "residual", prefit=True).conformalize(X, y)
    law = model.predict_distribution(X + 3)[0]
    ax = plots.cells(law, ax=new_axes())
    corners = np.array([ax.get_xlim(), ax.get_ylim()]).T
    points = np.random.default_rng(0).uniform(*corners, size=(500, 2))
    tiles = ax.collections[0]
    holds = np.array([Path(path.vertices).contains_points(points) for path in tiles.get_paths()])
    assert (holds.sum(axis=0) == 1).all()
    np.testing.assert_allclose(tiles.get_array()[holds.argmax(axis=0)], law.rank(points).radius)


def test_a_new_figure_is_made_only_if_needed_and_the_style_is_left_alone():
    region = pc.calibrate(skewed(50), "ball").region()
    plt.switch_backend("agg")
    style, figures = dict(mpl.rcParams), plt.get_fignums()
    plots.region(region, ax=Figure().subplots())
    assert plt.get_fignums() == figures
    figure = plots.region(region).figure
    assert plt.get_fignums() == [*figures, figure.number]
    plt.close(figure)
    assert dict(mpl.rcParams) == style


def test_importing_does_not_load_matplotlib():
    code = "import sys, polycover.plots, polycover.evaluation.comparison; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
    assert not {b"matplotlib", b"jinja2", b"torch"} & set(loaded.split())


def test_mistakes_name_the_remedy():
    X, y = regression(50)
    model = pc.ConformalRegressor(Linear(), "ball", "residual", prefit=True).conformalize(X, y)
    for draw, subject, remedy in [
        (plots.region, model.predict_region(X), r"region\[i\]"),
        (plots.region, model, "predict_region"),
        (plots.region, pc.calibrate(skewed(50, 3), "ball").region(), "plots.pairs"),
        (plots.region, pc.calibrate(skewed(50, 1), "ball").region(), "plots.intervals"),
        (plots.levels, [], "one region for each level"),
        (plots.cells, model.predict_region(X), "exact-ot"),
    ]:
        with pytest.raises(pc.InputError, match=remedy):
            draw(subject, ax=new_axes())
