"""Joint prediction regions around any regression model."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags

from polycover.core.arrays import Floats, Ints
from polycover.core.checks import as_matrix
from polycover.core.errors import InputError
from polycover.core.progress import report
from polycover.core.rank import Level, as_level
from polycover.core.rows import count_rows, require_rows, take_rows
from polycover.estimators.admission import check_announced, check_values, given_parts
from polycover.estimators.base import ConformalEstimator
from polycover.estimators.columns import FeatureColumns, read_examples
from polycover.estimators.recipe import Plan, Recipe
from polycover.estimators.reuse import fingerprints, warn_of_reuse
from polycover.estimators.selection import Selection
from polycover.methods.base import Context, Rule
from polycover.methods.transport.distribution import Distribution
from polycover.models.predictor import Predictor
from polycover.models.training import Examples, Training, train
from polycover.regions.region import Region


class ConformalRegressor(RegressorMixin, ConformalEstimator):
    """Use to put a region around each prediction that holds all the true values at once.

    Call `fit` on training rows and `conformalize` on other rows, or `fit_conformalize` on all.

    Parameters
    ----------
    estimator : regressor, optional
        A copy of it is fitted; one for each target if it predicts only one. By default, a forest
        blended with a linear model, which takes text and missing features.
    method : str or an object from polycover.methods
        What gives the region its shape.
    conformity_score : str, function or an object from polycover.scores
        How errors are measured.
    confidence_level : float
        The probability that a region holds all the true values.
    prefit : bool
        The estimator is fitted already, and needs only a `predict` method. Skip `fit`.
    random_state : int, NumPy generator or None
        Seeds every split, and an estimator that has no seed of its own.

    Attributes
    ----------
    estimator_ : regressor
        The fitted model.
    method_ : an object from polycover.methods
        The method in use, with its options.
    conformity_score_ : object
        The score in use; its `name` says which.
    selection_ : Selection
        What "auto" tried, and why it chose as it did.
    target_names_ : tuple of str or None
        The names of the columns of y.
    n_features_in_ : int
        The number of columns of X, where it has columns.
    feature_names_in_ : array of str
        Their names, where it has names.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Train the model on X and y (n, d), and learn the shape from its held-out errors.

        `sample_weight` goes to the model. Any earlier calibration is discarded.
        """
        if self.prefit:
            raise InputError("With prefit=True the model is trained already: call conformalize.")
        examples = read_examples(X, y, sample_weight)
        plan = self._plan(examples)
        report("Training the model")
        training = train(self.estimator, examples, plan.goal.seed)
        self._recipe = self._trained = Recipe.learn(training, plan, examples.take(np.arange(1)))
        self._columns = FeatureColumns.of(X, y)
        self._training_rows = fingerprints(X, examples.targets)
        self._rule: Rule | None = None
        return self

    def conformalize(
        self, X: Any, y: Any, *, likelihood_ratio: Any = None, groups: Any = None
    ) -> Self:
        """Set the regions' size on rows that the model has not seen.

        Parameters
        ----------
        X : array or frame, n rows
            Features, as in `fit`.
        y : array or frame, (n, d)
            The true values; NaN for a missing one, if the method takes that.
        likelihood_ratio : (n,), optional
            How much likelier each row's features are among new rows than here.
        groups : (n,), optional
            A label for each row. Each group is then calibrated, and covered, on its own.
        """
        context = Context(likelihood_ratio=likelihood_ratio, groups=groups)
        if self.prefit:
            columns = FeatureColumns.of(X, y, self.estimator)
            examples = read_examples(columns.align(X), y)
            require_rows(len(examples), likelihood_ratio=likelihood_ratio, groups=groups)
            recipe, kept = self._learn_beside_prefit(examples, groups)
            examples, context = examples.take(kept), context.take(kept)
        else:
            if not hasattr(self, "_trained"):
                raise self._not_fitted()
            recipe, columns = self._trained, self._columns
            examples = read_examples(columns.align(X), y, like=recipe.predictor)
            require_rows(len(examples), likelihood_ratio=likelihood_ratio, groups=groups)
            check_values(examples.targets, "y", examples.names, recipe.requested)
            calibration_rows = fingerprints(examples.X, examples.targets)
            warn_of_reuse(self._training_rows, calibration_rows, "training")
        recipe = recipe.adapted_to(examples)
        rule = recipe.calibrate(examples, context)
        if not given_parts(context):  # solve, warn and fail now rather than at the first prediction
            level = as_level(self.confidence_level)
            recipe.region(rule, take_rows(examples.X, np.arange(1)), level, context)
        self._recipe, self._columns, self._rule = recipe, columns, rule
        self._per_row = given_parts(context)
        return self

    def fit_conformalize(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        calibration_size: float = 0.25,
        likelihood_ratio: Any = None,
        groups: Any = None,
    ) -> Self:
        """Split the rows at random, `fit` on one part and `conformalize` on the other.

        `calibration_size` is the share kept for calibration. Where a bounded region needs more of
        a group's rows or a target's labels, it takes more, up to about half of them.
        """
        if self.prefit:
            return self.conformalize(X, y, likelihood_ratio=likelihood_ratio, groups=groups)
        examples = read_examples(X, y, sample_weight)
        require_rows(len(examples), likelihood_ratio=likelihood_ratio, groups=groups)
        seen, kept = self._plan(examples).split(examples.targets, groups, calibration_size)
        self.fit(take_rows(X, seen), take_rows(y, seen), take_rows(examples.weights, seen))
        return self.conformalize(
            take_rows(X, kept),
            take_rows(y, kept),
            likelihood_ratio=take_rows(likelihood_ratio, kept),
            groups=take_rows(groups, kept),
        )

    def predict(self, X: Any) -> Floats:
        """The point predictions: (n, d), or (n,) if y was one-dimensional.

        They are the estimator's own. With the default model and a local score, they are the
        regions' centres.
        """
        recipe = self._fitted()
        prediction = recipe.scorer.predict(recipe.predictor, self._align(X))
        return prediction[:, 0] if self._columns.flat_target else prediction

    def predict_region(
        self,
        X: Any,
        confidence_level: Level | None = None,
        *,
        likelihood_ratio: Any = None,
        groups: Any = None,
    ) -> Region:
        """One region for each row of X.

        `confidence_level` overrides the estimator's, with no new calibration. `likelihood_ratio`
        and `groups` are as in `conformalize`, for the new rows.
        """
        rule, context = self._calibrated(), Context(None, None, likelihood_ratio, groups)
        level = as_level(self.confidence_level if confidence_level is None else confidence_level)
        require_rows(count_rows(X), likelihood_ratio=likelihood_ratio, groups=groups)
        check_announced(self._per_row, context)
        return self._recipe.region(rule, self._align(X), level, context)

    def predict_distribution(self, X: Any) -> Distribution | Any:
        """A predictive distribution for each row of X.

        With `method="exact-ot"` it is a calibrated `Distribution`. With "density" it is a
        `MixtureDistribution`, a fit that only gives samples.
        """
        rule, recipe = self._calibrated(), self._recipe
        chart = recipe.scorer.chart(recipe.predictor, self._align(X))
        return rule.distribution(chart, self.target_names_)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The R² of the point predictions, averaged over the targets."""
        targets = as_matrix(y, "y", names=self.target_names_)
        return float(r2_score(targets, self.predict(X), sample_weight=sample_weight))

    @property
    def estimator_(self) -> Any:
        return self._fitted().predictor.model

    @property
    def selection_(self) -> Selection:
        return self._fitted().selection

    @property
    def target_names_(self) -> tuple[str, ...] | None:
        return self._fitted().predictor.names

    def _plan(self, examples: Examples) -> Plan:
        plan = Plan.of(self.conformity_score, self.method, self.confidence_level, self.random_state)
        plan.check(examples)
        return plan

    def _learn_beside_prefit(self, examples: Examples, groups: Any) -> tuple[Recipe, Ints]:
        """The recipe from a share of the rows, and the positions of the rows left to calibrate."""
        if not hasattr(self.estimator, "predict"):
            raise InputError("prefit=True needs a fitted estimator with a predict method.")
        plan, seen, kept = self._plan(examples).beside_prefit(examples.targets, groups)
        predictor = Predictor(self.estimator, examples.targets.shape[1], examples.names)
        training = Training(predictor, examples.take(seen), plan.goal.seed, prefit=True)
        return Recipe.learn(training, plan, examples.take(kept[:1])), kept

    def _calibrated(self) -> Rule:
        self._fitted()
        if self._rule is None:
            raise self._not_calibrated()
        return self._rule

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
