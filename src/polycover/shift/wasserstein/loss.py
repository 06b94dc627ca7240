"""The penalty that makes each source's scores look like the weighted pool's."""

from typing import TYPE_CHECKING, Any

import numpy as np
from sklearn.base import clone

from polycover.core.arrays import Floats
from polycover.core.checks import listed
from polycover.core.errors import InputError
from polycover.core.labels import read_labels
from polycover.core.progress import report
from polycover.core.rows import count_rows, require_rows, take_rows
from polycover.shift.density_ratio import DensityRatio

if TYPE_CHECKING:
    from torch import Tensor


def import_torch() -> Any:
    """PyTorch, which only training needs."""
    try:
        import torch
    except ImportError as error:
        raise ImportError(
            "Wasserstein training needs PyTorch. Install it with: pip install 'polycover[torch]'"
        ) from error
    return torch


def wasserstein_loss(
    scores: Any, reference_scores: Any, *, weights: Any = None, reference_weights: Any = None
) -> "Tensor":
    """Use as a penalty in your own PyTorch training, to lessen what weights cannot mend.

    It is the area between two weighted empirical distribution functions, which is their
    1-Wasserstein distance, and is differentiable in the scores and the weights.

    Parameters
    ----------
    scores : tensor, (n,)
        Scalar conformity scores, such as the norms of the residuals.
    reference_scores : tensor, (m,)
        Those of the pool, which may be the same rows.
    weights : array or tensor, (n,) or (k, n), optional
        They need not sum to 1. With a row for each of k sources, as `source_weights` gives them,
        the result is the mean over those sources that have weight on both sides.
    reference_weights : array or tensor, (m,) or (k, m), optional
        The same for the pool.

    Returns
    -------
    tensor
        A scalar.
    """
    torch = import_torch()
    scores, reference_scores = _flat(scores, "scores"), _flat(reference_scores, "reference_scores")
    own = _masses(weights, scores, "weights")
    other = _masses(reference_weights, reference_scores, "reference_weights")
    if len(own) != len(other) and 1 not in (len(own), len(other)):
        raise InputError(
            f"weights has {len(own)} sources and reference_weights {len(other)}; give as many."
        )
    n_sources = max(len(own), len(other))
    signed = torch.cat([own.expand(n_sources, -1), -other.expand(n_sources, -1)], dim=1)
    present = own.any(dim=1) & other.any(dim=1)
    if not present.any():
        raise InputError("No source has weight on both sides. Give weights that are not all zero.")
    return mean_area(torch.cat([scores, reference_scores]), signed[present].T)


def mean_area(scores: Any, signed_masses: Any) -> Any:
    """The mean distance of k pairs of laws on n scores, from the (n, k) differences of masses."""
    values, order = scores.sort(stable=True)
    return signed_masses.index_select(0, order[:-1]).cumsum(dim=0).abs().mean(dim=1) @ values.diff()


def _flat(scores: Any, what: str) -> Any:
    scores = import_torch().as_tensor(scores)
    if scores.ndim == 0 or not 0 < len(scores) == scores.numel():
        raise InputError(
            f"{what} has shape {tuple(scores.shape)}; give one number for each of one or more "
            "rows, such as residuals.norm(dim=1)."
        )
    return scores.reshape(-1) if scores.is_floating_point() else scores.reshape(-1).double()


def _masses(weights: Any, scores: Any, what: str) -> Any:
    """(k, n) weights whose rows sum to 1, or to 0."""
    torch = import_torch()
    weights = torch.ones_like(scores) if weights is None else weights
    if not torch.is_tensor(weights):
        weights = torch.from_numpy(np.array(weights, dtype=float))
    weights = torch.atleast_2d(weights)
    if weights.ndim > 2 or weights.shape[1] != len(scores):
        raise InputError(
            f"{what} has shape {tuple(weights.shape)}; give one for each of {len(scores)} scores."
        )
    totals = weights.sum(dim=1, keepdim=True)
    if not (weights.min() >= 0 and totals.isfinite().all()):
        raise InputError(f"{what} must be finite and not negative.")
    return (weights / torch.where(totals > 0, totals, 1)).to(scores)


def source_weights(
    X: Any, sources: Any, *, X_reference: Any = None, density_ratio: DensityRatio | None = None
) -> tuple[Floats, Floats]:
    """Use once before training, to get the two sets of weights for `wasserstein_loss`.

    Parameters
    ----------
    X : array or frame, (n, p)
        The training rows.
    sources : labels, (n,)
        Where each is from.
    X_reference : array or frame, (m, p), optional
        Rows from the pool of all sources; by default X itself.
    density_ratio : DensityRatio, optional
        A copy of it is fitted for each source.

    Returns
    -------
    weights : array, (k, n)
        1 where a row is from the source, else 0. Sources are in the order of their sorted labels.
    reference_weights : array, (k, m)
        The likelihood ratios that make the pool's features look like each source's.
    """
    require_rows(count_rows(X), sources=sources)
    reference = X if X_reference is None else X_reference
    members, ratios = source_members(sources), []
    for done, is_member in enumerate(members):
        report("Weighing the sources", done, len(members))
        ratio = clone(density_ratio or DensityRatio())
        # A source is a small part of the pool, so a small effective sample is no news.
        ratio._fit(reference, take_rows(X, np.flatnonzero(is_member)))
        ratios.append(ratio.predict(reference))
    return members, np.array(ratios)


def source_members(sources: Any) -> Floats:
    """(k, n) indicators of the rows of each source."""
    labels, codes = read_labels(sources, "sources")
    if lone := [labels[code] for code in np.flatnonzero(np.bincount(codes) < 2)]:
        raise InputError(f"The sources {listed(lone)} have one row each. Merge them with others.")
    return (codes == np.arange(len(labels))[:, None]).astype(float)
