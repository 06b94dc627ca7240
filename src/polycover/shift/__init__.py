"""Coverage when new rows differ from the calibration rows."""

from polycover.shift.density_ratio import DensityRatio
from polycover.shift.ratios import Ratios

__all__ = ["DensityRatio", "Ratios"]
