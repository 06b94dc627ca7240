import numpy as np
import pytest
from sklearn.ensemble import RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.neighbors import KNeighborsRegressor

from polycover.models import kernel
from polycover.models.ridge import fit_ridge
from polycover.models.training import Examples, train
from tests.samples import regression

X, Y = regression(300)


def test_a_forest_gives_scikit_learns_out_of_bag_predictions():
    training = train(RandomForestRegressor(40, oob_score=True), Examples(X, Y), seed=0)
    assert training.predictions == pytest.approx(training.predictor.model.oob_prediction_)


@pytest.mark.parametrize("estimator", [None, KNeighborsRegressor(1)], ids=["default", "memoriser"])
def test_held_out_errors_are_like_those_on_new_rows(estimator):
    training, (X_new, Y_new) = train(estimator, Examples(X, Y), seed=0), regression(3000, seed=1)
    on_new_rows = np.abs(Y_new - training.predictor.predict(X_new)).mean()
    assert np.abs(Y - training.predictions).mean() == pytest.approx(on_new_rows, rel=0.12)


def test_the_default_model_learns_lines_and_curves():
    features = np.random.default_rng(0).uniform(-2, 2, (1500, 3))
    targets = np.column_stack([1e6 * features.sum(axis=1), 1e-6 * np.abs(features[:, 0])])
    predictor = train(None, Examples(features[:500], targets[:500]), seed=0).predictor
    scores = r2_score(targets[500:], predictor.predict(features[500:]), multioutput="raw_values")
    assert (scores > [0.999, 0.95]).all()


def test_ridge_on_clean_data_is_least_squares():
    features = X - X.mean(axis=0)
    targets = features @ [[1.0], [2.0], [-1.0]] + 1e-3 * (Y[:, :1] - Y[:, 0].mean())
    coefficients, left_out = fit_ridge(features, targets)
    assert pytest.approx(LinearRegression().fit(X, targets).coef_, rel=1e-3) == coefficients.T
    without_first = LinearRegression().fit(X[1:], targets[1:]).predict(X[:1])
    assert left_out[:1] == pytest.approx(without_first, abs=1e-3)


def test_kernel_leave_one_out_equals_refitting(monkeypatch):
    monkeypatch.setattr(kernel, "_CROSS_FIT_BELOW", 0)
    model, left_out = kernel.fit_kernel_model(X, Y)
    shape = model.kernel
    distances = np.linalg.norm(model.anchors[:, None] - model.anchors, axis=2)
    gram = np.exp(-distances / shape.length) * (1 + shape.is_smooth * distances / shape.length)
    oracle = KernelRidge(alpha=shape.penalty, kernel="precomputed").fit(gram[1:, 1:], Y[1:])
    assert left_out.prediction[:1] == pytest.approx(oracle.predict(gram[:1, 1:]), abs=1e-5)
    assert np.array_equal(left_out.neighbours[0], np.argsort(distances[0])[1:33])
