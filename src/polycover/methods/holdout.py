"""Judging a way to learn a gauge by its volume on shape rows that it has not seen."""

from collections.abc import Callable
from fractions import Fraction

import numpy as np

from polycover.core.arrays import Floats
from polycover.methods.base import Goal, Scores
from polycover.regions.gauge import Gauge

_N_FOLDS = 3
_MOST_ROWS = 2400


def held_out_log_width(learn: Callable[[Scores], Gauge], rows: Scores, goal: Goal) -> float:
    """The cross-validated log-volume for each dimension, of regions near the goal's level."""
    order = np.random.default_rng(goal.seed).permutation(len(rows))[:_MOST_ROWS]
    plain = Scores(rows.values, rows.names, rows.one_sided)
    log_volumes = []
    for fold in np.array_split(np.arange(len(order)), _N_FOLDS):
        gauge = learn(plain.take(np.delete(order, fold)))
        sizes = gauge.size(rows.values[order[fold]])
        thresholds = np.quantile(sizes, _levels_near(goal.level, len(fold)), method="lower")
        log_volumes.append(gauge.log_volume(thresholds).value)
    return float(np.mean(log_volumes)) / rows.n_dims


def _levels_near(level: Fraction, n_rows: int) -> Floats:
    """A band of levels, since one quantile alone is too noisy to compare by."""
    miss = max(float(1 - level), 3 / n_rows)
    return np.clip(1 - miss * np.linspace(0.6, 1.5, 7), 0.05, 1)
