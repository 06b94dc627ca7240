"""Pictures of regions and of their calibration. Each draws on the axes given, and returns them."""

from polycover.evaluation.plots.calibration import coverage, ranks
from polycover.evaluation.plots.front import pareto_front
from polycover.evaluation.plots.intervals import intervals
from polycover.evaluation.plots.pairs import pairs
from polycover.evaluation.plots.plane import cells, levels, region

__all__ = [
    "cells",
    "coverage",
    "intervals",
    "levels",
    "pairs",
    "pareto_front",
    "ranks",
    "region",
]
