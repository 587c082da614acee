"""Gaussian smoothing between points and a square grid on [-1, 1]².

The kernel is separable, so a table of points x cells is seldom needed.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor, nn

from windfill.models.layers import BITS, decay


class Smoother(nn.Module):
    """A Gaussian kernel whose width is learnt. Row i of a grid has the i-th y, column j the j-th x."""

    def __init__(self, grid_size: int, width_cells: float) -> None:
        super().__init__()
        self.grid_size = grid_size
        self.log_width_cells = nn.Parameter(torch.tensor(math.log(width_cells)))

    def to_grid(self, xy: Tensor, values: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The points' density (batch, 1, y, x) and their local mean (batch, channels, y, x)."""
        along_x, along_y = decay(self._bits(xy)).unbind(1)
        carried = torch.cat([weights[:, None], weights[:, None] * values.mT], 1)
        grid = ((carried[:, :, None] * along_y[:, None]).flatten(1, 2) @ along_x.mT).unflatten(1, (-1, self.grid_size))
        return grid[:, :1], grid[:, 1:] / (grid[:, :1] + 0.05)

    def to_points(self, grid: Tensor, xy: Tensor) -> Tensor:
        """The weighted mean (batch, points, channels) of the cells around each point."""
        bits = self._bits(xy)
        weights = decay(bits - bits.amax(2, keepdim=True).detach())
        along_x, along_y = (weights / weights.sum(2, keepdim=True)).unbind(1)
        if grid.shape[1] > self.grid_size:  # a weight for each cell is then the smaller table
            return (along_y[:, :, None] * along_x[:, None]).flatten(1, 2).mT @ grid.flatten(2).mT
        columns = (grid.mT.flatten(1, 2) @ along_y).unflatten(1, (-1, self.grid_size))
        return (columns * along_x[:, None]).sum(2).mT

    def _bits(self, xy: Tensor) -> Tensor:
        """The kernel's base-2 logarithm (batch, x or y, cells, points)."""
        position = (xy.mT.contiguous()[:, :, None] + 1) * ((self.grid_size - 1) / 2)
        cells = position - torch.arange(self.grid_size, device=xy.device)[:, None]
        return cells.square() * (-BITS / 2 * torch.exp(-2 * self.log_width_cells))


def grid_points(size: int, like: Tensor) -> Tensor:
    """The cells' positions (size², 2), row by row."""
    axis = torch.linspace(-1, 1, size, device=like.device, dtype=like.dtype)
    return torch.stack(torch.meshgrid(axis, axis, indexing="xy"), -1).flatten(0, 1)
