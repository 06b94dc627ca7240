"""One method's results in a comparison, summed up over the splits."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from polycover.core.guarantee import Guarantee
from polycover.estimators.recipe import Plan
from polycover.evaluation.trial import Outcome
from polycover.methods.registry import METHODS
from polycover.scores.registry import SCORES

_PROVED = ("finite-sample", "high-confidence")
_STRONGEST_FIRST = (*_PROVED, "asymptotic", "long-run", "heuristic")


@dataclass(frozen=True)
class Result:
    """One method's results, as means over the splits; nan where it could not run.

    Attributes
    ----------
    name : str
    method, conformity_score : names, or objects where they have options
        What to give `ConformalRegressor` to get this method.
    guarantee : Guarantee or None
        The weakest that it gave on any split.
    choice : str
        The method and score that it used most often.
    coverage, coverage_error : float
        Joint coverage on test rows, and its standard error.
    width : float
        The d-th root of the geometric-mean volume.
    worst_slab : float
    by_size : tuple of float
        Coverage in each fifth of the test rows, from the smallest regions to the largest.
    seconds : float
        To learn the shape, calibrate and predict. The shared model is not counted, and a
        learned score counts for the first method that uses it.
    notes : tuple of str
        Its warnings, or why it could not run.
    """

    name: str
    method: Any
    conformity_score: Any
    guarantee: Guarantee | None = None
    choice: str = ""
    coverage: float = np.nan
    coverage_error: float = np.nan
    width: float = np.nan
    worst_slab: float = np.nan
    by_size: tuple[float, ...] = ()
    seconds: float = np.nan
    notes: tuple[str, ...] = ()

    @property
    def worst_fifth(self) -> float:
        """The least of `by_size`."""
        return min((share for share in self.by_size if not np.isnan(share)), default=np.nan)


def objection(result: Result) -> str:
    """Why a result cannot be recommended; empty if it can."""
    if result.guarantee is None:
        return "could not run"
    if result.width == np.inf:
        return "unbounded"
    if result.guarantee.kind not in _PROVED:
        return "coverage not proved"
    if result.coverage + 3 * result.coverage_error < result.guarantee.confidence_level:
        return "covered too few rows"
    return ""


def summarise(name: str, plan: Plan, outcomes: Sequence[Outcome], n_rows: int) -> Result:
    score = "auto" if len(plan.scores) > 1 else _by_name(plan.scores[0], SCORES)
    result = Result(name, _by_name(plan.method, METHODS), score)
    if failed := [outcome for outcome in outcomes if outcome.guarantee is None]:
        return replace(result, notes=failed[0].notes)
    guarantees = [outcome.guarantee for outcome in outcomes if outcome.guarantee is not None]
    level, log_widths = float(plan.goal.level), [outcome.log_width for outcome in outcomes]
    return replace(
        result,
        guarantee=max(guarantees, key=lambda each: _STRONGEST_FIRST.index(each.kind)),
        choice=Counter(outcome.choice for outcome in outcomes).most_common(1)[0][0],
        coverage=_mean([outcome.coverage for outcome in outcomes]),
        # Calibration rows and test rows, a quarter each, both add their sampling error.
        coverage_error=float(np.sqrt(level * (1 - level) * 8 / n_rows / len(outcomes))),
        width=np.inf if np.inf in log_widths else float(np.exp(np.mean(log_widths))),
        worst_slab=_mean([outcome.worst_slab for outcome in outcomes]),
        by_size=tuple(map(_mean, zip(*(outcome.by_size for outcome in outcomes), strict=True))),
        seconds=_mean([outcome.seconds for outcome in outcomes]),
        notes=_distinct([note for outcome in outcomes for note in outcome.notes]),
    )


def _by_name(option: Any, defaults: dict[str, Any]) -> Any:
    return option.name if option == defaults.get(option.name) else option


def _mean(values: Sequence[float]) -> float:
    """The mean over the splits that have a value; a slice of a small split may have no rows."""
    known = [value for value in values if not np.isnan(value)]
    return float(np.mean(known)) if known else np.nan


def _distinct(notes: list[str]) -> tuple[str, ...]:
    """The first of each set of notes that differ only in their figures."""
    first: dict[str, str] = {}
    for note in notes:
        first.setdefault(re.sub(r"\b\d[\d.,]*", "", note), note)
    return tuple(first.values())
