"""Scenario calibration: shape and size from the same rows."""

from polycover.methods.base import Method
from polycover.methods.scenario.ellipsoid_union import EllipsoidUnion
from polycover.methods.scenario.families.custom import CustomFamily
from polycover.methods.scenario.relaxation import ScenarioRelaxation
from polycover.methods.scenario.removal import ScenarioRemoval

__all__ = ["METHODS", "CustomFamily", "EllipsoidUnion", "ScenarioRelaxation", "ScenarioRemoval"]

METHODS: tuple[Method, ...] = (EllipsoidUnion(), ScenarioRemoval(), ScenarioRelaxation())
