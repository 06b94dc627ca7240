"""How far the slopes reach whose mean site lies in a ball about the origin.

The ball must lie inside the sites' hull. The set need not be convex, but its surface is the exact
inverse image of the ball's, so it is explored by moving over that sphere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.spatial import ConvexHull

from polycover.core.arrays import Floats, Ints, in_blocks, multiply_rows
from polycover.solvers.sinkhorn.inversion import invert
from polycover.solvers.sinkhorn.sphere import sphere_points, unit_rows
from polycover.solvers.sinkhorn.tilting import Tilting

#: For slopes and the numbers of the climbers that stand there, the values and their gradients.
Objective = Callable[[Floats, Ints], tuple[Floats, Floats]]

_FIRST_ANGLES = 64
_MOST_HALVINGS = 14
_LONGEST_EDGE = 1 / 128  # of the extent along either axis
_FEW_CLIMBERS, _MANY_CLIMBERS = 6, 32
_ONE_PEAK = 0.002  # climbers whose ends differ by less, as a share of the height, agree
_SPIKE_MARGIN = 0.15  # as a share of the height, at the hull
# Powers by which the margin fades away from the hull. A search all around misses more.
_FADE_ALONG_ONE_DIRECTION, _FADE_ALL_AROUND = 12, 3
_MOST_MOVES = 100
_LEAST_MOVE = 0.005  # in radians; the value is then right to its square


@dataclass(frozen=True, eq=False)
class PlanePreimage:
    """In two dimensions the surface is one loop, which is traced until its edges are short."""

    tilting: Tilting
    radius: float

    @cached_property
    def loop(self) -> Floats:
        """The closed (v, 2) loop, anticlockwise."""
        angles = np.linspace(0, 2 * np.pi, _FIRST_ANGLES + 1)
        loop = self._at(angles, None)
        for _ in range(_MOST_HALVINGS):
            edges = np.abs(np.diff(loop, axis=0) / np.ptp(loop, axis=0)).max(axis=1)
            if not len(long := np.flatnonzero(edges > _LONGEST_EDGE)):
                break
            middles = (angles[long] + angles[long + 1]) / 2
            added = self._at(middles, (loop[long] + loop[long + 1]) / 2)
            angles, loop = np.insert(angles, long + 1, middles), np.insert(loop, long + 1, added, 0)
        loop[-1] = loop[0]
        return loop

    def log_area(self) -> tuple[float, float]:
        """The log of the area, and how much of it is lost with half of the vertices."""
        fine, coarse = (np.log(_area(self.loop[::step])) for step in (1, 2))
        return float(fine), float(abs(fine - coarse))

    def support(self, directions: Floats) -> Floats:
        """A bound just above the largest ⟨a, θ⟩, for each of (n, 2) directions a."""
        corners, turns = self._hull
        farthest = np.searchsorted(turns, np.arctan2(directions[:, 1], directions[:, 0]))
        # Between two vertices the curve is given half an edge to stray.
        stray = np.linalg.norm(directions * np.ptp(corners, axis=0), axis=1) * _LONGEST_EDGE / 2
        return (directions * corners[farthest % len(corners)]).sum(axis=1) + stray

    quick_support = support

    @cached_property
    def _hull(self) -> tuple[Floats, Floats]:
        """Corners, each with the angle of the normal at which the next one takes over, sorted."""
        corners = self.loop[ConvexHull(self.loop - self.loop[0]).vertices]
        edges = np.roll(corners, -1, axis=0) - corners
        turns = np.arctan2(-edges[:, 0], edges[:, 1])
        order = np.argsort(turns)
        return corners[order], turns[order]

    def _at(self, angles: Floats, start: Floats | None) -> Floats:
        circle = self.radius * np.column_stack([np.cos(angles), np.sin(angles)])
        return invert(self.tilting, circle, start)[0]


def _area(loop: Floats) -> float:
    x, y = (loop - loop[0]).T
    return float(x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


@dataclass(frozen=True, eq=False)
class SpacePreimage:
    """In more dimensions, maxima are climbed from the best points of a sample of the surface.

    The set grows spikes as `radius` nears `depth`, the distance to the hull, so the sample
    includes `facet_normals`. Where climbers end on different peaks, more are sent. A margin is
    left for a higher peak that all of them miss.
    """

    tilting: Tilting
    radius: float
    depth: float
    facet_normals: Floats

    @cached_property
    def surface(self) -> Floats:
        """Points of the surface, (s, d)."""
        return invert(self.tilting, self.radius * self._rays)[0]

    def support(self, directions: Floats) -> Floats:
        """The largest ⟨a, θ⟩, with that margin, for each of (n, d) directions a."""
        cells = len(self._rays) + _MANY_CLIMBERS * self.tilting.n_dims**2
        return in_blocks(self._support, directions, cells)

    def quick_support(self, directions: Floats) -> Floats:
        """The support of an ellipsoid around the set."""
        center, axes = self._ellipsoid
        radii = np.linalg.norm(multiply_rows(directions, axes.T), axis=1)
        return (directions * center).sum(axis=1) + radii

    @cached_property
    def _rays(self) -> Floats:
        n_dims = self.tilting.n_dims
        return np.vstack([sphere_points(max(256, 4 * n_dims), n_dims), self.facet_normals])

    def _support(self, directions: Floats) -> Floats:
        peaks = self._peaks(directions, _FEW_CLIMBERS)
        reach, middle = peaks.max(axis=1), directions @ self.surface.mean(axis=0)
        rough = np.ptp(peaks, axis=1) > _ONE_PEAK * (reach - middle)
        if rough.any():
            more = self._peaks(directions[rough], _MANY_CLIMBERS)
            reach[rough] = _above(np.hstack([peaks[rough], more]))
        return middle + (reach - middle) * self._stretch(_FADE_ALONG_ONE_DIRECTION)

    def _stretch(self, fade: int) -> float:
        return 1 + _SPIKE_MARGIN * (self.radius / self.depth) ** fade

    def _peaks(self, directions: Floats, count: int) -> Floats:
        """The (n, count) local maxima along each direction."""
        starts = _best_of_each_part(directions @ self.surface.T, count)
        linear = partial(_linear, np.repeat(directions, count, axis=0))
        return self._climb(linear, starts.ravel()).reshape(starts.shape)

    @cached_property
    def _ellipsoid(self) -> tuple[Floats, Floats]:
        """The affine image of the sphere that best fits the surface, grown until it holds it."""
        fit = np.linalg.lstsq(np.c_[np.ones(len(self._rays)), self._rays], self.surface)[0]
        center, axes = fit[0], fit[1:]
        distance = partial(_distance, center, np.linalg.inv(axes))
        starts = np.argsort(-distance(self.surface, np.arange(0))[0])[: 2 * _MANY_CLIMBERS]
        farthest = _above(self._climb(distance, starts))
        return center, axes * self._stretch(_FADE_ALL_AROUND) * farthest

    def _climb(self, objective: Objective, starts: Ints) -> Floats:
        """The local maximum above each of the given points of the sample."""
        rays, strides = self._rays[starts], np.ones(len(starts))
        slopes, jacobians = invert(self.tilting, self.radius * rays, self.surface[starts])
        values, gradients = objective(slopes, np.arange(len(starts)))
        for _ in range(_MOST_MOVES):
            ridge = 1e-14 * np.eye(self.tilting.n_dims)
            steepest = np.linalg.solve(jacobians + ridge, gradients[..., None])[..., 0]
            uphill = unit_rows(np.asarray(steepest, float))
            moves = strides[:, None] * (uphill - rays * (uphill * rays).sum(axis=1, keepdims=True))
            if not len(rows := np.flatnonzero(np.linalg.norm(moves, axis=1) > _LEAST_MOVE)):
                break
            turned = unit_rows(rays[rows] + moves[rows])
            found = invert(self.tilting, self.radius * turned, slopes[rows])
            trial = (*objective(found[0], rows), *found, turned)
            better = trial[0] > values[rows]
            strides[rows] *= np.where(better, 1.2, 0.4)
            for kept, new in zip((values, gradients, slopes, jacobians, rays), trial, strict=True):
                kept[rows[better]] = new[better]
        return values


def _best_of_each_part(values: Floats, count: int) -> Ints:
    """Columns, (n, count). The best of all columns would often lie below one and the same peak."""
    return np.column_stack([j + count * values[:, j::count].argmax(axis=1) for j in range(count)])


def _above(peaks: Floats) -> Floats:
    """The highest of the peaks on the last axis, plus its lead on the upper quartile.

    The margin vanishes if a quarter of the climbers reach the top, and is wide if it was luck.
    """
    return 2 * peaks.max(axis=-1) - np.quantile(peaks, 0.75, axis=-1)


def _linear(directions: Floats, slopes: Floats, climbers: Ints) -> tuple[Floats, Floats]:
    return (directions[climbers] * slopes).sum(axis=1), directions[climbers]


def _distance(center: Floats, metric: Floats, slopes: Floats, _: Ints) -> tuple[Floats, Floats]:
    white = (slopes - center) @ metric
    return np.linalg.norm(white, axis=1), white @ metric.T
