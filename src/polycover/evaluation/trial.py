"""One split of a comparison: one model, and every contender calibrated around it."""

import time
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from polycover.core.arrays import Floats
from polycover.core.errors import PolycoverError, collecting_warnings, warn
from polycover.core.guarantee import Guarantee
from polycover.estimators.recipe import Plan, Recipe
from polycover.estimators.splitting import split_rows
from polycover.evaluation.coverage import coverage, coverage_by_size, worst_slab_coverage
from polycover.methods.base import Context
from polycover.models.features import FeatureEncoder
from polycover.models.training import Examples, Training, train
from polycover.regions.region import Region

_EXAMPLE_ROWS = 30


class Example(NamedTuple):
    """The regions and outcomes of a few test rows, to draw."""

    region: Region
    outcomes: Floats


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
    example: Example | None = None


def split_in_three(examples: Examples, seed: int) -> tuple[Examples, Examples, Examples]:
    """Half of the rows to train on, a quarter to calibrate and a quarter to test."""
    seen, unseen = map(examples.take, split_rows(len(examples), len(examples) // 2, seed))
    calibration, test = map(unseen.take, split_rows(len(unseen), len(unseen) // 2, seed))
    return seen, calibration, test


def run_split(
    estimator: Any, examples: Examples, plans: list[Plan], seed: int, *, keep_examples: bool = False
) -> list[Outcome]:
    seen, calibration, test = split_in_three(examples, seed)
    training = train(estimator, seen, seed)
    outcomes = [_attempt(training, plan.reseeded(seed), calibration, test) for plan in plans]
    return outcomes if keep_examples else [replace(each, example=None) for each in outcomes]


def _attempt(training: Training, plan: Plan, calibration: Examples, test: Examples) -> Outcome:
    """Polycover's own errors and warnings become notes; all others reach the caller."""
    with collecting_warnings() as messages:
        try:
            outcome = _run(training, plan, calibration, test)
        except PolycoverError as error:
            outcome = Outcome((str(error),))
    return replace(outcome, notes=tuple(dict.fromkeys([*outcome.notes, *messages])))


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
        log_width=_typical_log_volume(region) / test.targets.shape[1],
        worst_slab=_worst_slab(region, test),
        by_size=tuple(part.value for part in coverage_by_size(region, test.targets)),
        seconds=seconds,
        example=Example(region[:_EXAMPLE_ROWS], test.targets[:_EXAMPLE_ROWS].copy()),
    )


def _typical_log_volume(region: Region) -> float:
    """The mean, but for empty regions, one of which would make any method the narrowest."""
    log_volumes = region.log_volume()
    is_empty = np.isneginf(log_volumes)
    if is_empty.any() and not is_empty.all():
        warn(f"{is_empty.sum()} test rows got regions without volume, which the width leaves out.")
        log_volumes = log_volumes[~is_empty]
    return float(log_volumes.mean())


def _worst_slab(region: Region, test: Examples) -> float:
    is_table = FeatureEncoder.fit_if_table(test.X) is not None
    return worst_slab_coverage(
        region, test.X if is_table else region.prediction, test.targets
    ).value
