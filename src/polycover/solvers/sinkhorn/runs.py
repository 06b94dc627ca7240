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
    as_tiles,
    fill_logits,
    power_of_two,
)

RUN = 16

_TILE = 128  # runs, whose masses and vectors fit the fastest cache
# In base 2: what a single factor, and a whole polynomial in double precision, can hold.
_LARGEST_STEP = 55
_LARGEST_SPAN = 900
_LEAST_SHARE = 1e-30  # clear of subnormal numbers
_ROUNDING = 2 * np.finfo(np.float32).eps  # of sites that were made in single precision


@dataclass(frozen=True, eq=False)
class Runs:
    """Site k of run j is start j plus k times step j, and has the mass `masses[tile, k, j]`.

    Each tile of `vectors` (tiles, d, 2 * width) holds its starts and then its steps.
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
        firsts, rest = shells[::RUN], slice(n_shells * width, None)
        starts = np.vstack([*firsts, sites[rest]])
        steps = np.vstack([*[step] * len(firsts), 0 * sites[rest]])
        in_shells = np.pad(masses[: rest.start], (0, -n_shells % RUN * width))
        in_runs = in_shells.reshape(-1, RUN, width).swapaxes(1, 2).reshape(-1, RUN)
        alone = np.pad(masses[rest, None], [(0, 0), (0, RUN - 1)])
        longest = np.linalg.norm([starts, steps], axis=2).max() or 1.0
        return cls(
            aligned(np.concatenate([as_tiles(starts, _TILE), as_tiles(steps, _TILE)], axis=2)),
            aligned(as_tiles(np.vstack([in_runs, alone]), _TILE), np.float64),
            min(_LARGEST_STEP / longest, _LARGEST_SPAN - np.ptp(heights)),
        )

    def suit(self, slopes: Singles) -> Bools:
        """Whether each row is gentle enough that nothing overflows."""
        return np.linalg.norm(slopes, axis=1) < self.steepest

    def means(self, slopes: Singles) -> Floats:
        """The (n, d) mean sites of rows that suit."""
        level = aligned(np.zeros_like(self.vectors[:, 0]))
        sums = np.zeros((len(slopes), slopes.shape[1] + 1))
        room = aligned(level[0]), aligned(level[0], np.float64)
        _sum_runs(slopes, self.vectors, level, self.masses, *room, sums)
        return sums[:, :-1] / sums[:, -1:]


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


@kernel(fastmath=True, error_model="numpy")
def _sum_runs(
    slopes: Singles,
    vectors: Singles,
    level: Singles,
    masses: Floats,
    factors: Singles,
    weights: Floats,
    sums: Floats,
) -> None:
    """Add up each row's weighted sites, and last its weights, in `sums` (n, d + 1)."""
    for tile in range(len(vectors)):
        for i in range(len(slopes)):
            fill_logits(slopes, i, vectors, level, tile, factors)
            for j in range(len(factors)):
                factors[j] = power_of_two(factors[j])
            total = 0.0
            for j in range(_TILE):
                lead, ratio = np.float64(factors[j]), np.float64(factors[_TILE + j])
                value = derivative = 0.0
                for k in range(RUN):  # Horner's rule
                    derivative = derivative * ratio + value
                    value = value * ratio + masses[tile, RUN - 1 - k, j]
                weights[j], weights[_TILE + j] = lead * value, lead * ratio * derivative
                total += lead * value
            share = 1 / total  # brings the weights into the range of single precision
            for j in range(len(factors)):
                factors[j] = weights[j] * share + _LEAST_SHARE
            add_sites(factors, vectors, tile, total, sums, i)
            sums[i, slopes.shape[1]] += total
