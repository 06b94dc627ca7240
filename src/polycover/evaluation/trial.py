"""One split of a comparison: one model, and every contender calibrated around it."""

import time
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polycover.core.errors import PolycoverError, PolycoverWarning
from polycover.core.guarantee import Guarantee
from polycover.estimators.recipe import Plan, Recipe
from polycover.estimators.splitting import split_rows
from polycover.evaluation.coverage import coverage, coverage_by_size, worst_slab_coverage
from polycover.evaluation.sharpness import mean_log_volume
from polycover.methods.base import Context
from polycover.models.features import FeatureEncoder
from polycover.models.training import Examples, Training, train
from polycover.regions.region import Region


@dataclass(frozen=True)
class Outcome:
    """How one contender did on one split; without a guarantee it could not run."""

    notes: tuple[str, ...]
    guarantee: Guarantee | None = None
    choice: str = ""
    coverage: float = np.nan
    log_width: float = np.nan
    worst_slab: float = np.nan
    by_size: tuple[float, ...] = ()
    seconds: float = np.nan


def split_in_three(examples: Examples, seed: int) -> tuple[Examples, Examples, Examples]:
    """Half of the rows to train on, a quarter to calibrate and a quarter to test."""
    seen, unseen = map(examples.take, split_rows(len(examples), len(examples) // 2, seed))
    calibration, test = map(unseen.take, split_rows(len(unseen), len(unseen) // 2, seed))
    return seen, calibration, test


def run_split(estimator: Any, examples: Examples, plans: list[Plan], seed: int) -> list[Outcome]:
    seen, calibration, test = split_in_three(examples, seed)
    training, outcomes = train(estimator, seen, seed), []
    for plan in plans:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", PolycoverWarning)
            try:
                outcome = _run(training, plan.reseeded(seed), calibration, test)
            except PolycoverError as error:
                outcome = Outcome((str(error),))
        notes = [str(each.message) for each in caught if each.category is PolycoverWarning]
        outcomes.append(replace(outcome, notes=(*outcome.notes, *dict.fromkeys(notes))))
    return outcomes


def _run(training: Training, plan: Plan, calibration: Examples, test: Examples) -> Outcome:
    start = time.perf_counter()
    plan.check(training.examples)
    recipe = Recipe.learn(training, plan, calibration.take(np.arange(1))).adapted_to(calibration)
    rule = recipe.calibrate(calibration, Context())
    region = recipe.region(rule, test.X, plan.goal.level, Context())
    seconds = time.perf_counter() - start
    return Outcome(
        notes=(),
        guarantee=region.guarantee,
        choice=f"{recipe.method.name} on {recipe.score.name}",
        coverage=coverage(region, test.targets).value,
        log_width=mean_log_volume(region) / test.targets.shape[1],
        worst_slab=_worst_slab(region, test),
        by_size=tuple(part.value for part in coverage_by_size(region, test.targets)),
        seconds=seconds,
    )


def _worst_slab(region: Region, test: Examples) -> float:
    is_table = FeatureEncoder.fit_if_table(test.X) is not None
    return worst_slab_coverage(
        region, test.X if is_table else region.prediction, test.targets
    ).value
