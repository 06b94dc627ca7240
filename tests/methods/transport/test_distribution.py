"""The answers that carry the guarantee."""

import math
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from crepes import ConformalPredictiveSystem
from scipy import stats
from scipy.optimize import linear_sum_assignment

import polycover as pc
from polycover.regions.chart import AffineChart
from tests.samples import Linear, quietly, regression, skewed


def scores_of(kind, n_rows, n_dims, seed=0):
    scores = skewed(n_rows, n_dims, seed)
    return scores if kind == "skewed" else np.round(scores / 3)


def predicted(n_new=300, n_targets=2, n_rows=200, **options):
    X, Y = regression(n_rows + n_new, n_targets)
    options = {"method": "exact-ot", "conformity_score": "residual", **options}
    model = pc.ConformalRegressor(Linear(n_targets), prefit=True, **options)
    return model.conformalize(X[:n_rows], Y[:n_rows]), X[n_rows:], Y[n_rows:]


def left_out_in_turn(points):
    """Each point with the distribution of the others: every exchangeable order at once."""
    for index, point in enumerate(points):
        yield point, pc.calibrate(np.delete(points, index, axis=0)).distribution()


@pytest.mark.parametrize("kind", ["skewed", "tied"])
@pytest.mark.parametrize("n_dims", [1, 2, 5])
@pytest.mark.parametrize("n_rows", [5, 12, 59])
def test_the_transform_is_uniform_in_radius_and_direction(kind, n_dims, n_rows):
    rng, repeats = np.random.default_rng(0), 6000 // (n_rows + 1)
    with quietly():
        laws = list(left_out_in_turn(scores_of(kind, n_rows + 1, n_dims)))
    draws = np.vstack(
        [law.transform(np.tile(z, (repeats, 1)), random_state=rng) for z, law in laws]
    )
    radii = np.linalg.norm(draws, axis=1)
    assert stats.kstest(radii, "uniform").pvalue > 1e-3
    if n_dims == 1:
        assert stats.kstest(draws[:, 0], stats.uniform(-1, 2).cdf).pvalue > 1e-3
        return
    coordinate = stats.beta((n_dims - 1) / 2, (n_dims - 1) / 2, loc=-1, scale=2)
    for axis in stats.ortho_group.rvs(n_dims, random_state=1):
        for part in (radii < 0.5, radii >= 0.5):  # so the direction is independent of the radius
            assert stats.kstest((draws @ axis / radii)[part], coordinate.cdf).pvalue > 1e-3


@pytest.mark.parametrize("grid", ["sectors", "shells"])
@pytest.mark.parametrize("n_dims", [2, 3])
def test_tied_scores_fill_every_cell_equally(grid, n_dims):
    points, uniforms = scores_of("tied", 14, n_dims), (np.arange(840) + 0.5) / 840
    method, counts = pc.methods.ExactOT(grid=grid, n_directions=5), np.zeros(14)
    for index, point in enumerate(points):
        rule = pc.calibrate(np.delete(points, index, axis=0), method)._rule
        counts += np.bincount(rule.cells_of(np.tile(point, (840, 1)), uniforms), minlength=14)
    assert (counts == 840).all()


def test_the_transform_is_uniform_over_fresh_calibrations():
    radii = [
        np.linalg.norm(
            pc.calibrate(points[1:]).distribution().transform(points[0], random_state=seed)
        )
        for seed, points in enumerate(skewed(200 * 21).reshape(200, 21, 2))
    ]
    assert stats.kstest(radii, "uniform").pvalue > 0.01


@pytest.mark.parametrize("kind", ["skewed", "tied"])
@pytest.mark.parametrize("n_rows", [5, 40])
def test_on_the_line_it_is_the_predictive_system_of_crepes(kind, n_rows):
    scores, y = scores_of(kind, n_rows, 1)[:, 0], scores_of(kind, 500, 1, seed=1)[:, 0]
    law, peer = pc.calibrate(scores).distribution(), ConformalPredictiveSystem().fit(scores)
    top = peer.predict_p(np.zeros(len(y)), y, smoothing=False)
    assert np.array_equal(law.cdf(y), top)
    smoothed = peer.predict_p(np.zeros(len(y)), y, smoothing=True, seed=0)
    bottom = (scores < y[:, None]).sum(axis=1) / (n_rows + 1)
    ours = (
        law.cdf(y, randomized=True, random_state=0),
        (law.transform(y, random_state=0)[:, 0] + 1) / 2,
    )
    for values in (smoothed, *ours):
        within_step = (values - bottom) / (top - bottom)
        assert 0 <= within_step.min() <= within_step.max() <= 1
        assert stats.kstest(within_step, "uniform").pvalue > 1e-3


def test_quantiles_on_the_line_lie_between_those_of_crepes():
    scores = skewed(60, 1)[:, 0]
    percents = [10, 50, 75, 90]
    peer = ConformalPredictiveSystem().fit(scores)
    ends = peer.predict_percentiles(
        np.zeros(1), lower_percentiles=percents, higher_percentiles=percents
    )
    lower, upper = ends.reshape(2, -1)
    ours = pc.calibrate(scores).distribution().quantile(np.divide(percents, 100))[:, 0]
    assert ((lower <= ours) & (ours <= upper)).all()


@pytest.mark.parametrize("sign", [1, -1])
def test_the_cdf_rises_whichever_way_the_score_runs(sign):
    score = pc.scores.Custom(lambda X, Y, p: sign * (Y - p), inverse=lambda X, z, p: p + sign * z)
    (model, X, Y), plain = predicted(n_targets=1, conformity_score=score), predicted(n_targets=1)[0]
    assert np.array_equal(*(m.predict_distribution(X).cdf(Y) for m in (model, plain)))


@pytest.mark.parametrize("kind", ["skewed", "tied"])
@pytest.mark.parametrize("n_dims", [1, 2, 5])
def test_the_map_to_cell_means_is_cyclically_monotone(kind, n_dims):
    queries = scores_of(kind, 300, n_dims, seed=1)
    rank = pc.calibrate(scores_of(kind, 80, n_dims)).distribution().rank(queries)
    gains = queries @ rank.vector.T
    # No cycle gains anything exactly when the identity is a best assignment.
    best = gains[linear_sum_assignment(gains, maximize=True)].sum()
    assert np.trace(gains) == pytest.approx(best, rel=1e-10)
    assert rank.radius[:, None] * rank.direction == pytest.approx(rank.vector)


def test_regions_are_those_of_the_estimator_and_of_the_ranks():
    model, X, Y = predicted()
    law, n_cells = model.predict_distribution(X), 141
    for level in (None, 0.5):
        assert np.array_equal(
            law.region(level).contains(Y), model.predict_region(X, level).contains(Y)
        )
    assert np.array_equal(law.region().contains(Y), law.rank(Y).cell < math.ceil(0.9 * n_cells))


@pytest.mark.parametrize("kind", ["skewed", "tied"])
@pytest.mark.parametrize("n_dims", [1, 2, 5])
def test_randomized_regions_cover_exactly(kind, n_dims):
    points, X = scores_of(kind, 8, n_dims), np.zeros((2000, 3))
    inside = []
    for index, point in enumerate(points):
        with quietly():
            rule = pc.calibrate(np.delete(points, index, axis=0))._rule
            law = rule.distribution(AffineChart(Linear(n_dims).predict(X)), None)
            inside.append(law.region(0.55, randomized=True, random_state=index).contains(point))
    assert np.mean(inside) == pytest.approx(0.55, abs=0.012)  # whole cells give 0.5 or 0.625


def test_randomized_regions_are_nested_and_know_their_geometry():
    model, X, Y = predicted()
    law = model.predict_distribution(X)
    regions = [law.region(c, randomized=True, random_state=3) for c in (0.002, 0.5, 0.501, 0.8)]
    for smaller, larger in pairwise(regions):
        assert (smaller.contains(Y) <= larger.contains(Y)).all()
        assert (smaller.volume() <= larger.volume()).all()
    region, either = regions[-1], [law.region(count / 141) for count in (112, 113)]
    keeps_last = region.volume() == either[1].volume()
    assert keeps_last.mean() == pytest.approx(0.8 * 141 - 112, abs=0.08)
    assert np.array_equal(region.p_value(Y) > 0.2, region.contains(Y))
    for answer in (lambda r: r.bounds()[1][:, 0], lambda r: r.worst_case([1, 2]), pc.Region.volume):
        assert np.array_equal(answer(region), np.where(keeps_last, *map(answer, either[::-1])))
    for row in (keeps_last.argmin(), keeps_last.argmax()):
        whole = either[int(keeps_last[row])][row]
        assert np.array_equal(region[row].outline()[0], whole.outline()[0])


def test_half_spaces_describe_the_region_of_a_row():
    rng = np.random.default_rng(0)
    rule = pc.calibrate(skewed(80), shape_scores=skewed(50, seed=1))._rule
    root = np.triu(rng.uniform(0.5, 2, (3, 2, 2)))
    law = rule.distribution(AffineChart(*rng.uniform(1, 3, (3, 3, 2)), root), None)
    outcomes = law[1].sample(500, random_state=0)[0]
    inside = np.array([(outcomes @ A.T <= b).all(axis=1) for A, b in law[1].halfspaces(0.8)])
    assert len(inside) == 65
    assert np.array_equal(inside.sum(axis=0), law[1].region(0.8).contains(outcomes))
    with pytest.raises(pc.InputError, match=r"law\[i\]"):
        law.halfspaces()


def test_a_seed_repeats_draws_and_no_seed_does_not():
    model, X, Y = predicted()
    law = model.predict_distribution(X)
    assert np.array_equal(law.transform(Y, random_state=0), law.transform(Y, random_state=0))
    assert np.array_equal(law.sample(3, random_state=0), law.sample(3, random_state=0))
    assert not np.array_equal(law.transform(Y), law.transform(Y))


def test_names_align_and_a_model_file_gives_the_same_distribution(tmp_path):
    scores = pd.DataFrame(skewed(60), columns=["a", "b"])
    calibration = pc.calibrate(scores)
    pc.save(calibration, tmp_path / "scores.pcv")
    law, loaded = calibration.distribution(), pc.load(tmp_path / "scores.pcv").distribution()
    assert np.array_equal(
        law.transform(scores, random_state=0), loaded.transform(scores[["b", "a"]], random_state=0)
    )
    assert np.array_equal(law.sample(9, random_state=0), loaded.sample(9, random_state=0))
    assert law.mass_error == 0


def test_what_has_no_distribution_is_refused():
    for options, remedy in [
        ({"method": "ellipsoid"}, "exact-ot"),
        ({"conformity_score": lambda X, Y, prediction: Y - prediction}, "inverse"),
    ]:
        model, X, _ = predicted(**options)
        with pytest.raises(pc.InputError, match=remedy):
            model.predict_distribution(X)
    with pytest.raises(pc.InputError, match="single target"):
        pc.calibrate(skewed(40)).distribution().cdf([0, 0])
