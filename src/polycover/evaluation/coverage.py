"""How often regions hold the truth: overall, and in the slices where they might not."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaincinv

from polycover.core.arrays import Bools, Floats
from polycover.core.checks import as_matrix, as_seed, check_count, check_probability, label_columns
from polycover.core.errors import InputError, warn
from polycover.core.rows import require_rows
from polycover.models.features import FeatureEncoder, FeatureScaler
from polycover.regions.region import Region
from polycover.shift.labels import read_labels

_SLAB_DIRECTIONS = 1000
_SLAB_STEPS = 50
_MOST_SEARCH_ROWS = 5000


@dataclass(frozen=True)
class Coverage:
    """A share of rows, with its 95% Clopper-Pearson interval. `float()` gives the share.

    Attributes
    ----------
    value, lower, upper : float
    n_rows : int
    """

    value: float
    lower: float
    upper: float
    n_rows: int

    @classmethod
    def of(cls, inside: Bools) -> "Coverage":
        n_rows, hits = len(inside), int(inside.sum())
        lower = betaincinv(hits, n_rows - hits + 1, 0.025) if hits else 0.0
        upper = betaincinv(hits + 1, n_rows - hits, 0.975) if hits < n_rows else 1.0
        return cls(hits / n_rows if n_rows else np.nan, float(lower), float(upper), n_rows)

    def __float__(self) -> float:
        return self.value

    def __str__(self) -> str:
        return f"{self.value:.3f} ({self.lower:.3f} to {self.upper:.3f}, {self.n_rows} rows)"


def coverage(region: Region, Y: Any) -> Coverage:
    """The share of rows of Y (n, d) whose values all lie in their region together."""
    return Coverage.of(rows_inside(region, Y))


def coverage_by_target(region: Region, Y: Any) -> dict[str, Coverage]:
    """For each target, the share of its observed values that lie within the region's bounds."""
    outcomes = _read_outcomes(region, Y)
    within, observed = _within_bounds(region, outcomes), ~np.isnan(outcomes)
    names = label_columns(region.target_names, outcomes.shape[1])
    return {name: Coverage.of(within[observed[:, j], j]) for j, name in enumerate(names)}


def coverage_by_group(region: Region, Y: Any, groups: Any) -> dict[Any, Coverage]:
    """The joint coverage of each group, given one label a row."""
    inside = rows_inside(region, Y)
    require_rows(len(inside), groups=groups)
    labels, codes = read_labels(groups, "groups")
    return {label: Coverage.of(inside[codes == code]) for code, label in enumerate(labels)}


def coverage_by_size(region: Region, Y: Any, *, n_bins: int = 5) -> list[Coverage]:
    """The joint coverage in equal shares of the rows, from the smallest regions to the largest.

    Look at it beside the volume, which can be made small by giving up on some rows.
    """
    check_count("n_bins", n_bins)
    inside = rows_inside(region, Y)
    # Regions of one size are dealt out at random, since the rows may come sorted.
    order = np.lexsort([np.random.default_rng(0).random(len(inside)), region.log_volume()])
    return [Coverage.of(part) for part in np.array_split(inside[order], n_bins)]


def worst_slab_coverage(
    region: Region, X: Any, Y: Any, *, share: float = 0.2, random_state: Any = 0
) -> Coverage:
    """The joint coverage in the worst slab {a ≤ ⟨v, x⟩ ≤ b} that holds `share` of the rows.

    The slab is sought on half of the rows, over random directions v, and measured on the other
    half, so the search does not bias the figure (Cauchois, Gupta and Duchi 2021).
    """
    check_probability("share", share)
    inside = rows_inside(region, Y)
    require_rows(len(inside), X=X)
    if len(inside) < 2:
        raise InputError("The worst slab needs at least 2 rows, and better hundreds.")
    encoded = FeatureEncoder.fit(X).encode(X)
    features = FeatureScaler.fit(encoded).apply(encoded)
    rng = np.random.default_rng(as_seed(random_state))
    search, measure = np.split(
        rng.permutation(len(inside)), [min(len(inside) // 2, _MOST_SEARCH_ROWS)]
    )
    directions = rng.standard_normal((_SLAB_DIRECTIONS, features.shape[1]))
    best, low, high = _worst_slab(directions @ features[search].T, inside[search], share)
    position = features[measure] @ directions[best]
    slack = 1e-9 * np.abs(position).max()  # equal rows must land on one side
    return Coverage.of(inside[measure][(low - slack <= position) & (position <= high + slack)])


def _worst_slab(positions: Floats, inside: Bools, share: float) -> tuple[int, float, float]:
    """The direction, and the two ends, of the run of sorted rows that is covered least."""
    order = np.argsort(positions, axis=1)
    hits = np.pad(np.cumsum(inside[order], axis=1), ((0, 0), (1, 0)))
    cuts = np.unique(np.linspace(0, len(inside), _SLAB_STEPS + 1).round().astype(int))
    starts, ends = (cuts[i] for i in np.nonzero(cuts - cuts[:, None] >= share * len(inside)))
    rates = (hits[:, ends] - hits[:, starts]) / (ends - starts)
    best, run = np.unravel_index(rates.argmin(), rates.shape)
    low, high = positions[best, order[best, [starts[run], ends[run] - 1]]]
    return int(best), float(low), float(high)


def rows_inside(region: Region, Y: Any) -> Bools:
    """Whether each row is covered; a row that lacks labels is judged by those it has."""
    outcomes = _read_outcomes(region, Y)
    complete = ~np.isnan(outcomes).any(axis=1)
    if complete.all():
        return region.contains(outcomes)
    warn(
        f"{(~complete).sum()} rows lack some labels. They count as covered if those they have lie "
        "within the bounds, so true joint coverage may be lower."
    )
    inside = np.array((_within_bounds(region, outcomes) | np.isnan(outcomes)).all(axis=1))
    inside[complete] = region[complete].contains(outcomes[complete])
    return inside


def _read_outcomes(region: Region, Y: Any) -> Floats:
    outcomes = as_matrix(Y, "Y", names=region.target_names, n_columns=region.prediction.shape[1])
    require_rows(len(region), Y=outcomes)
    return outcomes


def _within_bounds(region: Region, outcomes: Floats) -> Bools:
    lower, upper = region.bounds()
    return (lower <= outcomes) & (outcomes <= upper)
