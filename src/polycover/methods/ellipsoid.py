"""The Mahalanobis ellipsoid."""

from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

from polycover.core.errors import InputError
from polycover.methods.base import Goal, Scores
from polycover.methods.spread import fit_whitening
from polycover.methods.threshold import ThresholdMethod
from polycover.regions.ball import NormGauge


@dataclass(frozen=True, kw_only=True)
class Ellipsoid(ThresholdMethod):
    """Use for correlated errors with one lobe; it works with few rows and many targets.

    The region is {z : (z - μ)ᵀ Σ⁻¹ (z - μ) ≤ t²}, with μ and Σ from shape rows.

    Parameters
    ----------
    shrinkage : float in [0, 1], optional
        How far correlations are pulled toward zero. By default, the amount that gives the
        smallest ellipsoid on left-out shape rows.
    beta : float, optional
        Reach the level in all but this share of calibrations, not just on average.
    """

    name: ClassVar[str] = "ellipsoid"

    shrinkage: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        shrinkage = 0.0 if self.shrinkage is None else self.shrinkage
        if not (isinstance(shrinkage, Real) and 0 <= float(shrinkage) <= 1):
            raise InputError(f"shrinkage must be None or lie from 0 to 1, not {shrinkage!r}.")

    def learn(self, shape_rows: Scores, goal: Goal) -> NormGauge:
        return NormGauge(fit_whitening(shape_rows.values, self.shrinkage))
