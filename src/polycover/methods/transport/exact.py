"""Exact optimal transport: a new score is matched to the ball together with the others."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import ClassVar

import numpy as np

from polycover.core.arrays import Floats, Ints
from polycover.core.checks import check_choice, check_count, label_columns
from polycover.core.errors import InputError, warn
from polycover.core.guarantee import rank_guarantee
from polycover.core.rank import conformal_rank, fewest_rows, percent, warn_too_few_rows
from polycover.methods.base import Calibrated, Context, Goal, Method, Rule, Scores, ShapeRows
from polycover.methods.spread import fit_whitening, standard_deviations, typical_size
from polycover.methods.transport.sectors import Sectors
from polycover.methods.transport.targets import lay_out_sectors, shell_grid
from polycover.regions.cells import Cells
from polycover.regions.whitening import Whitening
from polycover.solvers.assignment import assign_with_vacancy
from polycover.solvers.power_diagram import PowerDiagram

_MOST_ROWS = {1: 5_000_000, 2: 500_000, 3: 100_000}
_MOST_ROWS_IN_MANY_DIMENSIONS = 50_000
_UNEQUAL_SPREAD = 10


@dataclass(frozen=True, kw_only=True)
class ExactOT(Method):
    """Use for two or three targets with skewed or curved errors, and for whole distributions.

    The n calibration scores and a new one are matched to n + 1 targets in the unit ball, at
    least total squared distance. The region is the set of new scores that go to the innermost
    targets: a union of convex polyhedra. It needs no shape rows, but uses them to whiten.

    Parameters
    ----------
    targets : {"sectors", "shells"}
        "sectors" takes the means of equal-mass cells, and exactly as many as the level needs.
        "shells" is the grid of Ndiaye (2025), taken in whole shells, which over-covers.
    n_directions : int, optional
        Targets in each shell. A region is bounded when it leaves out a whole shell.
    """

    name: ClassVar[str] = "exact-ot"

    targets: str = "sectors"
    n_directions: int | None = None

    def __post_init__(self) -> None:
        check_choice("targets", self.targets, ("sectors", "shells"))
        if self.n_directions is not None:
            check_count("n_directions", self.n_directions, least=2)

    @property
    def shape_rows(self) -> ShapeRows:
        return "optional"

    def rows_needed(self, level: Fraction, n_dims: int) -> int:
        return _rows_to_leave_out(self.n_directions or n_dims + 1, level)

    def check_size(self, n_rows: int, n_dims: int) -> None:
        if n_rows > (most := _MOST_ROWS.get(n_dims, _MOST_ROWS_IN_MANY_DIMENSIONS)):
            raise InputError(
                f"'exact-ot' takes at most {most:,} calibration rows of {n_dims} scores; there "
                f"are {n_rows:,}. Calibrate on a random sample, or use 'entropic-ot' or 'ellipsoid'."
            )

    def learn(self, shape_rows: Scores, goal: Goal) -> Whitening | None:
        return fit_whitening(shape_rows.values) if len(shape_rows) > 1 else None

    def calibrate(self, learned: Whitening | None, rows: Scores, goal: Goal) -> Rule:
        if learned is None:
            _warn_of_unequal_spread(rows)
        whitening = _recentred(learned or Whitening.diagonal(np.ones(rows.n_dims)), rows.values)
        points = whitening.whiten(rows.values)
        sectors = lay_out_sectors(len(rows) + 1, rows.n_dims, self.n_directions, goal)
        sites = sectors.means if self.targets == "sectors" else shell_grid(sectors)
        assignment = assign_with_vacancy(points, sites)
        diagram = PowerDiagram(sites, assignment.heights)
        anchors = points[np.argsort(assignment.columns)]
        return TransportRule(diagram, whitening, anchors, sectors, self.targets == "shells")


def _rows_to_leave_out(n_targets: int, level: Fraction) -> int:
    return math.ceil(n_targets / (1 - level)) - 1


def _recentred(whitening: Whitening, scores: Floats) -> Whitening:
    """Centre and rescale for precision. A shift or a common factor changes no matching."""
    centred = replace(whitening, center=np.median(scores, axis=0))
    size = typical_size(centred.whiten(scores).reshape(-1, 1), 0.7)[0]
    return replace(centred, scale=whitening.scale * size)


def _warn_of_unequal_spread(rows: Scores) -> None:
    varying = np.flatnonzero(np.ptp(rows.values, axis=0) > 0)
    spreads = standard_deviations(rows.values)[varying]
    if len(varying) and spreads.max() > _UNEQUAL_SPREAD * spreads.min():
        labels = label_columns(rows.names, rows.n_dims)
        wide, narrow = labels[varying[spreads.argmax()]], labels[varying[spreads.argmin()]]
        warn(
            f"{wide!r} spreads {spreads.max() / spreads.min():.3g} times as far as {narrow!r}, "
            "which makes an 'exact-ot' region valid but wide. Pass shape_scores from other rows, "
            "so that the scores can be whitened."
        )


@dataclass(frozen=True, eq=False)
class RankedCells(Cells):
    """Cells with p-values; `inside_before` counts the cells that every region takes before each."""

    inside_before: Ints

    def p_values(self, scores: Floats) -> Floats:
        cells = self.diagram.locate(self.whitening.whiten(scores))
        return 1 - self.inside_before[cells] / len(self.inside_before)


@dataclass(frozen=True, eq=False)
class TransportRule(Rule):
    """The n + 1 cells into which a new score falls with equal probability, innermost first."""

    diagram: PowerDiagram
    whitening: Whitening
    anchors: Floats
    sectors: Sectors
    whole_shells: bool

    def at(self, level: Fraction, context: Context) -> Calibrated:
        n_rows, n_dims = self.anchors.shape
        count = int(np.searchsorted(self._inside_before, conformal_rank(n_rows, level)))
        cells = self.first(count)
        if n_rows < fewest_rows(level):
            more = f" ({_rows_to_leave_out(n_dims + 1, level)} for 'exact-ot' to bound it)"
            warn_too_few_rows(n_rows, fewest_rows(level), level, more)
        elif not cells.is_bounded:
            self._warn_unbounded(level)
        return Calibrated(cells, rank_guarantee(float(level)))

    def first(self, count: int) -> RankedCells:
        """The union of the innermost cells, which keeps its volume and bounds once asked."""
        if count not in self._unions:
            self._unions[count] = RankedCells(
                self.diagram, self.whitening, count, self.anchors, self._inside_before
            )
        return self._unions[count]

    @cached_property
    def _unions(self) -> dict[int, RankedCells]:
        return {}

    @cached_property
    def _inside_before(self) -> Ints:
        if self.whole_shells:
            return np.round(self.sectors.radii[0] * self.sectors.n_cells).astype(np.int64)
        return np.arange(self.sectors.n_cells)

    def _warn_unbounded(self, level: Fraction) -> None:
        n_rows, n_dims = self.anchors.shape
        needed = _rows_to_leave_out(n_dims + 1, level)
        remedy = (
            f"That takes at least {needed} calibration rows; there are {n_rows}. Add rows, or use "
            "'ellipsoid'."
            if n_rows < needed
            else f"Calibrate with confidence_level={float(level):g}, or with fewer n_directions."
        )
        warn(
            f"The {percent(level)} 'exact-ot' region is unbounded: too few targets are left "
            f"outside it to surround it. {remedy}"
        )
