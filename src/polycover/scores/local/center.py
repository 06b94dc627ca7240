"""Where the outcome is likeliest at x: the model's prediction, blended with second opinions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from polycover.core.arrays import Floats, Ints, multiply_rows
from polycover.core.stored import Stored
from polycover.models.kernel import MOST_ANCHORS, KernelModel, Lookup, fit_kernel_model
from polycover.models.ridge import fit_ridge


class View(NamedTuple):
    """What is known at each of n rows, in standard units, before its outcome is."""

    features: Floats
    center: Floats
    #: (n, 3, d): how far the model, the linear model and the kernel model lie from the centre.
    dissent: Floats
    #: (n, k, d): how far the outcomes of the nearest training rows lie from the centre.
    nearby: Floats
    neighbours: Ints
    distances: Floats


@dataclass(frozen=True, eq=False)
class LocalCenter(Stored):
    """A blend, `weights` (3, d), of the model's prediction, a linear and a kernel model.

    The two helpers predict the targets themselves. Fitted to out-of-fold residuals they would
    look better than they are, since a row's outcome shows in its neighbours' residuals. Only a
    prefitted model's residuals are free of that, and then (`on_residuals`) they are used.
    """

    linear: Floats
    kernel: KernelModel
    anchor_targets: Floats
    weights: Floats
    on_residuals: bool

    @classmethod
    def fit(
        cls, features: Floats, targets: Floats, predictions: Floats, *, prefit: bool, move: bool
    ) -> tuple["LocalCenter", View]:
        """The centre, and the view from each training row as if it had been left out."""
        offset = predictions if prefit else 0.0
        modelled = targets - offset
        linear, by_linear = fit_ridge(features, modelled)
        kernel, lookup = fit_kernel_model(features, modelled)
        weights = np.outer([1.0, 0.0, 0.0], np.ones(targets.shape[1]))
        if move:
            opinions = np.stack([predictions, by_linear + offset, lookup.prediction + offset], 1)
            weights = np.column_stack(
                [_blend(opinions[..., j], column) for j, column in enumerate(targets.T)]
            )
        center = cls(linear, kernel, modelled[:MOST_ANCHORS], weights, prefit)
        return center, center._view(features, predictions, by_linear, lookup)

    def view(self, features: Floats, predictions: Floats) -> View:
        by_linear = multiply_rows(features, self.linear)
        return self._view(features, predictions, by_linear, self.kernel.look_up(features))

    def _view(
        self, features: Floats, predictions: Floats, by_linear: Floats, lookup: Lookup
    ) -> View:
        offset = predictions if self.on_residuals else 0.0
        opinions = np.stack([predictions, by_linear + offset, lookup.prediction + offset], axis=1)
        center = (opinions * self.weights).sum(axis=1)
        nearby = self.anchor_targets[lookup.neighbours] + (offset - center)[:, None]
        return View(features, center, opinions - center[:, None], nearby, *lookup[1:])


def _blend(opinions: Floats, target: Floats) -> Floats:
    """Weights that are not negative, with about the least absolute error."""
    emphasis = np.ones(len(target))
    for _ in range(3):
        weights = nnls(opinions * emphasis[:, None], target * emphasis)[0]
        errors = np.abs(target - opinions @ weights)
        emphasis = 1 / np.sqrt(errors + errors.mean() + 1e-12)
    return np.asarray(weights)
