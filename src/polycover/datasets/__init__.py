"""Simulated data for examples and experiments."""

from polycover.datasets.vehicle import make_vehicle

__all__ = ["make_vehicle"]
