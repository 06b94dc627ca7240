"""Choosing score and method by cross-validated volume, on shape rows alone."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from polycover.core.progress import report
from polycover.core.stored import Stored
from polycover.methods.auto import Attempt, Auto, attempt, narrowest
from polycover.methods.ball import Ball
from polycover.methods.base import Goal, Method, Scores
from polycover.methods.ellipsoid import Ellipsoid
from polycover.methods.maximum import Max
from polycover.methods.threshold import ThresholdMethod
from polycover.scores.base import Score

_HOPELESS = 0.15  # a score this much wider, in log-width, is not tried under further methods
_OPTIMISM = 10.0  # over n: what a learned score's few fitted slopes flatter its log-width by


@dataclass(frozen=True)
class Trial(Stored):
    """A score and a method, with the held-out width per target: the d-th root of the volume."""

    score: Score
    method: Method
    width: float


@dataclass(frozen=True, repr=False)
class Selection(Stored):
    """What "auto" tried and why it chose as it did. Print it.

    Attributes
    ----------
    trials : tuple
        Each has a `score`, a `method` and a cross-validated `width` per target.
    reason : str
        The choice, and why, in a sentence.
    """

    trials: tuple[Trial, ...]
    reason: str

    def __repr__(self) -> str:
        ranked = sorted(self.trials, key=lambda trial: trial.width)
        rows = [f"{t.score.name:<14}{t.method.name:<12}{t.width:.4g}" for t in ranked]
        return "\n".join([f"{'score':<14}{'method':<12}width"] * bool(rows) + rows + [self.reason])


class Candidate(NamedTuple):
    """A score with its held-out shape rows, and what the way back adds to their log-volume."""

    score: Score
    shape_rows: Scores
    log_stretch: float


def select(
    candidates: list[Candidate], method: Method, goal: Goal
) -> tuple[int, Method, Selection]:
    """The position of the best candidate, the method to use with it, and an account of why."""
    if len(candidates) == 1 and not isinstance(method, Auto):
        return 0, method, Selection((), "There was nothing to choose.")
    report("Choosing score and method")
    rows = candidates[0].shape_rows
    first, *others = method.candidates(rows) if isinstance(method, Auto) else [_stand_in(method)]
    attempts = [[_in_outcomes(first, candidate, goal)] for candidate in candidates]
    leading = min(tried[0].log_width for tried in attempts)
    for candidate, tried in zip(candidates, attempts, strict=True):
        if tried[0].log_width <= leading + _HOPELESS:
            tried += [_in_outcomes(other, candidate, goal) for other in others]

    winners = [tried[narrowest([a.log_width for a in tried], len(rows))] for tried in attempts]
    handicaps = [_OPTIMISM / (len(rows) + 1) * candidate.score.learns for candidate in candidates]
    best = narrowest([w.log_width + h for w, h in zip(winners, handicaps, strict=True)], len(rows))
    trials = tuple(
        Trial(candidate.score, one.method, float(np.exp(one.log_width)))
        for candidate, tried in zip(candidates, attempts, strict=True)
        for one in tried
        if not math.isnan(one.log_width)
    )
    chosen = winners[best].method if isinstance(method, Auto) else method
    why = (
        f"nothing else was clearly narrower on {len(rows)} held-out rows"
        if trials
        else "the plainest choice, as there were too few rows, or no volumes, to compare by"
    )
    reason = f"Chose the {candidates[best].score.name!r} score with {chosen.name!r}: {why}."
    return best, chosen, Selection(trials, reason)


def _stand_in(method: Method) -> ThresholdMethod:
    """A quick method of like shape, under which to compare scores."""
    if isinstance(method, Ball):
        return method
    return Max() if method.gives_boxes else Ellipsoid()


def _in_outcomes(method: ThresholdMethod, candidate: Candidate, goal: Goal) -> Attempt:
    settled, log_width = attempt(method, candidate.shape_rows, goal)
    return Attempt(settled, log_width + candidate.log_stretch / candidate.shape_rows.n_dims)
