"""A tanh network: trained with PyTorch, then kept and run as NumPy arrays."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from polycover.core.arrays import Floats, Ints, in_blocks, multiply_rows
from polycover.core.errors import SolverError
from polycover.core.progress import report
from polycover.core.stored import Stored
from polycover.shift.wasserstein.loss import import_torch, wasserstein_loss


@dataclass(frozen=True, eq=False)
class Network(Stored):
    matrices: tuple[Floats, ...]
    biases: tuple[Floats, ...]

    def predict(self, features: Floats) -> Floats:
        return in_blocks(self._forward, features, 16 * max(map(len, self.biases)))

    def _forward(self, values: Floats) -> Floats:
        for depth, (matrix, bias) in enumerate(zip(self.matrices, self.biases, strict=True)):
            values = multiply_rows(np.tanh(values) if depth else values, matrix) + bias
        return values


@dataclass(frozen=True, eq=False)
class Sources:
    """Standardised rows, with (k, n) weights as `source_weights` gives them.

    Rows that serve only as the reference have no weight in `members`.
    """

    features: Floats
    targets: Floats
    members: Floats
    ratios: Floats

    def take(self, rows: Ints) -> "Sources":
        members, ratios = self.members[:, rows], self.ratios[:, rows]
        return Sources(self.features[rows], self.targets[rows], members, ratios)


@dataclass(frozen=True)
class Schedule:
    """Adam on the L1 loss; the penalty joins after a third of the steps."""

    hidden_layer_sizes: tuple[int, ...]
    n_steps: int
    learning_rate: float
    batch_size: int
    seed: int


def train_networks(rows: Sources, betas: Sequence[float], schedule: Schedule) -> list[Network]:
    """One network for each β. The steps before the penalty are the same for all, and run once."""
    torch = import_torch()
    with torch.enable_grad():
        start, n_plain = _Descent(rows, schedule), schedule.n_steps // 3
        start.run(range(n_plain), beta=0.0)
        return [deepcopy(start).run(range(n_plain, schedule.n_steps), beta) for beta in betas]


class _Descent:
    def __init__(self, rows: Sources, schedule: Schedule) -> None:
        torch = import_torch()
        self.schedule, self.rng = schedule, np.random.default_rng(schedule.seed)
        shares = rows.members / np.maximum(rows.members.sum(axis=1, keepdims=True), 1)
        ratios = rows.ratios / rows.ratios.max(axis=1, keepdims=True)
        columns = rows.features, rows.targets, shares.mean(axis=0), shares.T, ratios.T
        self.columns = [torch.tensor(column, dtype=torch.float32) for column in columns]
        widths = rows.features.shape[1], *schedule.hidden_layer_sizes, rows.targets.shape[1]
        self.matrices = [self._draw(n_in, (n_in, n_out)) for n_in, n_out in pairwise(widths)]
        self.biases = [self._draw(n_in, (n_out,)) for n_in, n_out in pairwise(widths)]
        self.optimizer = torch.optim.Adam(
            [*self.matrices, *self.biases], schedule.learning_rate, fused=True
        )

    def run(self, steps: range, beta: float) -> Network:
        for step in steps:
            report("Training the network", step, self.schedule.n_steps)
            self.optimizer.zero_grad()
            self._objective(beta, *self._batch()).backward()
            self.optimizer.step()
        matrices, biases = (
            tuple(part.detach().double().numpy() for part in parts)
            for parts in (self.matrices, self.biases)
        )
        if not all(np.isfinite(matrix).all() for matrix in matrices):
            raise SolverError("Training diverged. Lower learning_rate or beta.")
        return Network(matrices, biases)

    def _objective(
        self, beta: float, values: Any, targets: Any, weights: Any, members: Any, ratios: Any
    ) -> Any:
        """Equation 19 over k, with the root mean square of a row's errors as its score."""
        for depth, (matrix, bias) in enumerate(zip(self.matrices, self.biases, strict=True)):
            values = bias.addmm(values.tanh() if depth else values, matrix)
        errors = values - targets
        loss = weights @ errors.abs().mean(dim=1) / weights.sum().clamp(min=1e-30)
        if beta == 0 or not (members.any(dim=0) & ratios.any(dim=0)).any():
            return loss
        scores = errors.norm(dim=1) / errors.shape[1] ** 0.5
        penalty = wasserstein_loss(scores, scores, weights=members.T, reference_weights=ratios.T)
        return loss + beta * penalty

    def _batch(self) -> list[Any]:
        n_rows = len(self.columns[0])
        if n_rows <= self.schedule.batch_size:
            return self.columns
        rows = self.rng.choice(n_rows, self.schedule.batch_size, replace=False)
        return [column[rows] for column in self.columns]

    def _draw(self, n_inputs: int, shape: tuple[int, ...]) -> Any:
        values = self.rng.uniform(-1, 1, shape) / np.sqrt(n_inputs)
        return import_torch().tensor(values.astype(np.float32), requires_grad=True)
