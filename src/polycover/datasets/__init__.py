"""Simulated data for examples and experiments."""

from polycover.datasets.penicillin import make_penicillin
from polycover.datasets.vehicle import make_vehicle

__all__ = ["make_penicillin", "make_vehicle"]
