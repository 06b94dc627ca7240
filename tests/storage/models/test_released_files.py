"""Files of every released format version open, and answer as they did when they were written.

The files are never rewritten. To add one for a new class, run this module from the root:
`python -m tests.storage.models.test_released_files` writes those that do not exist yet.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from sklearn.ensemble import VotingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import Ridge

import polycover as pc
from polycover.methods.registry import METHODS
from polycover.storage.models.migrations import format_version
from tests.samples import quietly, regression

HERE = Path(__file__).parent


def answers(model, X, Y):
    if isinstance(model, pc.ConformalClassifier):
        return model.predict_set(X).astype(float)
    if isinstance(model, pc.shift.DensityRatio | pc.shift.WassersteinRegressor):
        return np.asarray(model.predict(X))
    region = model.predict_region(X)
    return np.column_stack([region.contains(Y), *region.bounds()])


@pytest.mark.parametrize(
    "path", sorted(HERE.glob("version_*/*.pcv")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_a_released_file_answers_as_it_did(path):
    saved = json.loads(path.with_suffix(".json").read_text())
    with quietly():  # it may come from another version of scikit-learn
        found = answers(pc.load(path), np.array(saved["X"]), np.array(saved["Y"]))
    assert found == pytest.approx(np.array(saved["answers"]), rel=1e-5, abs=1e-5)


def test_every_method_has_a_file():
    assert set(METHODS) <= {path.stem for path in HERE.glob("version_*/*.pcv")}


def models():
    X, Y = regression(400)

    def fitted(estimator, method, score, n_rows=400, **options):
        model = pc.ConformalRegressor(estimator, method, score)
        return model.fit_conformalize(X[:n_rows], Y[:n_rows], calibration_size=0.5, **options)

    for name in METHODS:
        yield name, fitted(Ridge(), name, "residual")
    for family in ("box", "linear-box", "zonotope"):
        method = pc.methods.ScenarioRemoval(family=family)
        yield f"scenario-{family}", fitted(Ridge(), method, "residual")
    yield "default-model", fitted(None, "ellipsoid", "local", 84)
    yield "quantile", fitted(Ridge(), "max", pc.scores.Quantile(lower=Ridge(), upper=Ridge(99)))
    yield "standardized", fitted(GaussianProcessRegressor(alpha=1), "max", "standardized", 40)
    yield "ensemble", fitted(VotingRegressor([("a", Ridge()), ("b", Ridge(9))]), "ball", "ensemble")
    yield "groups", fitted(Ridge(), "ellipsoid", "residual", groups=X[:, 0] > 0)
    ratios = pc.shift.Ratios(np.exp(X[:, 0]), own_weight=False)
    yield "weighted", fitted(Ridge(), "ellipsoid", "residual", likelihood_ratio=ratios)
    yield "adaptive", pc.shift.AdaptiveConformal(fitted(Ridge(), "ball", "residual")).update(X, Y)
    yield "density-ratio", pc.shift.DensityRatio().fit(X[:200], X[200:] + 0.2)
    yield "wasserstein", pc.shift.WassersteinRegressor(beta=1).fit(X, Y, sources=X[:, 2] > 0)
    yield "classifier", pc.ConformalClassifier().fit_conformalize(X[:48], Y[:48, 0] > 0)


if __name__ == "__main__":
    X_new, Y_new = regression(8, seed=1)
    for stem, made in models():
        if not (path := HERE / f"version_{format_version()}" / f"{stem}.pcv").exists():
            pc.save(made, path)
            record = {"X": X_new, "Y": Y_new, "answers": answers(made, X_new, Y_new)}
            path.with_suffix(".json").write_text(json.dumps(record, default=np.ndarray.tolist))
