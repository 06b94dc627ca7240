"""A network whose errors are alike across the sources of its training rows."""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags

from polycover.core.arrays import Floats
from polycover.core.checks import (
    Seed,
    as_matrix,
    as_seed,
    check_count,
    column_names,
    require_finite,
)
from polycover.core.errors import InputError, warn
from polycover.core.rows import require_rows
from polycover.core.stored import Stored
from polycover.models.features import FeatureScaler
from polycover.shift.coordinates import NamedEncoder
from polycover.shift.density_ratio import DensityRatio
from polycover.shift.wasserstein.front import ParetoFront, trace_front
from polycover.shift.wasserstein.loss import import_torch, source_members, source_weights
from polycover.shift.wasserstein.network import Schedule, Sources, train_networks

_AUTO_BETAS = (3.0, 9.0, 20.0)


class WassersteinRegressor(Stored, RegressorMixin, BaseEstimator):
    """Use when new rows are an unknown mixture of the sources that the training rows came from.

    It minimises the L1 loss plus β times the Wasserstein distance between each source's errors
    and those of the pool weighted to look like that source (WR-CP, Xu et al. 2025). Calibrate it
    with `prefit=True` and likelihood ratios. Only `fit` needs PyTorch.

    Parameters
    ----------
    beta : float, a sequence of floats, or "auto"
        A larger β brings coverage nearer the level, and widens the regions. Among several, and 0,
        2-fold cross-validation on the training sources chooses. "auto" is 3, 9 and 20.
    hidden_layer_sizes : sequence of int
        The widths of the tanh layers.
    n_steps : int
        Steps of Adam; the penalty joins after a third of them.
    learning_rate : float
        That of Adam.
    weight_decay : float
        The loss gains this times the sum of the squared parameters.
    batch_size : int
        The most rows in one step. Distances between small batches are mostly noise.
    density_ratio : DensityRatio, optional
        How the pool is weighted to look like each source.
    random_state : int, NumPy generator or None
        Seeds the first weights, the batches and the folds.

    Attributes
    ----------
    beta_ : float
        The β in use.
    pareto_front_ : ParetoFront or None
        What each candidate β costs and gains; None if there was only one.
    n_features_in_ : int
        The number of columns of X.
    """

    def __init__(
        self,
        *,
        beta: float | Sequence[float] | str = 9.0,
        hidden_layer_sizes: Sequence[int] = (64, 64),
        n_steps: int = 3000,
        learning_rate: float = 1e-3,
        weight_decay: float = 1e-3,
        batch_size: int = 4096,
        density_ratio: DensityRatio | None = None,
        random_state: Seed = 0,
    ) -> None:
        self.beta = beta
        self.hidden_layer_sizes = hidden_layer_sizes
        self.n_steps = n_steps
        self.learning_rate = learning_rate
        self.weight_decay = weight_decay
        self.batch_size = batch_size
        self.density_ratio = density_ratio
        self.random_state = random_state

    def fit(
        self, X: Any, y: Any, *, sources: Any = None, reference: tuple[Any, Any] | None = None
    ) -> Self:
        """Train the network, after choosing β if there are several.

        Parameters
        ----------
        X : array or frame, (n, p)
            Features, which may be text or missing.
        y : array or frame, (n, d) or (n,)
            The targets.
        sources : labels, (n,)
            Where each row is from. Without them there is no penalty.
        reference : (X, y), optional
            Other labelled rows as the pool, in place of the training rows. They then shape the
            network, so calibrating on them, as the paper does, is only heuristic.
        """
        import_torch()
        betas, schedule = self._betas(), self._schedule()
        targets = _read_targets(X, y, like=y)
        encoder = NamedEncoder.fit(X)
        features = encoder.encode(X)
        scaler, target_scaler = FeatureScaler.fit(features), FeatureScaler.fit(targets)
        if sources is None and any(betas):
            warn("Without sources there is no penalty. Pass sources to fit, or set beta=0.")
            betas = [0.0]
        members, ratios = self._weigh(X, sources, reference, any(betas), len(targets))
        if reference is not None and any(betas):
            features = np.vstack([features, encoder.encode(reference[0])])
            targets = np.vstack([targets, _read_targets(*reference, like=y)])
        standard = (targets - target_scaler.mean) / target_scaler.scale
        rows = Sources(scaler.apply(features), standard, members, ratios)

        front: ParetoFront | None = None
        if len(betas) > 1:
            front = trace_front(rows, betas, schedule, np.exp(np.log(target_scaler.scale).mean()))
        beta = betas[0] if front is None else front.best_beta
        (self._network,) = train_networks(rows, [beta], schedule)
        self._encoder, self._scaler, self._target_scaler = encoder, scaler, target_scaler
        self._flat_target, self.beta_, self.pareto_front_ = np.ndim(y) == 1, beta, front
        self.n_features_in_ = len(encoder.encoder.categories)
        return self

    def predict(self, X: Any) -> Floats:
        """The point predictions: (n, d), or (n,) if y was one-dimensional."""
        if not hasattr(self, "_network"):
            raise NotFittedError("This WassersteinRegressor is not fitted yet. Call fit first.")
        standard = self._network.predict(self._scaler.apply(self._encoder.encode(X)))
        prediction = self._target_scaler.mean + standard * self._target_scaler.scale
        return prediction[:, 0] if self._flat_target else prediction

    def _weigh(
        self, X: Any, sources: Any, reference: Any, is_penalized: bool, n_rows: int
    ) -> tuple[Floats, Floats]:
        """Both kinds of weight, over the training rows and then any reference rows."""
        require_rows(n_rows, sources=sources)
        if not is_penalized:
            members = np.ones((1, n_rows)) if sources is None else source_members(sources)
            return members, members
        if reference is None:
            return source_weights(X, sources, density_ratio=self.density_ratio)
        if not (isinstance(reference, tuple) and len(reference) == 2):
            raise InputError("reference must be a tuple of features and targets: (X, y).")
        members, ratios = source_weights(
            X, sources, X_reference=reference[0], density_ratio=self.density_ratio
        )
        return np.hstack([members, 0 * ratios]), np.hstack([0 * members, ratios])

    def _betas(self) -> list[float]:
        given: Any = (
            _AUTO_BETAS if isinstance(self.beta, str) and self.beta == "auto" else self.beta
        )
        betas = [0, *given] if np.ndim(given) == 1 else [given]
        if not all(isinstance(beta, Real) and 0 <= float(beta) < math.inf for beta in betas):
            raise InputError(
                f"beta must be a number of at least 0, a list of them or 'auto', not {self.beta!r}."
            )
        return [float(beta) for beta in betas]

    def _schedule(self) -> Schedule:
        sizes, rate = tuple(np.atleast_1d(self.hidden_layer_sizes).tolist()), self.learning_rate
        for size in sizes:
            check_count("Each of hidden_layer_sizes", size)
        check_count("n_steps", self.n_steps)
        check_count("batch_size", self.batch_size, least=2)
        if not (isinstance(rate, Real) and 0 < rate < math.inf):
            raise InputError(f"learning_rate must be a number above 0, not {rate!r}.")
        decay, seed = self.weight_decay, as_seed(self.random_state)
        if not (isinstance(decay, Real) and 0 <= decay < math.inf):
            raise InputError(f"weight_decay must be a number of at least 0, not {decay!r}.")
        return Schedule(sizes, self.n_steps, rate, decay, self.batch_size, seed)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = tags.input_tags.sparse = tags.input_tags.string = True
        return tags


def _read_targets(X: Any, y: Any, like: Any) -> Floats:
    names, n_targets = column_names(like), as_matrix(like, "y").shape[1]
    targets = as_matrix(y, "y", names=names, n_columns=n_targets)
    require_rows(len(targets), X=X)
    if len(targets) == 0:
        raise InputError("y has no rows. Give at least one.")
    require_finite(targets, "y", "Correct or remove those rows.", names)
    return targets
