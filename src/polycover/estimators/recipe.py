"""Everything that is learned before the calibration rows are seen."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from polycover.core.arrays import Floats
from polycover.core.checks import Names
from polycover.core.progress import report
from polycover.core.stored import Stored
from polycover.estimators.admission import check_values
from polycover.methods.base import Context, Goal, Method, Rule, Scores
from polycover.models.predictor import Predictor
from polycover.models.training import Examples, Training
from polycover.scores.base import Score, Scorer
from polycover.shift.rules import calibrate_rule


@dataclass(frozen=True, eq=False)
class Recipe(Stored):
    """A model, a score and a method's learned shape, which lack only a size."""

    predictor: Predictor
    score: Score
    scorer: Scorer
    method: Method
    learned: Any
    goal: Goal

    @classmethod
    def learn(
        cls, training: Training, score: Score, method: Method, goal: Goal, sample: Examples
    ) -> "Recipe":
        """`sample` is any labelled row; it tells only how long a score is."""
        report("Learning the shape")
        examples = training.examples
        scorer, shape_scores = score.learn(training, goal.level)
        if method.shape_rows == "unused" or len(examples) == 0:
            width = scorer.measure(training.predictor, sample).shape[1]
            values, context = np.empty((0, width)), Context()
        else:
            values = shape_scores()
            context = Context(training.predictions if method.takes_missing else None, examples.X)
        shape_rows = Scores(values, _score_names(examples, values), score.is_one_sided, context)
        return cls(training.predictor, score, scorer, method, method.learn(shape_rows, goal), goal)

    def calibrate(self, examples: Examples, likelihood_ratio: Any, groups: Any) -> Rule:
        report("Calibrating")
        chart = self.scorer.chart(self.predictor, examples.X)
        values = chart.encode(examples.targets)
        names = _score_names(examples, values)
        check_values(values, "The conformity score", names, self.method)
        self.method.check_size(*values.shape)
        context = Context(chart.prediction, examples.X, likelihood_ratio, groups)
        rows = Scores(values, names, self.score.is_one_sided, context)
        return calibrate_rule(self.method, self.learned, rows, self.goal)


def _score_names(examples: Examples, scores: Floats) -> Names | None:
    return examples.names if scores.shape[1] == examples.targets.shape[1] else None
