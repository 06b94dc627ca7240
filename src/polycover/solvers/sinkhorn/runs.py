"""A faster mean for sites that come in equally spaced runs.

Along a run the tilt grows by a constant factor, so the run's weights sum to a polynomial in that
factor: two exponentials serve all of its sites.
"""

from dataclasses import dataclass

import numpy as np

from polycover.core.arrays import Bools, Floats
from polycover.core.compiled import kernel
from polycover.solvers.sinkhorn.kernels import (
    Singles,
    add_sites,
    aligned,
    fill_logits,
    power_of_two,
)

RUN = 16

# In base 2: what a single factor, and a whole polynomial in double precision, can hold.
_LARGEST_STEP = 55
_LARGEST_SPAN = 900
_LEAST_SHARE = 1e-30  # clear of subnormal numbers
_ROUNDING = 2 * np.finfo(np.float32).eps  # of sites that were made in single precision


@dataclass(frozen=True, eq=False)
class Runs:
    """Site k of run j is start j plus k times step j, and has the mass `masses[k, j]`.

    `vectors` is one tile, as the kernels take it, of the starts and then the steps.
    """

    vectors: Singles
    masses: Floats
    steepest: float

    @classmethod
    def find(cls, sites: Floats, heights: Floats) -> "Runs | None":
        """The runs of (m, d) sites that are listed shell by shell; None if they are not so.

        Each site after the last whole shell, such as one at the origin, is a run of its own.
        """
        if (found := _equally_spaced_shells(sites)) is None:
            return None
        shells, step = found
        (n_shells, width, _), masses = shells.shape, np.exp2(heights)
        starts, rest = shells[::RUN], slice(n_shells * width, None)
        vectors = np.vstack([*starts, sites[rest], *[step] * len(starts), 0 * sites[rest]])
        in_shells = np.pad(masses[: rest.start], (0, -n_shells % RUN * width))
        in_runs = in_shells.reshape(-1, RUN, width).swapaxes(0, 1).reshape(RUN, -1)
        alone = np.pad(masses[None, rest], [(0, RUN - 1), (0, 0)])
        longest = np.linalg.norm(vectors, axis=1).max() or 1.0
        steepest = min(_LARGEST_STEP / longest, _LARGEST_SPAN - np.ptp(heights))
        # Rows that lay a power of two apart would evict each other from the cache.
        masses = np.pad(np.hstack([in_runs, alone]), [(0, 0), (0, 8)])
        return cls(aligned(vectors.T[None]), masses, steepest)

    def suit(self, slopes: Singles) -> Bools:
        """Whether each row is gentle enough that nothing overflows."""
        return np.linalg.norm(slopes, axis=1) < self.steepest

    def means(self, slopes: Singles) -> Floats:
        """The (n, d) mean sites of rows that suit."""
        level, means = aligned(np.zeros_like(self.vectors[:, 0])), np.zeros(slopes.shape)
        room = aligned(level[0]), np.empty(level.size)
        _average_runs(slopes, self.vectors, level, self.masses, *room, means)
        return means


def _equally_spaced_shells(sites: Floats) -> tuple[Floats, Floats] | None:
    """The leading sites as (k, w, d) with k ≥ RUN, and the (w, d) step from shell to shell."""
    widths = np.arange(1, len(sites) // RUN + 1)
    bends = np.diff(sites[np.arange(RUN)[:, None] * widths], 2, axis=0)
    for width in widths[(np.abs(bends) <= 4 * _ROUNDING).all(axis=(0, 2))]:
        shells = sites[: len(sites) // width * width].reshape(-1, width, sites.shape[1])
        lines, step = np.linspace(shells[0], shells[-1], len(shells), retstep=True)
        if np.abs(shells - lines).max() <= _ROUNDING:
            return shells, np.asarray(step)
    return None


@kernel(fastmath=True)
def _average_runs(
    slopes: Singles,
    vectors: Singles,
    level: Singles,
    masses: Floats,
    factors: Singles,
    weights: Floats,
    means: Floats,
) -> None:
    n_runs = len(factors) // 2
    leads, ratios = factors[:n_runs], factors[n_runs:]
    of_starts, of_steps = weights[:n_runs], weights[n_runs:]
    for i in range(len(slopes)):
        fill_logits(slopes, i, vectors, level, 0, factors)
        for j in range(len(factors)):
            factors[j] = power_of_two(factors[j])
        total = 0.0
        for j in range(n_runs):
            ratio, value, derivative = np.float64(ratios[j]), 0.0, 0.0
            for k in range(RUN):  # Horner's rule
                derivative = derivative * ratio + value
                value = value * ratio + masses[RUN - 1 - k, j]
            of_starts[j], of_steps[j] = leads[j] * value, leads[j] * ratio * derivative
            total += leads[j] * value
        share = 1 / total
        for j in range(len(factors)):
            factors[j] = weights[j] * share + _LEAST_SHARE
        add_sites(factors, vectors, 0, means, i)
