from sklearn.linear_model import Ridge
from sklearn.utils.estimator_checks import parametrize_with_checks

import polycover as pc

RESAMPLED = (
    "The default model resamples rows, so a weight of 2 equals a repeated row only on average."
)
DEFAULT_MODEL_EXCEPTIONS = {
    "check_sample_weight_equivalence_on_dense_data": RESAMPLED,
    "check_sample_weight_equivalence_on_sparse_data": RESAMPLED,
    "check_fit1d": "A one-dimensional X, such as a list of labels, is taken as one feature.",
}


@parametrize_with_checks(
    [pc.ConformalRegressor(conformity_score="residual"), pc.ConformalRegressor(Ridge())],
    expected_failed_checks=lambda model: (
        DEFAULT_MODEL_EXCEPTIONS if model.estimator is None else {}
    ),
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)
