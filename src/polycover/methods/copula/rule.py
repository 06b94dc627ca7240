"""Boxes from a copula that was fitted to the calibration rows themselves."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from polycover.core.arrays import Floats, Ints
from polycover.core.checks import label_columns
from polycover.core.guarantee import Guarantee
from polycover.core.rank import as_level, fewest_rows, warn_too_few_rows
from polycover.core.stored import Stored
from polycover.methods.base import Calibrated, Context, Rule, Scores
from polycover.methods.copula.margins import QuantileCurves, origins
from polycover.methods.copula.objective import CopulaMethod, highest_level
from polycover.methods.threshold import cut
from polycover.regions.box import Box
from polycover.solvers.corner import SampleCopula

_TOLERANCE = 0.1  # in standard errors of the share of rows inside


def draws_for(n_rows: int) -> int:
    """A size of sample whose noise is small beside that of the rows; Sobol likes powers of two."""
    return 1 << min(max((16 * n_rows).bit_length(), 13), 16)


@dataclass(frozen=True, eq=False)
class Scarcest(Stored):
    """The fewest labels that any target has, and the words that name it if some are missing."""

    n_labels: int
    where: str

    @classmethod
    def of(cls, rows: Scores) -> "Scarcest":
        counts = np.count_nonzero(~np.isnan(rows.values), axis=0)
        name = label_columns(rows.names, rows.n_dims)[int(np.argmin(counts))]
        where = f" with a label for {name!r}" if counts.min() < len(rows) else ""
        return cls(int(counts.min()), where)


@dataclass(frozen=True, eq=False)
class CopulaRule(Rule):
    """Algorithm 1 of Park and Cho, for (n, d) magnitudes sorted in each column.

    `ranks` has those of the n rows, or of several imputed copies of them, one below the other.
    """

    method: CopulaMethod
    copula: SampleCopula
    sorted_magnitudes: Floats
    ranks: Ints
    max_steps: int
    one_sided: bool
    scarcest: Scarcest
    assumption: str

    def at(self, level: Fraction, context: Context) -> Calibrated:
        guarantee = Guarantee("asymptotic", float(level), self.assumption)
        if self.scarcest.n_labels < (needed := fewest_rows(level)):
            warn_too_few_rows(self.scarcest.n_labels, needed, level, self.scarcest.where)
            return Calibrated(Box.whole_space(self.ranks.shape[1]), guarantee)
        if level not in self._boxes:
            levels = self._corrected(
                self.method.best_levels(self.copula, self._curves, level), level
            )
            self._boxes[level] = Box.up_to(self._limits(levels)[None], self.one_sided)
        return Calibrated(self._boxes[level], guarantee)

    @cached_property
    def _boxes(self) -> dict[Fraction, Box]:
        return {}

    @cached_property
    def _curves(self) -> QuantileCurves:
        return QuantileCurves(self.sorted_magnitudes - origins(self.sorted_magnitudes))

    def _corrected(self, levels: Floats, level: Fraction) -> Floats:
        """Add the mean influence function, (c - share of rows inside) ∇C / ‖∇C‖².

        One step is enough if the copula has about the right slope. A wrong copula has not, so
        steps are repeated until the gap is lost in the noise, and halved after each overshoot.
        """
        n_rows, n_dims = self.sorted_magnitudes.shape
        target, highest = float(level), highest_level(n_rows, n_dims, level)
        gradient = self.copula.gradient(levels, target) if n_dims > 1 else np.ones(1)
        if not gradient.any():  # a level beyond what the draws resolve
            return levels
        direction, last_gap = gradient / (gradient @ gradient), 0.0
        for step in range(self.max_steps):
            gap = target - self._share_inside(levels)
            if step > 0 and abs(gap) <= _TOLERANCE * np.sqrt(target * (1 - target) / n_rows):
                break
            if gap * last_gap < 0:
                direction /= 2
            levels, last_gap = np.clip(levels + gap * direction, target, highest), gap
        return levels

    def _share_inside(self, levels: Floats) -> float:
        n_rows = len(self.sorted_magnitudes)
        inside = (self.ranks / (n_rows + 1) <= levels).all(axis=1).mean()
        # No row can show the misses of an interval that reaches the largest score.
        return inside - (1 - levels[levels >= n_rows / (n_rows + 1)]).sum()

    def _limits(self, levels: Floats) -> Floats:
        """Each target's conformal quantile; beyond its largest score, along its fitted tail."""
        columns, n_rows = self.sorted_magnitudes.T, len(self.sorted_magnitudes)
        within = np.array(list(map(cut, columns, map(as_level, levels))))
        last = np.full_like(levels, n_rows / (n_rows + 1))
        start, end = (np.exp(self._curves.at(ndtri(point))) for point in (last, levels))
        return np.where(np.isfinite(within), within, columns[:, -1] + end - start)
