"""The paper's regression tasks on vector fields drawn from a GP."""

from __future__ import annotations

import numpy as np
import torch

from windfill.experiments.table_runs import held_out_generator
from windfill.models.exact_gp import ExactGP
from windfill.training.tasks import Batch

RADIUS = 10.0
NOISE_VARIANCE = 0.02
# These reproduce the paper's optimum. Its text gives a length of 5 and a noise of 0.05, which do not.
LENGTH = 5**0.5
VARIANCES = {"rbf": 10.0, "curl-free": 1 / LENGTH**2, "div-free": 1 / LENGTH**2}
_CONTEXT_SIZES = np.arange(5, 50)
_TRAINING_TARGETS = 128


class GPTasks:
    """A sampler of noisy fields on a disc of 648 points, turned at random. The context is not scored."""

    def __init__(self, kernel: str) -> None:
        self.oracle = ExactGP(kernel, LENGTH, VARIANCES[kernel], NOISE_VARIANCE)
        axis = torch.linspace(-RADIUS, RADIUS, 30)
        square = torch.cartesian_prod(axis, axis)
        self.xy = square[square.norm(dim=1) <= RADIUS]
        self.root = self.oracle.square_root(self.xy).float()

    def __call__(self, generator: np.random.Generator, size: int, epoch: int = 0) -> Batch:
        """A training batch. A few targets a task teach nearly as much as all, in less time."""
        return self.draw(generator, generator.choice(_CONTEXT_SIZES, size)).last_targets(_TRAINING_TARGETS)

    def held_out(self, split: str, batches: int) -> list[Batch]:
        """Batches that no training seed draws. Each has one task of every context size, which steadies a mean."""
        generator = held_out_generator(split)
        return [self.draw(generator, _CONTEXT_SIZES) for _ in range(batches)]

    def draw(self, generator: np.random.Generator, context_sizes: np.ndarray) -> Batch:
        """One task for each of `context_sizes`, with the whole disc as its targets."""

        def normal(*shape: int) -> torch.Tensor:
            return torch.from_numpy(generator.standard_normal(shape, np.float32))

        size, points = len(context_sizes), len(self.xy)
        values = (self.root @ normal(self.root.shape[-1], size)).permute(2, 0, 1)
        values = values + NOISE_VARIANCE**0.5 * normal(size, points, 2)
        angle = torch.from_numpy(generator.uniform(0, 2 * np.pi, size)).float()
        turn = torch.stack([angle.cos(), angle.sin(), -angle.sin(), angle.cos()], -1).unflatten(1, (2, 2))
        order = torch.from_numpy(generator.permuted(np.tile(np.arange(points), (size, 1)), axis=1))
        xy, values = self.xy[order] @ turn, values.take_along_dim(order[..., None], 1) @ turn
        return Batch.hiding(xy, values, torch.from_numpy(context_sizes), RADIUS)
