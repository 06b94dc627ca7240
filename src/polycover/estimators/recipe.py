"""Everything that is learned before the calibration rows are seen."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.checks import Names, Seed, as_seed
from polycover.core.progress import report
from polycover.core.rank import Level, as_level
from polycover.core.stored import Stored
from polycover.estimators.admission import check_one_sided, check_values
from polycover.estimators.selection import Candidate, Selection, select
from polycover.estimators.splitting import split_off_calibration_rows, split_off_shape_rows
from polycover.methods.auto import Auto
from polycover.methods.base import Context, Goal, Method, Rule, Scores
from polycover.methods.registry import as_method
from polycover.models.predictor import Predictor
from polycover.models.training import Examples, Training
from polycover.regions.region import Region
from polycover.scores.base import LearnedScore, Score, Scorer
from polycover.scores.local import FEWEST_ROWS
from polycover.scores.registry import scores_to_try
from polycover.shift.rules import calibrate_rule


class Plan(NamedTuple):
    """What the user asked for: the scores to choose among, a method and a goal."""

    scores: tuple[Score, ...]
    method: Method
    goal: Goal

    @classmethod
    def of(cls, score: Any, method: Any, confidence_level: Level, random_state: Seed) -> "Plan":
        goal = Goal(as_level(confidence_level), as_seed(random_state))
        return cls(scores_to_try(score), as_method(method), goal)

    def check(self, examples: Examples) -> None:
        """Refuse labels or a score that the method cannot take."""
        check_values(examples.targets, "y", examples.names, self.method)
        if self.scores[0].is_one_sided:
            check_one_sided(self.method, self.scores[0].name)

    def split(self, targets: Floats, groups: Any, calibration_size: float) -> tuple[Ints, Ints]:
        """The positions of training rows and of calibration rows."""
        seen, kept = split_off_calibration_rows(
            targets, groups, self.method, self.goal, calibration_size
        )
        self.method.check_size(len(kept), targets.shape[1])
        return seen, kept

    def beside_prefit(self, targets: Floats, groups: Any) -> tuple["Plan", Ints, Ints]:
        """The plan that a share of these rows can carry out, that share, and the other rows."""
        scores, method, goal = self
        seen, kept = split_off_shape_rows(targets, groups, method, goal, int(scores[0].learns))
        if len(seen) < FEWEST_ROWS:
            scores = scores[:1]
        if method.shape_rows == "unused" and not any(score.learns for score in scores):
            seen, kept = seen[:0], np.arange(len(targets))
        method.check_size(len(kept), targets.shape[1])
        return self._replace(scores=scores), seen, kept

    def reseeded(self, seed: int) -> "Plan":
        return self._replace(goal=replace(self.goal, seed=seed))


@dataclass(frozen=True, eq=False)
class Recipe(Stored):
    """A model, a score and a method's learned shape, which lack only a size."""

    predictor: Predictor
    score: Score
    scorer: Scorer
    method: Method
    learned: Any
    goal: Goal
    selection: Selection
    #: The method that was asked for, which "auto" needs again if labels turn out to be missing.
    requested: Method

    @classmethod
    def learn(cls, training: Training, plan: Plan, sample: Examples) -> "Recipe":
        """`sample` is any labelled row; it tells only how long a score is."""
        scores, requested, goal = plan
        if requested.gives_boxes:
            scores = tuple(score.for_boxes() for score in scores)
        wants_rows = len(training.examples) and (
            len(scores) > 1 or requested.shape_rows != "unused"
        )
        scorers, candidates = [], []
        for score in scores:
            learned = training.once((score, goal.level), partial(score.learn, training, goal.level))
            if wants_rows:
                rows = _shape_rows(training, score, learned, requested)
            else:
                values = learned.scorer.measure(training.predictor, sample)[:0]
                rows = Scores(values, _score_names(sample, values), score.is_one_sided)
            scorers.append(learned.scorer)
            candidates.append(Candidate(score, rows, learned.log_stretch))

        best, method, selection = select(candidates, requested, goal)
        score, rows, _ = candidates[best]
        report("Learning the shape")
        shape = method.learn(
            rows.take(np.arange(0)) if method.shape_rows == "unused" else rows, goal
        )
        predictor = training.predictor
        return cls(predictor, score, scorers[best], method, shape, goal, selection, requested)

    def adapted_to(self, examples: Examples) -> "Recipe":
        """Itself; or, if "auto" meets missing labels, a recipe with a method made for them."""
        if not (isinstance(self.requested, Auto) and np.isnan(examples.targets).any()):
            return self
        method = self.requested.for_missing_labels(examples.targets, self.goal)
        reason = (
            f"{self.selection.reason} Calibration rows lack labels, so {method.name!r} is used."
        )
        no_rows = Scores(examples.targets[:0], examples.names, self.score.is_one_sided)
        return replace(
            self,
            scorer=self.scorer.unrotated(),
            method=method,
            learned=method.learn(no_rows, self.goal),
            selection=replace(self.selection, reason=reason),
        )

    def calibrate(self, examples: Examples, context: Context) -> Rule:
        report("Calibrating")
        chart = self.scorer.chart(self.predictor, examples.X)
        values = chart.encode(examples.targets)
        names = _score_names(examples, values)
        check_values(values, "The conformity score", names, self.method)
        self.method.check_size(*values.shape)
        context = replace(context, predictions=chart.prediction, features=examples.X)
        rows = Scores(values, names, self.score.is_one_sided, context)
        return calibrate_rule(self.method, self.learned, rows, self.goal)

    def region(self, rule: Rule, X: Any, level: Fraction, context: Context) -> Region:
        chart = self.scorer.chart(self.predictor, X)
        shape, guarantee = rule.at(
            level, replace(context, predictions=chart.prediction, features=X)
        )
        return Region(shape, chart, guarantee, self.predictor.names)


def _shape_rows(training: Training, score: Score, learned: LearnedScore, method: Method) -> Scores:
    values, examples = learned.shape_scores(), training.examples
    has_gaps = method.takes_missing and np.isnan(values).any()
    context = Context(training.predictions if has_gaps else None, examples.X)
    if learned.rows is not None:
        context = context.take(learned.rows)
    return Scores(values, _score_names(examples, values), score.is_one_sided, context)


def _score_names(examples: Examples, scores: Floats) -> Names | None:
    return examples.names if scores.shape[1] == examples.targets.shape[1] else None
