"""How far scores have moved, why, and what that can do to coverage."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.special import rel_entr
from scipy.stats import wasserstein_distance

from polycover.core.arrays import Floats
from polycover.core.checks import as_matrix, check_count, check_probability, require_finite
from polycover.core.errors import InputError
from polycover.core.rank import Level, as_level
from polycover.core.rows import require_rows
from polycover.shift.ratios import effective_size, read_ratios, require_some_weight
from polycover.shift.weighted import WeightedSizes

LEVELS = tuple(Fraction(tenths, 10) for tenths in range(1, 10))


@dataclass(frozen=True)
class Diagnosis:
    """What `diagnose` found. With ratios, "calibration" means the weighted calibration scores.

    Attributes
    ----------
    coverage_gap : float
        The difference between the shares of calibration and of new scores under the calibration
        quantile, as a mean over the levels.
    wasserstein : float
        The area W between the two distribution functions.
    kolmogorov : float
        Their largest difference.
    total_variation : float
        Between the two histograms.
    kl_divergence : float
        Of the new scores' histogram from the other; inf if they fall in one of its empty bins.
    mean_difference : float
        The distance between the means.
    covariate_shift : float or None
        With ratios, the Wasserstein distance from the plain to the weighted calibration scores.
    concept_shift : float or None
        With ratios, that from the weighted to the new scores, which weights cannot mend. The two
        shifts together bound the distance that there would be without weights.
    wasserstein_bound : float
        √(2 L W), which bounds the gap at every level. It takes the samples for the distributions,
        and estimates the calibration scores' highest density L from their histogram.
    finite_sample_bound : float or None
        Without ratios, the true gap is at most this at every level with probability 1 - `beta`,
        if each sample consists of independent draws.
    effective_sample_size : float
        How many unweighted rows the calibration rows are worth.
    """

    coverage_gap: float
    wasserstein: float
    kolmogorov: float
    total_variation: float
    kl_divergence: float
    mean_difference: float
    covariate_shift: float | None
    concept_shift: float | None
    wasserstein_bound: float
    finite_sample_bound: float | None
    effective_sample_size: float


def diagnose(
    scores: Any,
    new_scores: Any,
    *,
    likelihood_ratio: Any = None,
    confidence_level: Level | None = None,
    n_bins: int = 20,
    beta: float = 0.05,
) -> Diagnosis:
    """Use when new rows have been labelled, to measure the shift and its effect on coverage.

    Parameters
    ----------
    scores : array, (n,)
        Scalar scores of the calibration rows, larger for worse. For joint regions,
        `1 - region.p_value(Y)` is one.
    new_scores : array, (m,)
        Those of the new rows.
    likelihood_ratio : array, (n,), optional
        Of the calibration rows. It splits the shift into what weights mend and what they cannot.
    confidence_level : float, optional
        Where the coverage gap is measured; by default it is the mean over 0.1, 0.2, ..., 0.9.
    n_bins : int
        Of the histograms, each with an equal share of the calibration scores.
    beta : float
        The chance that `finite_sample_bound` fails.

    Returns
    -------
    Diagnosis
    """
    check_count("n_bins", n_bins, least=2)
    check_probability("beta", 0 if beta is None else beta)
    levels = LEVELS if confidence_level is None else [as_level(confidence_level)]
    old, new = _sample(scores, "scores", likelihood_ratio), _sample(new_scores, "new_scores")
    is_weighted = likelihood_ratio is not None
    old_shares, new_shares, widths = _histograms(old, new, n_bins)
    wasserstein = float(wasserstein_distance(old.sizes, new.sizes, old.ratios))
    kolmogorov = float(_gaps(old, new, np.concatenate([old.sizes, new.sizes])).max())
    density = _density(old_shares, widths, kolmogorov, wasserstein)
    # Dvoretzky, Kiefer and Wolfowitz, for each sample with half of beta.
    slack = sum(math.sqrt(math.log(4 / beta) / (2 * len(each.sizes))) for each in (old, new))
    return Diagnosis(
        coverage_gap=float(_gaps(old, new, _quantiles(old, levels)).mean()),
        wasserstein=wasserstein,
        kolmogorov=kolmogorov,
        total_variation=float(np.abs(old_shares - new_shares).sum() / 2),
        kl_divergence=float(rel_entr(new_shares, old_shares).sum()),
        mean_difference=float(abs(np.average(old.sizes, weights=old.ratios) - new.sizes.mean())),
        covariate_shift=(
            float(wasserstein_distance(old.sizes, old.sizes, old.ratios)) if is_weighted else None
        ),
        concept_shift=wasserstein if is_weighted else None,
        wasserstein_bound=min(1.0, math.sqrt(2 * density * wasserstein)) if wasserstein else 0.0,
        finite_sample_bound=None if is_weighted else min(1.0, kolmogorov + slack),
        effective_sample_size=effective_size(old.ratios),
    )


def mixture_gap_bound(
    scores: Any,
    source_scores: Sequence[Any],
    source_ratios: Any,
    *,
    likelihood_ratio: Any = None,
    confidence_level: Level = 0.9,
) -> float:
    """Use before new rows are labelled, to bound the coverage gap on a mixture of the sources.

    It is the largest gap of any source at the weighted quantile (Equation 30 of Xu et al. 2025),
    with the samples taken for the distributions.

    Parameters
    ----------
    scores : array, (n,)
        Scalar scores of the calibration rows.
    source_scores : k arrays
        Scores of rows from each source, on which the model was not trained.
    source_ratios : array, (k, n)
        The ratios that make the calibration rows look like each source, as `source_weights` gives.
    likelihood_ratio : array, (n,), optional
        The ratios that make them look like the new rows. Without them the quantile may lie
        anywhere between the sources' own, and the bound is for every mixture at once.
    confidence_level : float
        The level of the quantile.

    Returns
    -------
    float
        Coverage is at least the level less this.
    """
    require_rows(len(source_scores), source_ratios=source_ratios)
    if len(source_scores) == 0:
        raise InputError("source_scores is empty. Give the scores of at least one source.")
    level = as_level(confidence_level)
    pools = [_sample(scores, "scores", ratios) for ratios in source_ratios]
    if likelihood_ratio is None:
        own, sizes = [pool.cut(level)[0] for pool in pools], pools[0].sizes
        thresholds = sizes[(min(own) <= sizes) & (sizes <= max(own))]
    else:
        thresholds = _sample(scores, "scores", likelihood_ratio).cut(level)
    pairs = zip(pools, (_sample(each, "source_scores") for each in source_scores), strict=True)
    return float(max(_gaps(pool, source, thresholds).max() for pool, source in pairs))


def _sample(scores: Any, what: str, likelihood_ratio: Any = None) -> WeightedSizes:
    column = as_matrix(scores, what)
    if column.shape[1] != 1 or len(column) == 0:
        raise InputError(
            f"{what} has shape {column.shape}; give one number for each of one or more rows, such "
            "as the norm of its errors or 1 - region.p_value(Y)."
        )
    require_finite(column, what, "Correct or remove those rows.")
    require_rows(len(column), likelihood_ratio=likelihood_ratio)
    ratios = np.ones(len(column)) if likelihood_ratio is None else read_ratios(likelihood_ratio)
    require_some_weight(ratios)
    return WeightedSizes.of(column[:, 0], ratios / ratios.max())


def _density(shares: Floats, widths: Floats, kolmogorov: float, wasserstein: float) -> float:
    """A bin hides the spike of a tie; but K ≤ √(2 L W), so the distances show a least L too."""
    with np.errstate(divide="ignore"):
        highest = float((shares[shares > 0] / widths[shares > 0]).max())
    return max(highest, kolmogorov**2 / (2 * wasserstein)) if wasserstein else highest


def _quantiles(sample: WeightedSizes, levels: Sequence[Fraction]) -> Floats:
    return np.concatenate([sample.cut(level) for level in levels])


def _gaps(old: WeightedSizes, new: WeightedSizes, thresholds: Floats) -> Floats:
    return np.abs(old.share_up_to(thresholds) - new.share_up_to(thresholds))


def _histograms(
    old: WeightedSizes, new: WeightedSizes, n_bins: int
) -> tuple[Floats, Floats, Floats]:
    """Both samples' shares in bins cut at the first one's quantiles, and its spans there."""
    edges = np.unique(_quantiles(old, [Fraction(step, n_bins) for step in range(1, n_bins)]))
    old_shares, new_shares = (np.diff([0, *each.share_up_to(edges), 1]) for each in (old, new))
    return old_shares, new_shares, np.diff([old.sizes[0], *edges, old.sizes[-1]])
