"""The scores that can be asked for by name."""

from collections.abc import Callable
from typing import Any

from polycover.core.checks import check_choice
from polycover.scores.base import Score
from polycover.scores.custom import Custom
from polycover.scores.ensemble import Ensemble
from polycover.scores.local import Local
from polycover.scores.quantile import Quantile
from polycover.scores.residual import Residual
from polycover.scores.standardized import Standardized

SCORES: dict[str, Score] = {
    score.name: score for score in (Residual(), Local(), Standardized(), Quantile(), Ensemble())
}


def scores_to_try(score: str | Score | Callable[..., Any]) -> tuple[Score, ...]:
    """The score that a name or a function stands for; for "auto", several, plainest first."""
    if isinstance(score, Score):
        return (score,)
    if callable(score):
        return (Custom(score),)
    check_choice("conformity_score", score, ["auto", *SCORES])
    return (Residual(), Local()) if score == "auto" else (SCORES[score],)
