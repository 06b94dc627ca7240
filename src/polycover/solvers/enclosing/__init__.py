"""The smallest ellipsoid around points, or around those that are worth their penalty.

A first call waits for the compiler. So no kernel here calls another or allocates, either of which
multiplies that wait. Inside the package, `points` are the columns of a (d, n) array.
"""

from polycover.solvers.enclosing.frame import ZERO_WIDTH
from polycover.solvers.enclosing.solve import FORMS, Enclosure, enclose

__all__ = ["FORMS", "ZERO_WIDTH", "Enclosure", "enclose"]
