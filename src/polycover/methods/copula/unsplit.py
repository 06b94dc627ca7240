"""Semiparametric conformal prediction (Park and Cho): a vine of all the calibration rows."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from polycover.core.checks import check_choice
from polycover.core.guarantee import INDEPENDENT
from polycover.methods.base import Goal, Rule, Scores
from polycover.methods.copula.margins import ranks
from polycover.methods.copula.rule import CopulaRule, Correction, Scarcest, draws_for
from polycover.methods.copula.vines import VineMethod

_RIGHT_VINE = f"{INDEPENDENT}, and the vine can represent the dependence between their errors"


@dataclass(frozen=True, kw_only=True)
class VinePlugin(VineMethod):
    """Use to reproduce the plug-in estimate: the best box to which a fitted vine gives the level.

    It needs no shape rows. Its guarantee is asymptotic, and only as good as the vine.

    Parameters
    ----------
    objective, priorities, families, structure, max_trees : as for `Vine`
    """

    name: ClassVar[str] = "vine-plugin"
    most_dims: ClassVar[int] = 100

    def calibrate(self, learned: None, rows: Scores, goal: Goal) -> Rule:
        return _vine_rule(self, rows, goal.seed, "none")


@dataclass(frozen=True, kw_only=True)
class VineOneStep(VineMethod):
    """Use when rows are too few to split, and an asymptotic guarantee will do.

    The plug-in box is moved by its influence function toward the level on the rows themselves.

    Parameters
    ----------
    objective, priorities, families, structure, max_trees : as for `Vine`
    correction : {"full", "single"}
        "single" is the paper's one step. "full" follows the same direction until the box holds
        enough of the rows, which also repairs a wrong vine.
    """

    name: ClassVar[str] = "vine-onestep"
    most_dims: ClassVar[int] = 100

    correction: Literal["full", "single"] = "full"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("correction", self.correction, ["full", "single"])

    def calibrate(self, learned: None, rows: Scores, goal: Goal) -> Rule:
        return _vine_rule(self, rows, goal.seed, self.correction)


def _vine_rule(method: VineMethod, rows: Scores, seed: int, correction: Correction) -> CopulaRule:
    method.weights(rows.n_dims)  # refuse wrong priorities before the slow part
    magnitudes = rows.magnitudes
    ranked = ranks(magnitudes, seed)
    return CopulaRule(
        method,
        method.sample_copula(ranked, draws_for(len(rows)), seed),
        np.sort(magnitudes, axis=0),
        ranked,
        correction,
        rows.one_sided,
        Scarcest.of(rows),
        INDEPENDENT if correction == "full" else _RIGHT_VINE,
    )
