"""Entropic optimal transport between point clouds, and the smooth maps that it gives."""

from polycover.solvers.sinkhorn.inversion import invert
from polycover.solvers.sinkhorn.preimage import PlanePreimage, SpacePreimage
from polycover.solvers.sinkhorn.runs import RUN
from polycover.solvers.sinkhorn.solve import solve_sinkhorn
from polycover.solvers.sinkhorn.sphere import nearest_facets, sphere_points
from polycover.solvers.sinkhorn.tilting import Tilting

__all__ = [
    "RUN",
    "PlanePreimage",
    "SpacePreimage",
    "Tilting",
    "invert",
    "nearest_facets",
    "solve_sinkhorn",
    "sphere_points",
]
