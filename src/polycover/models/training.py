"""Fitting a model, and the held-out errors from which scores and shapes are learned."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
from sklearn import get_config
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from polycover.core.arrays import Floats, Ints
from polycover.core.checks import Names, label_columns
from polycover.core.errors import InputError
from polycover.core.progress import report
from polycover.core.rows import take_rows
from polycover.models.bagging import is_bagged_forest, out_of_bag
from polycover.models.default import DefaultModel
from polycover.models.predictor import PerTarget, Predictor

_N_FOLDS = 5

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Examples:
    """Labelled rows. `targets` is (n, d), with NaN for a missing label."""

    X: Any
    targets: Floats
    names: Names | None = None
    weights: Floats | None = None

    def __len__(self) -> int:
        return len(self.targets)

    def take(self, rows: Ints) -> "Examples":
        X, weights = take_rows(self.X, rows), take_rows(self.weights, rows)
        return Examples(X, self.targets[rows], self.names, weights)


@dataclass(frozen=True, eq=False)
class Training:
    """A fitted model, with rows on which its errors can be seen as they will be on new rows.

    `estimator` is what was fitted to those rows (None is the default model), unless `prefit`
    says that the model never saw them.
    """

    predictor: Predictor
    examples: Examples
    seed: int
    prefit: bool = False
    estimator: Any = None
    free_predictions: Floats | None = None

    @cached_property
    def predictions(self) -> Floats:
        """Held-out predictions, (n, d)."""
        if self.free_predictions is not None:
            return self.free_predictions
        bagged = None if self.prefit else _out_of_bag(self.predictor.model, self.examples)
        if bagged is not None:
            return bagged
        return self.held_out(lambda predictor, rows: predictor.predict(rows.X))

    def once(self, key: Any, learn: Callable[[], T]) -> T:
        """What `learn` gives, kept so that methods compared on this model can share it."""
        for known, value in self._learned:
            if known == key:
                return cast(T, value)
        self._learned.append((key, value := learn()))
        return value

    @cached_property
    def _learned(self) -> list[tuple[Any, Any]]:
        return []

    def held_out(self, measure: Callable[[Predictor, Examples], Floats]) -> Floats:
        """One row of `measure` for each example, from a model that did not see the example."""
        if self.prefit:
            return measure(self.predictor, self.examples)
        return cross_fit(
            self.examples,
            lambda seen, unseen: measure(train(self.estimator, seen, self.seed).predictor, unseen),
            self.seed,
        )


def cross_fit(
    examples: Examples,
    fit_and_measure: Callable[[Examples, Examples], Floats],
    seed: int,
    n_folds: int = _N_FOLDS,
) -> Floats:
    """Call `fit_and_measure(seen, unseen)` on each fold, and return its rows in their order."""
    if len(examples) < 2:
        return fit_and_measure(examples, examples)
    n_folds = min(n_folds, len(examples))
    folds = list(KFold(n_folds, shuffle=True, random_state=seed).split(examples.targets))
    parts = []
    for done, (seen, unseen) in enumerate(folds):
        report("Cross-validating", done, n_folds)
        parts.append(fit_and_measure(examples.take(seen), examples.take(unseen)))
    return np.concatenate(parts)[np.argsort(np.concatenate([unseen for _, unseen in folds]))]


def train(estimator: Any, examples: Examples, seed: int) -> Training:
    """Fit a copy of the estimator: to all targets at once if it can, else to each in turn."""
    model, free_predictions = _fit(estimator, examples, seed)
    predictor = Predictor(model, examples.targets.shape[1], examples.names)
    return Training(predictor, examples, seed, False, estimator, free_predictions)


def _fit(estimator: Any, examples: Examples, seed: int) -> tuple[Any, Floats | None]:
    if np.isnan(examples.targets).any():
        return _fit_each_target(estimator, examples, seed)
    if estimator is None:
        return DefaultModel.fit(examples.X, examples.targets, examples.weights, seed)
    tags = get_tags(estimator).target_tags if isinstance(estimator, BaseEstimator) else None
    if examples.targets.shape[1] == 1:
        needs_matrix = tags is not None and not tags.single_output
        targets = examples.targets if needs_matrix else examples.targets[:, 0]
        return fit_copy(estimator, examples, targets, seed), None
    try:
        return fit_copy(estimator, examples, examples.targets, seed), None
    except ValueError:
        # Tags cannot settle this beforehand: searches and other libraries' models understate.
        if tags is not None and tags.multi_output:
            raise
    return _fit_each_target(estimator, examples, seed)


def _fit_each_target(estimator: Any, examples: Examples, seed: int) -> tuple[Any, Floats | None]:
    models, held_out = [], []
    labels = label_columns(examples.names, examples.targets.shape[1])
    for label, column in zip(labels, examples.targets.T, strict=True):
        seen = np.flatnonzero(~np.isnan(column))
        if len(seen) == 0:
            raise InputError(f"{label!r} has too few labels to train on. Add some, or drop it.")
        single = replace(examples, targets=column[:, None], names=None)
        model, free = _fit(estimator, single.take(seen), seed)
        models.append(model)
        if free is not None:
            held_out.append(model.predict(examples.X))
            held_out[-1][seen] = free
    return PerTarget(tuple(models)), np.hstack(held_out) if held_out else None


def fit_copy(estimator: Any, examples: Examples, targets: Floats, seed: int) -> Any:
    """A seeded copy of the estimator, fitted to `targets` with the examples' X and weights."""
    if not hasattr(estimator, "fit"):
        raise InputError(
            f"{type(estimator).__name__} has no fit method. If it is trained already, pass "
            "prefit=True and call conformalize."
        )
    model = clone(estimator, safe=False)
    if isinstance(model, BaseEstimator):
        # An unseeded model would draw from NumPy's global state, and differ from fit to fit.
        unset = [name for name, value in model.get_params().items() if value is None]
        model.set_params(**{name: seed for name in unset if name.endswith("random_state")})
    options = {} if examples.weights is None else {_weight_keyword(model): examples.weights}
    model.fit(examples.X, targets, **options)
    return model


def _weight_keyword(model: Any) -> str:
    if isinstance(model, Pipeline) and not get_config()["enable_metadata_routing"]:
        name, last = model.steps[-1]
        return f"{name}__{_weight_keyword(last)}"
    return "sample_weight"


def _out_of_bag(model: Any, examples: Examples) -> Floats | None:
    if isinstance(model, Pipeline) and len(model) > 1 and is_bagged_forest(model[-1]):
        return out_of_bag(model[-1], model[:-1].transform(examples.X))
    return out_of_bag(model, examples.X) if is_bagged_forest(model) else None
