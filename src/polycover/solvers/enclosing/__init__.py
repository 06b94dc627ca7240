"""The smallest ellipsoid around points, or around those that are worth their penalty."""

from polycover.solvers.enclosing.solve import FORMS, ZERO_WIDTH, Enclosure, enclose

__all__ = ["FORMS", "ZERO_WIDTH", "Enclosure", "enclose"]
