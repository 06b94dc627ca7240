"""The regions that users hold: one in score space, or one around each prediction."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from polycover.core.arrays import Bools, Floats
from polycover.core.checks import Names, as_matrix, require_finite
from polycover.core.errors import InputError
from polycover.core.guarantee import Guarantee
from polycover.core.rank import percent
from polycover.regions.chart import AffineChart, Chart
from polycover.regions.outline import trace_outline
from polycover.regions.shape import LogVolume, Shape


def read_points(data: Any, what: str, names: Names | None, n_dims: int, n_rows: int = 1) -> Floats:
    """Finite (n, d) points that pair up with `n_rows` regions; one of either stands for all."""
    points = as_matrix(data, what, names=names, n_columns=n_dims)
    require_finite(points, what, "Ask about complete rows only, or compare with bounds().", names)
    if n_rows != 1 and len(points) not in (1, n_rows):
        raise InputError(f"{what} has {len(points)} rows for {n_rows} predictions: give one each.")
    return points


@dataclass(frozen=True, eq=False, repr=False)
class Region:
    """One joint prediction region for each of n rows, as `predict_region` returns it.

    `region[i]` is the region of row i alone, and can be asked about many outcomes at once.

    Attributes
    ----------
    guarantee : Guarantee
        What the regions promise.
    target_names : tuple of str or None
        The names of the columns of y.
    """

    _shape: Shape
    _chart: Chart
    guarantee: Guarantee
    target_names: Names | None = None

    @property
    def prediction(self) -> Floats:
        """The model's (n, d) point predictions."""
        return self._chart.prediction.copy()

    def contains(self, Y: Any) -> Bools:
        """Whether each row of Y (n, d) lies in its region; the boundary counts as inside."""
        return self._chart.holds(self._shape, self._read(Y, "Y"))

    def p_value(self, Y: Any) -> Floats:
        """The (n,) conformal p-values of Y: a row is inside at level c if its p exceeds 1 - c.

        Write that bound out, as in `p > 0.1`: in floats, `1 - 0.9` is a little less.
        """
        return self._shape.p_values(self._chart.encode(self._read(Y, "Y")))

    def log_volume(self) -> Floats:
        """The (n,) natural logs of the volumes; inf where a region is unbounded."""
        return self._log_volume.value.copy()

    def log_volume_error(self) -> Floats:
        """The (n,) standard errors of `log_volume`; zero where it is exact."""
        return self._log_volume.error.copy()

    def volume(self) -> Floats:
        """The (n,) volumes. With many targets they overflow; `log_volume` does not."""
        with np.errstate(over="ignore"):
            return np.exp(self._log_volume.value)

    def bounds(self) -> tuple[Floats, Floats]:
        """The (n, d) lower and upper corners of a box that holds each region."""
        return self._chart.bounds(self._shape)

    def worst_case(self, cost: Any) -> Floats:
        """The (n,) largest values of ⟨cost, y⟩ over the regions, for a cost (d,) or (n, d).

        Where the maximum has no closed form the result lies above it, so it always bounds the
        true cost with the region's guarantee.
        """
        return self._chart.support(self._shape, self._read(cost, "cost"))

    def outline(self) -> list[Floats]:
        """Closed (v, 2) loops around a single bounded region of two targets."""
        if self._chart.prediction.shape != (1, 2):
            raise InputError("An outline needs two targets and one row: use region[i].outline().")
        lower, upper = self.bounds()
        if not np.isfinite([lower, upper]).all():
            raise InputError("An unbounded region has no outline. Ask for a lower level.")
        if isinstance(self._chart, AffineChart) and (loops := self._shape.outline()) is not None:
            return [self._chart.decode(loop) for loop in loops]
        return trace_outline(self.contains, lower[0], upper[0])

    def __len__(self) -> int:
        return len(self._chart.prediction)

    def __getitem__(self, rows: Any) -> "Region":
        chosen = np.atleast_1d(np.arange(len(self))[rows])
        return replace(self, _shape=self._shape.take(chosen), _chart=self._chart.take(chosen))

    def __repr__(self) -> str:
        targets = ", ".join(self.target_names or [f"{self._chart.prediction.shape[1]} targets"])
        return f"<Region for {targets}: {len(self)} rows, {_strength(self.guarantee)}>"

    @cached_property
    def _log_volume(self) -> LogVolume:
        return self._chart.log_volume(self._shape)

    def _read(self, data: Any, what: str) -> Floats:
        n_rows, n_targets = self._chart.prediction.shape
        return read_points(data, what, self.target_names, n_targets, n_rows)


@dataclass(frozen=True, eq=False, repr=False)
class ScoreRegion:
    """One region in score space, as `Calibration.region` returns it.

    It answers as a `Region` does, without the axis of rows: volumes are floats, and bounds
    have shape (d,).
    """

    _region: Region

    @property
    def guarantee(self) -> Guarantee:
        """What the region promises."""
        return self._region.guarantee

    def contains(self, scores: Any) -> Bools:
        """Whether each of (m, d) scores is inside; the boundary counts as inside."""
        return self._region.contains(scores)

    def p_value(self, scores: Any) -> Floats:
        """The (m,) conformal p-values: a score is inside at level c if its p exceeds 1 - c."""
        return self._region.p_value(scores)

    def log_volume(self) -> float:
        """The natural log of the volume; inf if the region is unbounded."""
        return float(self._region.log_volume()[0])

    def log_volume_error(self) -> float:
        """The standard error of `log_volume`; zero if it is exact."""
        return float(self._region.log_volume_error()[0])

    def volume(self) -> float:
        """The volume."""
        return float(self._region.volume()[0])

    def bounds(self) -> tuple[Floats, Floats]:
        """The (d,) lower and upper corners of a box that holds the region."""
        lower, upper = self._region._shape.bounds()
        return lower[0].copy(), upper[0].copy()

    def worst_case(self, cost: Any) -> float | Floats:
        """The largest ⟨cost, z⟩ over the region: a float for a cost (d,), (m,) for (m, d)."""
        worst = self._region.worst_case(cost)
        return float(worst[0]) if np.ndim(cost) < 2 and len(worst) == 1 else worst

    def outline(self) -> list[Floats]:
        """Closed (v, 2) loops around a bounded two-dimensional region."""
        return self._region.outline()

    def __repr__(self) -> str:
        n_dims = self._region._shape.n_dims
        return f"<ScoreRegion in {n_dims} dimensions: {_strength(self.guarantee)}>"


def _strength(guarantee: Guarantee) -> str:
    return f"{percent(guarantee.confidence_level)} {guarantee.kind}"
