"""Adaptive conformal inference (Gibbs and Candès 2021): the level follows the misses."""

from dataclasses import replace
from fractions import Fraction
from typing import Any, Self

import numpy as np

from polycover.core.checks import as_matrix, check_probability
from polycover.core.errors import InputError, collecting_warnings, warn
from polycover.core.guarantee import Guarantee
from polycover.core.rank import Level, as_level
from polycover.core.rows import require_rows
from polycover.core.stored import Stored
from polycover.regions.box import Box
from polycover.regions.region import Region

# Levels are asked for on a grid, so that a method which solves for each level can reuse its work.
_N_PARTS = 1000
_ASSUMPTION = (
    "each prediction's labels go to update before the next prediction, in batches of one size; "
    "the rows may drift in any way"
)


class AdaptiveConformal(Stored):
    """Use when rows arrive in time order, may drift in any way, and get their labels soon.

    After each miss it asks a calibrated model for a higher level, and after each hit for a lower
    one. Over T updates, coverage is within `coverage_bound_` of the level, which falls as 1 / T.
    Nothing is promised of any one row.

    Parameters
    ----------
    model : ConformalRegressor
        Already calibrated.
    confidence_level : float, optional
        The long-run coverage; by default the model's level.
    step : float
        How fast the level moves. A larger step follows drift sooner, and makes sizes vary more.

    Attributes
    ----------
    n_updates_ : int
        The number of steps so far.
    """

    def __init__(
        self, model: Any = None, *, confidence_level: Level | None = None, step: float = 0.01
    ) -> None:
        check_probability("step", 0 if step is None else step)
        if confidence_level is None:
            confidence_level = getattr(model, "confidence_level", 0.9)
        self.model, self.step = model, float(step)
        self.confidence_level = float(as_level(confidence_level))
        self.n_updates_, self._covered = 0, 0.0

    @property
    def level_(self) -> float:
        """The level asked for next. From 1 up a region is the whole space; from 0 down, empty."""
        shortfall = self.n_updates_ * self.confidence_level - self._covered
        return self.confidence_level + self.step * shortfall

    @property
    def coverage_(self) -> float:
        """The share of rows covered, as a mean over the updates; NaN before the first."""
        return self._covered / self.n_updates_ if self.n_updates_ else np.nan

    @property
    def coverage_bound_(self) -> float:
        """The most by which `coverage_` can differ from `confidence_level`."""
        room = max(self.confidence_level, 1 - self.confidence_level) + self.step
        return min(1.0, room / (self.step * self.n_updates_)) if self.n_updates_ else 1.0

    def predict_region(self, X: Any, *, likelihood_ratio: Any = None, groups: Any = None) -> Region:
        """One region for each row of X, at the present level."""
        if self._asked() >= 1:
            warn(
                "Misses have raised the adaptive level to 100%, so regions are unbounded for now. "
                "If this lasts, calibrate the model again on recent rows."
            )
        elif self._asked() <= 0:
            warn(
                "Hits have lowered the adaptive level to 0%, so regions are empty for now. If this "
                "lasts, calibrate the model again on recent rows."
            )
        return self._region(X, likelihood_ratio=likelihood_ratio, groups=groups)

    def update(self, X: Any, y: Any, *, likelihood_ratio: Any = None, groups: Any = None) -> Self:
        """Move the level by one step, for the rows last predicted and their labels y (n, d).

        A batch is one step, by its share of misses. To replay a history, give its rows one by one.
        """
        with collecting_warnings():  # predict_region has given them
            region = self._region(X, likelihood_ratio=likelihood_ratio, groups=groups)
        n_rows, n_targets = region.prediction.shape
        labels = as_matrix(y, "y", names=region.target_names, n_columns=n_targets)
        require_rows(n_rows, y=labels)
        if n_rows:
            self._covered += float(region.contains(labels).mean())
            self.n_updates_ += 1
        return self

    def _asked(self) -> Fraction:
        """The level, moved from its aim in whole parts of the room left above or below that."""
        aim = as_level(self.confidence_level)
        part = (1 - aim if self.level_ > aim else aim) / _N_PARTS
        return aim + part * round((self.level_ - aim) / part)

    def _region(self, X: Any, **per_row: Any) -> Region:
        if not hasattr(self.model, "predict_region"):
            raise InputError(
                f"AdaptiveConformal needs a calibrated ConformalRegressor, not a "
                f"{type(self.model).__name__}. Wrap the model in one, and call conformalize."
            )
        level = self._asked()
        is_proper = 0 < level < 1
        region = self.model.predict_region(
            X, confidence_level=level if is_proper else self.confidence_level, **per_row
        )
        if not is_proper:  # the bound rests on a sure hit above 1 and a sure miss below 0
            whole = Box.whole_space(region._shape.n_dims)
            region = replace(region, _shape=whole if level >= 1 else Box(whole.upper, whole.lower))
        return replace(region, guarantee=Guarantee("long-run", self.confidence_level, _ASSUMPTION))
