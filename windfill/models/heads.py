"""Ways to turn the last grid of a plain SteerCNP into a Gaussian at each target.

A head names the fields that it needs, and is given them as (batch, y, x, channels) with a function
that smooths any such grid to the targets.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from windfill.models.base import Fields, Prediction
from windfill.models.layers import product

SMALLEST_VARIANCE = 1e-4  # of scaled values
SMALLEST_PIXEL_VARIANCE = 0.01  # the paper's; without it, blank pixels would score without bound

Smooth = Callable[[Tensor], Tensor]


@dataclass(frozen=True)
class MomentsHead:
    """The paper's: the mean and A Aᵀ are formed on the grid, then smoothed."""

    outputs: Fields

    @property
    def fields(self) -> Fields:
        columns = 1 + self.outputs.size  # the mean, then the columns of A
        return Fields(columns * self.outputs.scalars, columns * self.outputs.vectors)

    def __call__(self, grid: Tensor, smooth: Smooth) -> Prediction:
        size = self.outputs.size
        mean, square = self._moments(grid)
        moments = smooth(torch.cat([mean, square.flatten(-2)], -1))
        floor = SMALLEST_VARIANCE * torch.eye(size, device=grid.device)
        return Prediction(moments[..., :size], moments[..., size:].unflatten(-1, (size, size)) + floor)

    def _moments(self, channels: Tensor) -> tuple[Tensor, Tensor]:
        columns, scalars, vectors = 1 + self.outputs.size, self.outputs.scalars, self.outputs.vectors
        scalar_part, vector_part = channels.split([columns * scalars, 2 * columns * vectors], -1)
        parts = scalar_part.unflatten(-1, (columns, scalars)), vector_part.unflatten(-1, (columns, 2 * vectors))
        stacked = torch.cat(parts, -1)
        return stacked[..., 0, :], product(stacked[..., 1:, :].mT, stacked[..., 1:, :])


class SpreadHead(MomentsHead):
    """A Aᵀ + s² I, with one s for each field, formed after smoothing.

    A's columns are vectors, so they vanish at a centre of symmetry, such as a gap with no context
    near. The scalar s can describe the round ellipse there.
    """

    @property
    def fields(self) -> Fields:
        moments = super().fields
        return Fields(self.outputs.scalars + self.outputs.vectors + moments.scalars, moments.vectors)

    def __call__(self, grid: Tensor, smooth: Smooth) -> Prediction:
        scalars, count = self.outputs.scalars, self.outputs.scalars + self.outputs.vectors
        channels = smooth(grid)
        mean, square = self._moments(channels[..., count:])
        log_spread = torch.cat([channels[..., :scalars], channels[..., scalars:count].repeat_interleave(2, -1)], -1)
        variance = (2 * log_spread - 1).clamp(max=20).exp() + SMALLEST_VARIANCE
        return Prediction(mean, square + torch.diag_embed(variance))


@dataclass(frozen=True)
class ImageHead:
    """The paper's for pixels: scalars between 0 and 1."""

    outputs: Fields

    @property
    def fields(self) -> Fields:
        return Fields(2 * self.outputs.scalars)

    def __call__(self, grid: Tensor, smooth: Smooth) -> Prediction:
        return pixels(smooth(grid))


def pixels(channels: Tensor) -> Prediction:
    """Means between 0 and 1 from the first half of `channels`, and variances from the second."""
    mean, spread = (channels - 2).chunk(2, -1)  # a new model starts near a blank image
    return Prediction(mean.sigmoid(), torch.diag_embed(functional.softplus(spread) + SMALLEST_PIXEL_VARIANCE))


HEADS: dict[str, type[MomentsHead | ImageHead]] = {"moments": MomentsHead, "spread": SpreadHead, "image": ImageHead}
