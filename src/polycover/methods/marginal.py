"""Boxes from one conformal interval a target, each at a stricter level."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar

import numpy as np

from polycover.core.arrays import Floats
from polycover.core.checks import Names, check_probability, label_columns
from polycover.core.guarantee import Guarantee, rank_guarantee
from polycover.core.rank import as_level, fewest_rows, warn_too_few_rows
from polycover.methods.base import Calibrated, Context, Goal, Method, Rule, Scores
from polycover.methods.threshold import cut, p_values_among
from polycover.regions.box import Box


@dataclass(frozen=True, kw_only=True)
class MarginalMethod(Method):
    """A way to share out the chance of a miss among the targets."""

    takes_one_sided: ClassVar[bool] = True
    takes_missing: ClassVar[bool] = True

    beta: float | None = None

    def __post_init__(self) -> None:
        check_probability("beta", self.beta)

    @abstractmethod
    def target_level(self, level: Fraction, n_dims: int) -> Fraction:
        """The level of each interval that makes the box reach `level`."""

    @abstractmethod
    def joint_p_values(self, smallest: Floats, n_dims: int) -> Floats:
        """The p-value of a row, from the smallest of its per-target p-values."""

    def guarantee(self, level: Fraction, n_dims: int) -> Guarantee:
        return rank_guarantee(float(level), self.beta)

    def target_beta(self, n_dims: int) -> float | None:
        return None if self.beta is None else self.beta / n_dims

    def rows_needed(self, level: Fraction, n_dims: int) -> int:
        return fewest_rows(self.target_level(level, n_dims), self.target_beta(n_dims))

    def calibrate(self, learned: None, rows: Scores, goal: Goal) -> Rule:
        columns = tuple(np.sort(column[~np.isnan(column)]) for column in rows.magnitudes.T)
        return MarginalRule(self, columns, len(rows), rows.one_sided, rows.names)


@dataclass(frozen=True, kw_only=True)
class Bonferroni(MarginalMethod):
    """Use for plain intervals that need no shape rows, also when labels are missing.

    Each of d targets gets the level 1 - (1 - c) / d, on the rows where it is observed. That is
    valid whatever the dependence between targets, and wide when it is strong.

    Parameters
    ----------
    beta : float, optional
        Reach the level in all but this share of calibrations, not just on average.
    """

    name: ClassVar[str] = "bonferroni"

    def target_level(self, level: Fraction, n_dims: int) -> Fraction:
        return 1 - (1 - level) / n_dims

    def joint_p_values(self, smallest: Floats, n_dims: int) -> Floats:
        return np.minimum(n_dims * smallest, 1)


@dataclass(frozen=True, kw_only=True)
class Sidak(MarginalMethod):
    """Use when the targets' errors are known to be independent.

    Each of d targets gets the level c^(1/d). The box can cover too little if a large error in
    one target makes a large error in another less likely, so its guarantee is "heuristic".

    Parameters
    ----------
    beta : float, optional
        Reach the level in all but this share of calibrations, not just on average.
    """

    name: ClassVar[str] = "sidak"

    def target_level(self, level: Fraction, n_dims: int) -> Fraction:
        root = as_level(float(level) ** (1 / n_dims))
        return root if root**n_dims >= level else root + Fraction(4 * math.ulp(1.0))

    def joint_p_values(self, smallest: Floats, n_dims: int) -> Floats:
        return 1 - (1 - smallest) ** n_dims

    def guarantee(self, level: Fraction, n_dims: int) -> Guarantee:
        proved = super().guarantee(level, n_dims)
        if n_dims == 1:
            return proved
        independence = "the sizes of the targets' errors are independent or positively dependent"
        return replace(
            proved, kind="heuristic", assumption=f"{proved.assumption}, and {independence}"
        )


@dataclass(frozen=True, eq=False)
class MarginalRule(Rule):
    method: MarginalMethod
    sorted_columns: tuple[Floats, ...]
    n_rows: int
    one_sided: bool
    names: Names | None

    def at(self, level: Fraction, context: Context) -> Calibrated:
        n_dims = len(self.sorted_columns)
        each, beta = self.method.target_level(level, n_dims), self.method.target_beta(n_dims)
        limits = np.array([[cut(column, each, beta) for column in self.sorted_columns]])
        counts = [len(column) for column in self.sorted_columns]
        has_gaps = min(counts) < self.n_rows
        if np.isinf(limits).any():
            scarcest = label_columns(self.names, n_dims)[int(np.argmin(counts))]
            where = f" with a label for {scarcest!r}" if has_gaps else f" for {n_dims} intervals"
            warn_too_few_rows(min(counts), self.method.rows_needed(level, n_dims), level, where)
        guarantee = self.method.guarantee(level, n_dims)
        if has_gaps:
            assumption = f"{guarantee.assumption}, and labels are missing completely at random"
            guarantee = replace(guarantee, assumption=assumption)
        box = Box.up_to(limits, self.one_sided)
        return Calibrated(MarginalBox(box.lower, box.upper, self), guarantee)


@dataclass(frozen=True, eq=False)
class MarginalBox(Box):
    rule: MarginalRule

    def p_values(self, scores: Floats) -> Floats:
        magnitudes = scores if self.rule.one_sided else np.abs(scores)
        each = map(p_values_among, self.rule.sorted_columns, magnitudes.T)
        return self.rule.method.joint_p_values(np.min(list(each), axis=0), self.n_dims)
