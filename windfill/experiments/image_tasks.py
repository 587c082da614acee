"""The paper's in-painting tasks: from 1% to 50% of the pixels, give the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage

from windfill.experiments.table_runs import held_out_generator
from windfill.training.tasks import Batch

_BLANK_SHARE = 0.1  # of training images: a canvas has wide empty parts, which one digit has not
_TRAINING_TARGETS = 256


@dataclass(frozen=True)
class ImageTasks:
    """A sampler of tasks on square `images` (count, y, x) with an even side. A pixel is one unit long."""

    images: np.ndarray

    def __call__(self, generator: np.random.Generator, size: int, epoch: int = 0) -> Batch:
        images = generator.choice(self.images, size) * (generator.random((size, 1, 1)) >= _BLANK_SHARE)
        return _hidden(images, generator.integers(*self._context_range(), size), generator).last_targets(
            _TRAINING_TARGETS
        )

    def held_out(self, split: str, batch_size: int) -> list[Batch]:
        """Each image once, with no blanks. The batches' context sizes are spread evenly over their range."""
        generator, parts = held_out_generator(split), np.array_split(self.images, -(-len(self.images) // batch_size))
        sizes = np.interp(np.arange(len(parts)) + 0.5, (0, len(parts)), self._context_range()).astype(int)
        return [_hidden(part, np.full(len(part), size), generator) for part, size in zip(parts, sizes, strict=True)]

    def _context_range(self) -> tuple[int, int]:
        return -(-self.images[0].size // 100), self.images[0].size // 2


def rotated(images: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """Each image turned by an angle of its own."""
    return np.stack([ndimage.rotate(image, generator.uniform(0, 360), reshape=False, order=1) for image in images])


def canvases(images: np.ndarray, generator: np.random.Generator) -> np.ndarray:
    """The images in pairs, each pair placed at random on a canvas of twice the side."""
    side = images.shape[-1]
    placed = np.zeros((len(images) // 2, 2, 2 * side, 2 * side), images.dtype)
    for layer, image in zip(placed.reshape(-1, 2 * side, 2 * side), images, strict=False):
        row, column = generator.integers(0, side + 1, 2)
        layer[row : row + side, column : column + side] = image
    return placed.max(1)


def _hidden(images: np.ndarray, context_sizes: np.ndarray, generator: np.random.Generator) -> Batch:
    side = images.shape[-1]
    order = generator.permuted(np.tile(np.arange(side**2), (len(images), 1)), axis=1)
    # Whole numbers put each pixel on a cell of a grid of side + 1.
    xy = np.stack([order % side - side // 2, side // 2 - order // side], -1)
    values = np.take_along_axis(images.reshape(len(images), -1), order, 1)[..., None]
    return Batch.hiding(torch.tensor(xy).float(), torch.tensor(values).float(), torch.tensor(context_sizes), side / 2)
