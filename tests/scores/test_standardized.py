import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, WhiteKernel
from sklearn.linear_model import BayesianRidge, LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import polycover as pc
from tests.samples import Linear, coverage_band, regression

X, _ = regression(3000)
STD = np.exp(X[:, [2, 2]] / 2) * [1, 10]
Y = Linear().predict(X) + STD * np.random.default_rng(0).standard_normal((3000, 2))


class Pair:
    def predict(self, X, batch_size=32):
        return Linear().predict(X), np.exp(X[:, [2, 2]] / 2) * [1, 10]


class OnRequest:
    def predict(self, X, return_std=False):
        return Pair().predict(X) if return_std else Pair().predict(X)[0]


@pytest.mark.parametrize("estimator", [Pair(), OnRequest()], ids=["pair", "return_std"])
def test_intervals_are_the_conformal_multiple_of_the_deviation(estimator):
    model = pc.ConformalRegressor(estimator, "bonferroni", "standardized", prefit=True)
    lower, upper = model.conformalize(X[:99], Y[:99]).predict_region(X[99:]).bounds()
    mean = Linear().predict(X)
    multiple = np.sort(np.abs((Y - mean) / STD)[:99], axis=0)[94]
    assert upper == pytest.approx((mean + multiple * STD)[99:])
    assert lower == pytest.approx((mean - multiple * STD)[99:])


@pytest.mark.parametrize(
    "estimator",
    [
        make_pipeline(StandardScaler(), BayesianRidge()),
        GaussianProcessRegressor(DotProduct() + WhiteKernel(), optimizer=None, normalize_y=True),
    ],
    ids=["one model a target", "gaussian process"],
)
def test_scikit_learn_models_are_trained_and_cover(estimator):
    model = pc.ConformalRegressor(estimator, "vine", "standardized").fit(X[:150], Y[:150])
    region = model.conformalize(X[150:1000], Y[150:1000]).predict_region(X[1000:])
    lowest, highest = coverage_band(0.9, 850, 2000)
    assert lowest <= region.contains(Y[1000:]).mean() <= highest


def test_a_model_without_deviations_is_refused():
    with pytest.raises(pc.InputError, match="return_std"):
        pc.ConformalRegressor(LinearRegression(), "max", "standardized").fit_conformalize(X, Y)


def test_deviations_must_be_positive():
    class Certain:
        def predict(self, X, return_std=False):
            return Linear().predict(X), np.zeros((len(X), 2))

    model = pc.ConformalRegressor(Certain(), "bonferroni", "standardized", prefit=True)
    with pytest.raises(pc.InputError, match="not positive"):
        model.conformalize(X, Y)
