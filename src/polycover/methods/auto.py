"""The method with the least cross-validated volume on shape rows."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from polycover.core.arrays import Floats
from polycover.core.checks import check_choice
from polycover.methods.ball import Ball
from polycover.methods.base import Goal, Method, Scores
from polycover.methods.copula import GaussianCopula, Vine
from polycover.methods.density import Density, search_components
from polycover.methods.ellipsoid import Ellipsoid
from polycover.methods.holdout import held_out_log_width
from polycover.methods.marginal import Bonferroni
from polycover.methods.maximum import Max
from polycover.methods.threshold import ThresholdMethod
from polycover.regions.gauge import Gauge

_FEWEST_ROWS = 30  # with fewer, cross-validation chooses by noise


class Attempt(NamedTuple):
    """A method with its held-out log-width in score space; nan if that was not measured."""

    method: ThresholdMethod
    log_width: float


@dataclass(frozen=True, kw_only=True)
class Auto(ThresholdMethod):
    """Use to get the smallest region without choosing: this is `method="auto"` with options.

    It compares finite-sample methods by cross-validated volume on shape rows, so the choice
    costs no validity. Where calibration rows lack labels it takes 'bonferroni', or
    'gaussian-copula' if that would be unbounded.

    Parameters
    ----------
    shape : {"any", "convex", "box"}
        What kind of region it may choose.
    beta : float, optional
        Reach the level in all but this share of calibrations, not just on average.
    """

    name: ClassVar[str] = "auto"
    takes_one_sided: ClassVar[bool] = True
    takes_missing: ClassVar[bool] = True

    shape: str = "any"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("shape", self.shape, ("any", "convex", "box"))

    @property
    def gives_boxes(self) -> bool:
        return self.shape == "box"

    def learn(self, shape_rows: Scores, goal: Goal) -> Gauge:
        return self.choose(shape_rows, goal).learn(shape_rows, goal)

    def choose(self, shape_rows: Scores, goal: Goal) -> ThresholdMethod:
        attempts = [attempt(method, shape_rows, goal) for method in self.candidates(shape_rows)]
        return attempts[narrowest([log_width for _, log_width in attempts], len(shape_rows))].method

    def candidates(self, shape_rows: Scores) -> list[ThresholdMethod]:
        """What is worth trying on these rows, plainest first."""
        methods: list[ThresholdMethod] = [Ellipsoid(), Max(), Ball(norm=1, standardize=True)]
        if np.isnan(shape_rows.values).any():
            methods = [Max()]
        elif self.gives_boxes or shape_rows.one_sided:
            methods = [Max(), Vine()]
        elif self.shape == "any":
            methods.append(Density())
        methods = [method for method in methods if shape_rows.n_dims <= method.most_dims]
        count = None if len(shape_rows) >= _FEWEST_ROWS else 1
        return [replace(method, beta=self.beta) for method in methods[:count]]

    def for_missing_labels(self, scores: Floats, goal: Goal) -> Method:
        """The method for calibration scores with gaps. Only the number of gaps decides."""
        exact = Bonferroni(beta=self.beta)
        least_miss = sum(Fraction(1, int(count) + 1) for count in (~np.isnan(scores)).sum(axis=0))
        can_impute = self.beta is None and scores.shape[1] <= GaussianCopula.most_dims
        return GaussianCopula() if least_miss > 1 - goal.level and can_impute else exact


def attempt(method: ThresholdMethod, shape_rows: Scores, goal: Goal) -> Attempt:
    """Measure a method. The attempt holds it with any option that was settled on the way."""
    if len(shape_rows) < _FEWEST_ROWS or shape_rows.one_sided:  # those have no volume of their own
        return Attempt(method, math.nan)
    if np.isnan(shape_rows.values).any():
        half_widths = Max().learn(shape_rows, goal).scale
        return Attempt(method, float(np.log(2 * half_widths).mean()))
    if isinstance(method, Density):
        n_components, log_width = search_components(shape_rows, goal)
        return Attempt(replace(method, n_components=n_components), log_width)
    return Attempt(method, held_out_log_width(partial(method.learn, goal=goal), shape_rows, goal))


def narrowest(log_widths: list[float], n_rows: int) -> int:
    """The position of the least width. A later one must win by more than noise would give it."""
    best = 0
    for index, log_width in enumerate(log_widths):
        if log_width < log_widths[best] - 0.002 - 0.25 / math.sqrt(n_rows + 1):
            best = index
    return best
