"""Unions of ellipsoids, boxes or zonotopes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtri
from scipy.stats import qmc

from polycover.core.arrays import Floats
from polycover.regions.ball import NormGauge
from polycover.regions.gauge import Gauge
from polycover.regions.shape import LogVolume
from polycover.regions.zonotope import ZonotopeGauge

_DRAWS = 4096

Part = NormGauge | ZonotopeGauge


@dataclass(frozen=True, eq=False)
class UnionGauge(Gauge):
    """The least of several sizes, each of which grows in proportion from its own centre."""

    parts: tuple[Part, ...]

    @property
    def n_dims(self) -> int:
        return self.parts[0].n_dims

    def size(self, scores: Floats) -> Floats:
        return np.min([part.size(scores) for part in self.parts], axis=0)

    def support(self, directions: Floats, thresholds: Floats) -> Floats:
        return np.max([part.support(directions, thresholds) for part in self.parts], axis=0)

    def log_volume(self, thresholds: Floats) -> LogVolume:
        return LogVolume(*np.array([self._log_volume(value) for value in thresholds]).T)

    def _log_volume(self, threshold: float) -> tuple[float, float]:
        """Each part's exact volume, times the share of it that it has to itself."""
        if threshold <= 0:
            return -np.inf, 0.0
        volumes = np.array([part.log_volume(np.array([threshold])).value[0] for part in self.parts])
        shares, variances = np.empty((2, len(self.parts)))
        for index, (part, (offsets, weights)) in enumerate(
            zip(self.parts, self._draws, strict=True)
        ):
            points = part.whitening.center + threshold * offsets
            others = (other.size(points) <= threshold for other in self.parts if other is not part)
            own = 1 / sum(others, np.ones(_DRAWS))
            shares[index] = weights @ own
            variances[index] = np.sum((weights * (own - shares[index])) ** 2)
        total = logsumexp(volumes, b=shares)
        return total, float(np.sqrt(np.exp(2 * (volumes - total)) @ variances))

    @cached_property
    def _draws(self) -> list[tuple[Floats, Floats]]:
        """For each part, offsets from its centre with the weights that make them uniform in it."""
        cube = qmc.Sobol(self.n_dims + 1, rng=0).random(_DRAWS) + 2.0**-31  # never 0 or ½
        rays, radii = ndtri(cube[:, 1:]), cube[:, 0] ** (1 / self.n_dims)
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        draws = []
        for part in self.parts:
            if isinstance(part, ZonotopeGauge):
                lengths = part.white_size(rays)
            else:
                lengths = np.linalg.norm(rays, part.norm, axis=1)
            weights = (lengths.min() / lengths) ** self.n_dims
            white = rays * (radii / lengths)[:, None]
            offsets = white @ part.whitening.root * part.whitening.scale
            draws.append((offsets, weights / weights.sum()))
        return draws
