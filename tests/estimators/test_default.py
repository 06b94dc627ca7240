"""The estimator with no options, and with a prefitted model, in the situations users meet."""

import datetime
import os
import pickle
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge

import polycover as pc
from polycover.models.default import DefaultModel
from polycover.models.features import FeatureEncoder
from tests.samples import Linear, coverage_band, regression, skewed

X = np.random.default_rng(0).uniform(-1, 1, (900, 3))
NOISE = 0.1 * np.exp(1.5 * X[:, 2:]) * skewed(900)
Y = Linear().predict(X) + NOISE
SEEN, NEW = slice(300), slice(300, None)


class InUnits(Linear):
    def __init__(self, scale=1.0, offset=0.0):
        super().__init__()
        self.scale, self.offset = scale, offset

    def predict(self, X):
        return super().predict(X) * self.scale + self.offset


def fitted(prefit, X=X[SEEN], Y=Y[SEEN], **units):
    estimator = InUnits(**units) if prefit else None
    return pc.ConformalRegressor(estimator, prefit=prefit).fit_conformalize(X, Y)


def answers(model, X=X[NEW], Y=Y[NEW]):
    region = model.predict_region(X)
    return np.column_stack([region.contains(Y), region.log_volume(), *region.bounds()])


@pytest.fixture(scope="module", params=[False, True], ids=["default", "prefit"])
def model(request):
    model = fitted(request.param)
    assert model.conformity_score_.name == "local"
    return model


@pytest.mark.parametrize(("scale", "offset"), [([1e-9, 1e9], 0.0), ([1.0, 1.0], 1e9)])
def test_units_and_offsets_change_no_decision(model, scale, offset):
    moved = Y * scale + offset
    found = answers(fitted(model.prefit, Y=moved[SEEN], scale=scale, offset=offset), Y=moved[NEW])
    assert np.mean(found[:, 0] != answers(model)[:, 0]) <= 0.02
    assert found[:, 1].mean() == pytest.approx(answers(model)[:, 1].mean(), abs=0.1)


def test_a_row_gets_the_very_same_region_alone_and_in_a_copy(model):
    together = answers(model)
    for row in range(4):
        alone = answers(model, X[NEW][[row]], Y[NEW][[row]])
        assert np.array_equal(alone[0, :2], together[row, :2])
    assert np.array_equal(answers(pickle.loads(pickle.dumps(model))), together)


def test_a_clone_equals_it_on_shuffled_columns_and_spares_global_state(model):
    state = np.random.get_state()[1:3]  # noqa: NPY002
    features = pd.DataFrame(X, columns=["p", "q", "r"], index=np.arange(len(X))[::-1])
    targets = pd.DataFrame(Y, columns=["a", "b"])
    twin = clone(model).fit_conformalize(features.iloc[SEEN], targets.iloc[SEEN])
    found = answers(twin, features.iloc[NEW, ::-1], targets.iloc[NEW, ::-1])
    assert found == pytest.approx(answers(model))
    np.testing.assert_equal(np.random.get_state()[1:3], state)  # noqa: NPY002


@pytest.mark.parametrize("column", [0, 3], ids=["feature", "target"])
def test_one_huge_outlier_in_training_rows_hardly_moves_the_default_model(column):
    table = np.hstack([X, Y])[SEEN]
    errors = []
    for value in (table[7, column], 1e12):
        table[7, column] = value
        predictions = DefaultModel.fit(table[:, :3], table[:, 3:], None, 0)[0].predict(X[NEW])
        errors.append(np.abs(predictions - Y[NEW]).mean())
    assert errors[1] < 1.1 * errors[0]


def test_more_targets_than_training_rows():
    features, targets = regression(600, n_targets=200)
    region = fitted(False, features[:120], targets[:120]).predict_region(features[120:])
    assert np.isfinite([*region.bounds()]).all()
    assert region.contains(targets[120:]).mean() >= coverage_band(0.9, 30, 480)[0]


def test_a_mixture_rounds_a_row_alike_alone_and_in_a_batch():
    method = pc.methods.Density(n_components=16)
    gauge = pc.calibrate(skewed(50), method, skewed(400, seed=1)).region()._region._shape.gauge
    scores = skewed(60, seed=2)
    assert np.array_equal(gauge.size(scores), [gauge.size(row[None])[0] for row in scores])


class RoundsByBatch:
    """As BLAS does, it gives a lone row another last bit."""

    def predict(self, X):
        return np.full((len(X), 2), np.nextafter(0.7, 0) if len(X) == 1 else 0.7)


@pytest.mark.parametrize("method", ["auto", "ball", "max", "ellipsoid", "density", "exact-ot"])
def test_ties_stay_inside_when_the_model_rounds_by_batch(method):
    counts = np.random.default_rng(0).poisson(0.7, (300, 2))
    model = pc.ConformalRegressor(RoundsByBatch(), method, "residual", prefit=True)
    inside = model.conformalize(X[SEEN], counts).predict_region(X[SEEN]).contains(counts)
    alone = model.predict_region(X[:1])
    assert np.array_equal(alone.contains(counts), inside)
    assert np.array_equal(alone.p_value(counts) > 0.1, inside)
    lower, upper = alone.bounds()
    assert ((lower <= counts) & (counts <= upper))[inside].all()


def test_auto_calibrates_on_every_row_when_labels_are_missing():
    scores = skewed(100)
    scores[::4, 0] = np.nan
    assert pc.calibrate(scores, "auto").n_rows == 100


def test_options_set_after_fitting():
    model = pc.ConformalRegressor(Ridge(), "ball", "residual", 0.99).fit(X[NEW], Y[NEW])
    model.set_params(confidence_level=0.8).conformalize(X[:20], Y[:20])  # and no warning
    assert model.predict_region(X).guarantee.confidence_level == 0.8
    model = pc.ConformalRegressor(Linear(), "ball", "residual", prefit=True).conformalize(X, Y)
    with pytest.raises(NotFittedError, match="Call fit"):
        model.set_params(prefit=False).conformalize(X, Y)


def test_numbered_columns_in_another_order_and_repeated_names_are_refused():
    features, targets = pd.DataFrame(X), pd.DataFrame(Y)
    model = pc.ConformalRegressor(Ridge(), "ball", "residual").fit_conformalize(features, targets)
    for call in (
        lambda: model.predict(features[[2, 0, 1]]),
        lambda: model.conformalize(features, targets[[1, 0]]),
        lambda: model.predict_region(features).contains(targets[[1, 0]]),
    ):
        with pytest.raises(pc.InputError, match="another order"):
            call()
    with pytest.raises(pc.InputError, match="Several columns are named 'a'"):
        model.fit_conformalize(features.set_axis(["a", "a", "b"], axis=1), targets)


def test_masked_values_are_missing():
    with pytest.raises(pc.InputError, match="1 missing"):
        pc.calibrate(np.ma.masked_equal(Y, Y[0, 0]), "ball")


def test_durations_are_numbers():
    frame = pl.DataFrame({"wait": [datetime.timedelta(seconds=2), None]})
    np.testing.assert_equal(FeatureEncoder.fit(frame).encode(frame), [[2e6], [np.nan]])


class ReadsCells:
    def predict(self, X):
        return Linear().predict(X["cell"].struct.unnest())


def test_nested_cells_reach_a_model_that_reads_them_and_are_otherwise_refused():
    frame = pl.DataFrame({"cell": pl.DataFrame(X).to_struct()})
    model = pc.ConformalRegressor(ReadsCells(), "ellipsoid", "local", prefit=True)
    region = model.conformalize(frame[SEEN], Y[SEEN]).predict_region(frame[NEW])
    assert region.contains(Y[NEW]).mean() >= coverage_band(0.9, 210, 600)[0]
    with pytest.raises(pc.InputError, match="'cell' of X holds several values"):
        pc.ConformalRegressor().fit(frame, Y)


def test_too_large_a_problem_is_refused_before_training():
    class NeverFitted(Ridge):
        def fit(self, X, y):
            raise AssertionError("The refusal should have come first.")

    targets = np.zeros((240_000, 8))
    model = pc.ConformalRegressor(NeverFitted(), "exact-ot")
    tracemalloc.start()
    with pytest.raises(pc.InputError, match="exact-ot"):
        model.fit_conformalize(targets, targets)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * targets.nbytes


def test_a_huge_sparse_x_is_not_made_dense():
    with pytest.raises(pc.InputError, match="too large to be made dense"):
        pc.ConformalRegressor().fit(sparse.csr_array((len(Y), 10**7)), Y)


IN_ANOTHER_PROCESS = """
import sys, numpy as np, polycover as pc
from polycover.solvers.assignment import heap
assert pc.__file__.startswith(sys.argv[1])
np.save("bounds.npy", pc.load("model.pcv").predict_region(np.load("X.npy")).bounds())
"""


def test_a_saved_default_loads_in_an_install_that_cannot_be_written(tmp_path):
    model = fitted(False)
    pc.save(model, tmp_path / "model.pcv")
    np.save(tmp_path / "X.npy", X)
    package = tmp_path / "site" / "polycover"
    shutil.copytree(Path(pc.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # Files where the cache folders would go: unlike permissions, these stop any user.
    for source in list(package.rglob("__init__.py")):
        source.with_name("__pycache__").touch()
    blocked = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], f"{tmp_path}/X.npy/no")
    subprocess.run(
        [sys.executable, "-c", IN_ANOTHER_PROCESS, str(package)],
        cwd=tmp_path,
        env=os.environ | blocked | {"PYTHONPATH": str(package.parent)},
        check=True,
    )
    assert np.array_equal(np.load(tmp_path / "bounds.npy"), model.predict_region(X).bounds())
