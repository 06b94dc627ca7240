"""Power diagrams: which cell holds a point, and the geometry of unions of cells."""

from polycover.solvers.power_diagram.diagram import PowerDiagram

__all__ = ["PowerDiagram"]
