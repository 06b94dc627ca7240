from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyRegressor

import polycover as pc
from polycover.methods.scenario import (
    CustomFamily,
    EllipsoidUnion,
    ScenarioRelaxation,
    ScenarioRemoval,
)
from polycover.regions.product import split_steps
from tests.samples import coverage_band, skewed

CONVEX = ("ellipsoid", "diagonal-ellipsoid", "scaled-ellipsoid", "box", "zonotope")
EVERY = {
    **{
        f"{kind.name} {family} {free}": kind(family=family, free_center=free)
        for kind in (ScenarioRemoval, ScenarioRelaxation)
        for family in CONVEX
        for free in (False, True)
    },
    "union": ScenarioRelaxation(n_components=2),
    "union of boxes": ScenarioRelaxation(family="box", n_components=2),
    "radial": ScenarioRelaxation(family="radial-basis", n_components=3),
    "steps": ScenarioRemoval(n_steps=2, free_center=True),
}
DIAMONDS = CustomFamily(
    score=lambda x, y, q: np.abs(y) @ q - 1,
    cost=lambda q: -np.log(q).sum(),
    start=[1, 1],
    convex=True,
)
RECTANGLES = CustomFamily(score=lambda x, y, q: np.abs(y) - q, cost=sum, start=[1, 1], convex=True)
BOTH = pytest.mark.parametrize("kind", [ScenarioRemoval, ScenarioRelaxation])


def lobes(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    centers = np.array([[-8.0, 0.0], [8.0, 0.0], [0.0, 12.0]])
    return centers[rng.integers(3, size=n_rows)] + rng.standard_normal((n_rows, 2))


def fanning_out(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"spread": rng.random(n_rows), "kind": rng.choice(["a", "b"], n_rows)})
    return X, rng.uniform(-1, 1, (n_rows, 2)) * (0.2 + X[["spread"]].to_numpy())


def around_zero(method, X, Y):
    zero = DummyRegressor(strategy="constant", constant=np.zeros(Y.shape[1]))
    model = pc.ConformalRegressor(zero, method, "residual")
    return model.fit_conformalize(X, Y, calibration_size=0.75)


@pytest.mark.parametrize("name", EVERY)
def test_every_family_covers_and_knows_its_geometry(name, tmp_path):
    calibration = pc.calibrate(skewed(500), EVERY[name], skewed(200, seed=1))
    region = calibration.region(0.9)
    assert coverage_band(0.9, 500, 5000)[0] < region.contains(skewed(5000, seed=2)).mean() < 0.985

    lower, upper = region.bounds()
    unit = (np.indices((180, 180)).reshape(2, -1).T - 14.5) / 150
    grid = lower + unit * (upper - lower)
    inside = grid[region.contains(grid)]
    assert region.volume() == pytest.approx(len(inside) * np.prod(upper - lower) / 150**2, rel=0.02)
    assert ((lower <= inside) & (inside <= upper)).all()
    costs = inside @ [1, -2]
    assert costs.max() <= region.worst_case([1, -2]) <= costs.max() + 0.1 * np.ptp(costs)
    loops = [loop.T for loop in region.outline()]
    area = abs(sum(x @ np.roll(y, 1) - y @ np.roll(x, 1) for x, y in loops)) / 2
    assert area == pytest.approx(region.volume(), rel=0.02)

    pc.save(calibration, tmp_path / "saved.pcv")
    assert np.array_equal(pc.load(tmp_path / "saved.pcv").region(0.9).bounds(), (lower, upper))


@pytest.mark.parametrize("name", [name for name in EVERY if "False" not in name])
def test_every_family_takes_ties_mixed_units_and_a_constant_target(name):
    scores = np.column_stack([np.round(skewed(2600)) * [1e-6, 1e6], np.full(2600, 0.1)])
    method = replace(EVERY[name], n_steps=3) if name == "steps" else EVERY[name]
    region = pc.calibrate(scores[:400], method, scores[400:600]).region(0.85)
    inside, (lower, upper) = region.contains(scores[600:]), region.bounds()
    assert coverage_band(0.85, 400, 2000)[0] < inside.mean() < 0.999
    assert ((lower <= scores[600:]) & (scores[600:] <= upper))[inside].all()
    assert region.log_volume() < np.inf


def test_a_saved_model_solves_nothing_again(tmp_path, monkeypatch):
    model = around_zero("scenario-removal", *fanning_out(400))
    pc.save(model, tmp_path / "saved.pcv")
    monkeypatch.setattr(ScenarioRemoval, "decide", None)
    assert len(pc.load(tmp_path / "saved.pcv").predict_region(fanning_out(5)[0])) == 5


@pytest.mark.parametrize(
    "method",
    [
        EllipsoidUnion(),
        ScenarioRelaxation(n_components=3),
        ScenarioRelaxation(family="box", n_components=3),
        ScenarioRelaxation(family="radial-basis", n_components=3),
    ],
    ids=["split", "ellipsoids", "boxes", "radial"],
)
def test_separate_lobes_get_separate_sets(method):
    region = pc.calibrate(lobes(2000), method).region(0.9)
    coverage = region.contains(lobes(10_000, seed=1)).mean()
    assert 0.88 < coverage < 0.96
    assert region.volume() < 1.2 * 3 * np.pi * -2 * np.log(1 - coverage)  # three best discs
    assert len(region.outline()) == 3


@pytest.mark.parametrize("flaw", ["a lone pair", "a repeated point", "a line", "two values"])
def test_degenerate_clusters_do_not_blow_up_the_split_union(flaw):
    rng, scores = np.random.default_rng(0), lobes(3000)
    if flaw == "a lone pair":
        scores[:2] = [[45, 40], [45.1, 40]]
    elif flaw == "two values":
        scores = rng.integers(2, size=(3000, 1)) * np.ones(2)
    else:
        scores[scores[:, 1] > 6, int(flaw == "a line") :] = 12
    region = pc.calibrate(scores[300:1000], "ellipsoid-union", scores[:300]).region(0.9)
    assert region.contains(scores[1000:]).mean() > coverage_band(0.9, 700, 2000)[0]
    assert region.volume() < 100


@BOTH
@pytest.mark.parametrize("free", [False, True])
def test_a_linear_box_widens_with_its_feature(kind, free, tmp_path):
    method = kind(family="linear-box", features=["spread"], free_center=free)
    model, (X, Y) = around_zero(method, *fanning_out(1000)), fanning_out(4000, seed=1)
    pc.save(model, tmp_path / "saved.pcv")
    region = pc.load(tmp_path / "saved.pcv").predict_region(X)
    assert coverage_band(0.9, 750, 4000)[0] < region.contains(Y).mean() < 0.97
    assert region.bounds()[1][:, 0] == pytest.approx(0.96 * (0.2 + X["spread"]), abs=0.08)
    assert np.array_equal(region[7].bounds(), model.predict_region(X[7:8]).bounds())


def test_a_linear_box_takes_text_and_gaps():
    X, Y = fanning_out(3000)
    X.loc[::9, "spread"] = np.nan
    model = around_zero(ScenarioRemoval(family="linear-box"), X[:600], Y[:600])
    assert 0.87 < model.predict_region(X[600:]).contains(Y[600:]).mean() < 0.97
    with pytest.raises(pc.InputError, match="no columns 'age'"):
        around_zero(ScenarioRemoval(family="linear-box", features=["age"]), X, Y)
    with pytest.raises(pc.InputError, match="needs features"):
        pc.calibrate(Y, ScenarioRemoval(family="linear-box"))


@BOTH
@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e3])
def test_a_users_ellipsoid_is_the_built_in_one(kind, unit):
    family = CustomFamily(
        score=lambda x, y, q: (y @ q[:2]) ** 2 + (y[:, 1] * q[2]) ** 2 - 1,
        cost=lambda q: -2 * np.log(q[0] * q[2]),
        start=np.array([1.0, 0.0, 1.0]) / unit,
        convex=True,
    )
    options = {"penalties": [0.05, 0.1, 1.0]} if kind is ScenarioRelaxation else {}
    own, built_in = (
        pc.calibrate(unit * skewed(300), kind(family=chosen, **options)).region(0.85)
        for chosen in (family, "ellipsoid")
    )
    queries = unit * skewed(3000, seed=1)
    assert np.array_equal(own.contains(queries), built_in.contains(queries))
    assert own.log_volume() == pytest.approx(built_in.log_volume(), abs=0.02)
    assert own.guarantee.kind == built_in.guarantee.kind
    assert "convex" in own.guarantee.assumption


@pytest.mark.parametrize("family", [DIAMONDS, RECTANGLES], ids=["diamonds", "rectangles"])
@pytest.mark.parametrize("direction", [[1, -1], [1, 0]], ids=str)
def test_a_users_family_discards_a_wild_row_like_a_distant_one(family, direction):
    scores, queries, decisions = skewed(100), skewed(2000, seed=1), []
    for size in (1e3, 1e12):
        scores[7] = size * np.array(direction)
        region = pc.calibrate(scores, ScenarioRemoval(family=family)).region(0.8)
        decisions.append(region.contains(queries))
    assert np.mean(decisions[0] != decisions[1]) < 0.02


def test_only_true_vouches_for_convexity():
    with pytest.raises(pc.InputError, match="convex"):
        replace(DIAMONDS, convex="no")


@BOTH
def test_a_users_family_sees_the_features(kind):
    def half_width(x, q):
        return q[0] + q[1] * x

    family = CustomFamily(
        score=lambda x, y, q: np.abs(y) - half_width(x, q),
        cost=lambda q: q[0] + q[1] / 2,
        start=[1.0, 0.0],
        convex=True,
        bounds=lambda x, q: (-half_width(x, q), half_width(x, q)),
    )
    X, Y = fanning_out(3000)
    X = X[["spread"]]
    region = around_zero(kind(family=family), X[:600], Y[:600]).predict_region(X[600:])
    inside, (lower, upper) = region.contains(Y[600:]), region.bounds()
    assert 0.86 < inside.mean() < 0.98
    assert np.array_equal(inside, ((lower <= Y[600:]) & (Y[600:] <= upper)).all(axis=1))
    assert region[:2].volume() == pytest.approx((upper - lower)[:2].prod(axis=1), rel=0.02)
    assert list(region[0].contains([[0, 0], [5, 5]])) == [True, False]


def test_a_users_family_that_is_not_convex_is_heuristic():
    ring = CustomFamily(
        score=lambda x, y, q: (np.linalg.norm(y, axis=1) - q[0]) ** 2 - q[1] ** 2,
        cost=lambda q: q[1] ** 2,
        start=[1.0, 1.0],
    )
    scores = skewed(3000) / np.linalg.norm(skewed(3000), axis=1)[:, None] * 5 + lobes(3000) % 1
    region = pc.calibrate(scores[:400], ScenarioRelaxation(family=ring)).region(0.9)
    assert region.guarantee.kind == "heuristic"
    assert 0.9 < region.contains(scores[400:]).mean() < 0.98
    assert not region.contains([[0, 0]])[0]
    with pytest.raises(pc.InputError, match="convex=True"):
        ScenarioRemoval(family=ring)


@pytest.mark.parametrize(
    ("score", "cost", "error", "words"),
    [
        (lambda x, y, q: y[:, 0] - q[0], lambda q: -q[0], pc.SolverError, "have a minimum"),
        (lambda x, y, q: y[:, 0] * np.nan, sum, pc.SolverError, "not finite"),
        (lambda x, y, q: y.max() - q[0], sum, pc.InputError, "one value"),
    ],
)
def test_a_broken_family_is_explained(score, cost, error, words):
    family = CustomFamily(score=score, cost=cost, start=[1.0], convex=True)
    with pytest.raises(error, match=words):
        pc.calibrate(skewed(50), ScenarioRemoval(family=family)).region(0.9)


@BOTH
def test_a_trajectory_is_inside_when_every_step_is(kind):
    paths = pc.datasets.make_vehicle(5000, horizon=30)
    X, Y = paths.observed, (paths.future - paths.predicted)[:, [0, 14, 29]].reshape(5000, 6)
    model = around_zero(kind(n_steps=3, free_center=True), X[:2000], Y[:2000])
    region, truth = model.predict_region(X[2000:]), np.hsplit(Y[2000:], 3)
    steps = split_steps(region)
    each = [step.contains(position) for step, position in zip(steps, truth, strict=True)]
    assert np.array_equal(np.all(each, axis=0), region.contains(Y[2000:]))
    assert 0.89 < region.contains(Y[2000:]).mean() < 0.98
    assert sum(step.log_volume() for step in steps) == pytest.approx(region.log_volume())
    assert steps[2][0].outline()[0].shape[1] == 2


def test_steps_must_fit_the_targets():
    with pytest.raises(pc.InputError, match="into 2 equal steps"):
        pc.calibrate(skewed(100, 3), ScenarioRemoval(n_steps=2))
    with pytest.raises(pc.InputError, match="n_steps"):
        split_steps(pc.calibrate(skewed(100), "scenario-removal").region())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"family": "elipsoid"}, "Did you mean 'ellipsoid'"),
        ({"features": [0]}, "only to family='linear-box'"),
        ({"family": "linear-box", "features": "age"}, "a list"),
        ({"family": "linear-box", "n_components": 2}, "ignores X"),
        ({"family": "linear-box", "features": [0.5]}, "names or positions"),
        ({"family": "linear-box", "n_steps": 2}, "ignores X"),
        ({"family": DIAMONDS, "n_components": 1}, "ignores X"),
        ({"family": DIAMONDS, "free_center": False}, "only to a built-in family"),
        ({"family": "radial-basis", "free_center": False}, "always free"),
        ({"n_components": 2, "free_center": False}, "always free"),
        ({"n_generators": 4}, "only to family='zonotope'"),
        ({"penalties": None}, "lattice"),
        ({"n_steps": 0}, "whole number"),
        ({"beta": None}, "between 0 and 1"),
        ({"penalties": [0.1, -1]}, "positive"),
        ({"penalties": "grid"}, "lattice"),
    ],
)
def test_bad_options_are_explained(options, words):
    with pytest.raises(pc.InputError, match=words):
        ScenarioRelaxation(**options)
