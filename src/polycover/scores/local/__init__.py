"""The error relative to what is usual at x."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import ClassVar

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.rows import take_rows
from polycover.models.training import Training
from polycover.scores.base import LearnedScore, Score
from polycover.scores.local.scorer import LocalModel, LocalScorer

#: With fewer rows than this nothing local can be told from noise, and the residual is used.
FEWEST_ROWS = 40
_MOST_ROWS = 12_000
_MOST_VALUES = 600_000  # each is held beside those of its nearest rows
_MOST_CORRELATED_TARGETS = 32


@dataclass(frozen=True, kw_only=True)
class Local(Score):
    """The error over a scale learned for each row and target. Use for the smallest regions.

    It is learned from held-out errors on the training rows, around any point predictor.

    Parameters
    ----------
    center : bool
        Move the region off the prediction where the data show that it errs to one side.
    correlation : bool
        Let the region lean differently from row to row. Box methods switch this off.
    """

    name: ClassVar[str] = "local"

    center: bool = True
    correlation: bool = True

    @property
    def learns(self) -> bool:
        return True

    def for_boxes(self) -> "Local":
        return replace(self, correlation=False)

    def learn(self, training: Training, level: Fraction) -> LearnedScore:
        targets = training.examples.targets
        n_rows = min(_MOST_ROWS, _MOST_VALUES // targets.shape[1])
        rows = np.random.default_rng(training.seed).permutation(len(targets))[:n_rows]
        columns = np.arange(targets.shape[1])
        groups = columns[:, None] if np.isnan(targets).any() else columns[None]
        fits = [self._fit(training, rows, group, level) for group in groups]
        models, scores, stretches = zip(*fits, strict=True)
        scorer = LocalScorer(models, training.estimator is None and not training.prefit)
        return LearnedScore(scorer, lambda: np.hstack(scores), sum(stretches), rows)

    def _fit(
        self, training: Training, rows: Ints, columns: Ints, level: Fraction
    ) -> tuple[LocalModel | None, Floats, float]:
        """A model of some targets, their held-out scores, and its mean log-stretch."""
        targets = training.examples.targets[np.ix_(rows, columns)]
        predictions = training.predictions[np.ix_(rows, columns)]
        seen = ~np.isnan(targets).any(axis=1)
        if seen.sum() < FEWEST_ROWS:
            return None, targets - predictions, 0.0
        fit_draft = partial(
            LocalModel.draft,
            take_rows(training.examples.X, rows[seen]),
            targets[seen],
            predictions[seen],
            prefit=training.prefit,
            move=self.center,
            seed=training.seed,
        )
        model, chart = training.once(("local", self.center, *columns), fit_draft).finish(
            rotate=self.correlation and 1 < len(columns) <= _MOST_CORRELATED_TARGETS,
            level=float(level),
            seed=training.seed,
        )
        scores = np.full_like(targets, np.nan)
        scores[seen] = chart.encode(targets[seen])
        return model, scores, float(chart.log_stretch.mean())
