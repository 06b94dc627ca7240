"""What the regressor and the classifier share: their options and scikit-learn's conventions."""

from typing import Any, Self

from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags, get_tags

from polycover.core.rank import Level
from polycover.core.stored import Stored
from polycover.methods.base import Method


class ConformalEstimator(Stored, BaseEstimator):
    def __init__(
        self,
        estimator: Any = None,
        method: str | Method = "auto",
        conformity_score: Any = "auto",
        confidence_level: Level = 0.9,
        prefit: bool = False,
        random_state: Any = 0,
    ) -> None:
        self.estimator = estimator
        self.method = method
        self.conformity_score = conformity_score
        self.confidence_level = confidence_level
        self.prefit = prefit
        self.random_state = random_state

    def _not_fitted(self) -> NotFittedError:
        first = "conformalize" if self.prefit else "fit or fit_conformalize"
        return NotFittedError(f"This {type(self).__name__} is not fitted yet. Call {first} first.")

    def _not_calibrated(self) -> NotFittedError:
        return NotFittedError(
            f"This {type(self).__name__} is not calibrated yet. Call conformalize on rows that "
            "were not used in fit."
        )

    def __sklearn_clone__(self) -> Self:
        twin: Self = super().__sklearn_clone__()
        return twin.set_params(estimator=self.estimator) if self.prefit else twin

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        if isinstance(self.estimator, BaseEstimator):
            tags.input_tags = get_tags(self.estimator).input_tags
        else:
            tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags
