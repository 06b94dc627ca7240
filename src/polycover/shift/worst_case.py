"""One shape that holds every source's, and so covers any mixture of the sources."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Self, cast

import numpy as np
from scipy.stats import qmc

from polycover.core.arrays import Bools, Floats, Ints
from polycover.methods.marginal import MarginalBox, MarginalRule
from polycover.methods.threshold import p_values_among
from polycover.regions.box import Box
from polycover.regions.gauge import Sublevel
from polycover.regions.shape import LogVolume, Shape
from polycover.regions.volume import estimate_log_volume


def enclose(parts: Sequence[Shape], *, nested: bool, boxes: bool) -> Shape:
    """The largest of nested sets, the box around boxes, or else the union."""
    if len(parts) == 1:
        return parts[0]
    if nested:
        sets = cast(Sequence[Sublevel], parts)
        largest = reduce(np.maximum, (part.thresholds for part in sets))
        return LargestSublevel(sets[0].gauge, largest, tuple(sets))
    if not boxes:
        return AnySource(tuple(parts))
    lower, upper = _corners(parts)
    rules = tuple(part.rule for part in parts if isinstance(part, MarginalBox))
    return WidestIntervals(lower, upper, rules) if rules else Box(lower, upper)


def _corners(parts: Sequence[Shape]) -> tuple[Floats, Floats]:
    lower, upper = zip(*(part.bounds() for part in parts), strict=True)
    return reduce(np.minimum, lower), reduce(np.maximum, upper)


@dataclass(frozen=True, eq=False)
class LargestSublevel(Sublevel):
    """The set at the largest of the sources' thresholds."""

    parts: tuple[Sublevel, ...]

    def p_values(self, scores: Floats) -> Floats:
        return reduce(np.maximum, (part.p_values(scores) for part in self.parts))

    def take(self, rows: Ints) -> Self:
        return replace(super().take(rows), parts=tuple(part.take(rows) for part in self.parts))


@dataclass(frozen=True, eq=False)
class WidestIntervals(Box):
    """For each target, the widest of the sources' intervals."""

    rules: tuple[MarginalRule, ...]

    def p_values(self, scores: Floats) -> Floats:
        first = self.rules[0]
        magnitudes = (scores if first.one_sided else np.abs(scores)).T
        each = (list(map(p_values_among, rule.sorted_columns, magnitudes)) for rule in self.rules)
        smallest = reduce(np.maximum, map(np.array, each)).min(axis=0)
        return first.method.joint_p_values(smallest, self.n_dims)


@dataclass(frozen=True, eq=False)
class AnySource(Shape):
    """The union of shapes that are each shared by all rows."""

    parts: tuple[Shape, ...]

    @property
    def n_dims(self) -> int:
        return self.parts[0].n_dims

    def contains(self, scores: Floats) -> Bools:
        inside = np.zeros(len(scores), dtype=bool)
        for part in self.parts:
            if len(outside := np.flatnonzero(~inside)):
                inside[outside] = part.contains(scores[outside])
        return inside

    def p_values(self, scores: Floats) -> Floats:
        return reduce(np.maximum, (part.p_values(scores) for part in self.parts))

    def support(self, directions: Floats) -> Floats:
        return reduce(np.maximum, (part.support(directions) for part in self.parts))

    def quick_support(self, directions: Floats) -> Floats:
        return reduce(np.maximum, (part.quick_support(directions) for part in self.parts))

    def bounds(self) -> tuple[Floats, Floats]:
        return _corners(self.parts)

    def log_volume(self) -> LogVolume:
        return self._log_volume

    @cached_property
    def _log_volume(self) -> LogVolume:
        lower, upper = self.bounds()
        if not np.isfinite(around := Box(lower, upper).log_volume().value).all():
            return LogVolume.exact(around)
        draws = lower + qmc.Sobol(self.n_dims, rng=0).random(1024) * (upper - lower)
        return estimate_log_volume(self.contains, draws)
