"""Models of other libraries, and polycover's own objects inside them."""

import sys
import zipfile
from functools import partial

import numpy as np
import pytest
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.ensemble import (
    GradientBoostingRegressor,
    HistGradientBoostingRegressor,
    VotingRegressor,
)
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import polycover as pc
from polycover.storage.models.codec import Decoder, Encoder
from tests.samples import regression

X, Y = regression(200)


def inner():
    return pc.ConformalRegressor(Ridge(), "ball", "residual")


def round_trip(value):
    encoder = Encoder()
    node = encoder.encode(value)
    return Decoder(encoder.objects, encoder.members, 1, ()).decode(node)


class Wrapper(TransformerMixin, BaseEstimator):
    def __init__(self, model=None):
        self.model = model

    def fit(self, X, y):
        self.model.fit(X, y)
        return self

    def transform(self, X):
        return self.model.predict(X).reshape(len(X), -1)


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(StandardScaler(), inner()),
        VotingRegressor([("ours", inner()), ("theirs", Ridge())]),
        GridSearchCV(make_pipeline(Ridge()), {"ridge": [inner()]}, cv=2),
        make_pipeline(Wrapper(inner()), Ridge()),
    ],
    ids=["pipeline", "ensemble", "search", "own class"],
)
def test_no_polycover_module_is_named_in_a_file(estimator, tmp_path):
    model = pc.ConformalRegressor(estimator, "ball", "residual").fit(X, Y[:, 0])
    pc.save(model, path := tmp_path / "model.pcv")
    with zipfile.ZipFile(path) as file:
        assert not any(b"polycover." in file.read(name) for name in file.namelist())
    loaded = pc.load(path, trusted=[f"{__name__}.Wrapper"])
    assert np.array_equal(loaded.predict(X), model.predict(X))


def holding_itself():
    model = Ridge()
    model.parent = model
    return model


def nested_class():
    class Local:
        pass

    return Local()


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (FunctionTransformer(partial(np.take, inner())), "a later polycover could not find"),
        (holding_itself(), "holds itself"),
        (nested_class(), "top level"),
    ],
)
def test_what_could_not_be_loaded_is_not_saved(part, message, tmp_path):
    with pytest.raises(pc.InputError, match=message):
        pc.save(pc.ConformalRegressor(part), tmp_path / "model.pcv")


@pytest.mark.parametrize(
    "estimator",
    [
        None,
        HistGradientBoostingRegressor(loss="quantile", quantile=0.3, max_iter=2),
        GradientBoostingRegressor(loss="huber", n_estimators=2),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_trees_are_saved_and_loaded_without_importing_skops(estimator, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "skops.io", None)
    model = pc.ConformalRegressor(estimator, "ball", "residual").fit(X, Y)
    pc.save(model, tmp_path / "model.pcv")
    assert np.array_equal(pc.load(tmp_path / "model.pcv").predict(X), model.predict(X))


def test_estimators_go_by_their_public_names():
    (encoder := Encoder()).encode(Ridge())
    assert [entry["type"] for entry in encoder.objects] == ["sklearn.linear_model.Ridge"]


@pytest.mark.parametrize(
    "name", ["absent_module.Model", "sklearn.pipeline.Parallel", "sklearn.ensemble._forest.Tree"]
)
def test_only_estimators_are_built_without_consent(name):
    with pytest.raises(pc.InputError, match=f"trusted=.*{name}"):
        Decoder([{"type": name, "state": None}], {}, 1, ())


def test_what_was_shared_stays_shared():
    first, second = round_trip([model := Ridge(), make_pipeline(model)])
    assert second[0] is first


def test_numpy_values_keep_their_types():
    cells = np.empty((2, 1), dtype=object)
    cells[:, 0] = [(1, 2), (3, 4)]
    scalars = np.float32(0.1), np.float64("inf"), np.uint64(2**63), np.True_, np.str_("a")
    values = (*scalars, cells, np.ma.array([1.0, 2.0], mask=[True, False]))
    assert repr(round_trip(values)) == repr(values)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_a_generator_goes_on_where_it_was(make):
    (generator := make(3)).normal()
    assert np.array_equal(round_trip(generator).normal(size=3), generator.normal(size=3))
