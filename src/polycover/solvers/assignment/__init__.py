"""The optimal assignment of n points to n + 1 targets, and the cost of each vacancy."""

from polycover.solvers.assignment.solve import Assignment, assign_with_vacancy

__all__ = ["Assignment", "assign_with_vacancy"]
