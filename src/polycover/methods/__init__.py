"""Methods with options, to pass as `method=` in place of a name."""

from polycover.methods.auto import Auto
from polycover.methods.ball import Ball
from polycover.methods.copula import EmpiricalCopula, GaussianCopula, Vine, VineOneStep, VinePlugin
from polycover.methods.density import Density
from polycover.methods.ellipsoid import Ellipsoid
from polycover.methods.marginal import Bonferroni, Sidak
from polycover.methods.maximum import Max
from polycover.methods.scenario import (
    CustomFamily,
    EllipsoidUnion,
    ScenarioRelaxation,
    ScenarioRemoval,
)
from polycover.methods.transport.entropic import EntropicOT
from polycover.methods.transport.exact import ExactOT

__all__ = [
    "Auto",
    "Ball",
    "Bonferroni",
    "CustomFamily",
    "Density",
    "Ellipsoid",
    "EllipsoidUnion",
    "EmpiricalCopula",
    "EntropicOT",
    "ExactOT",
    "GaussianCopula",
    "Max",
    "ScenarioRelaxation",
    "ScenarioRemoval",
    "Sidak",
    "Vine",
    "VineOneStep",
    "VinePlugin",
]
