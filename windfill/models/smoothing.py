"""Gaussian smoothing between points and a square grid on [-1, 1]².

The kernel is separable, so a table of points x cells is seldom needed.
"""

from __future__ import annotations

import math

import torch
from torch import Tensor, nn


class Smoother(nn.Module):
    """A Gaussian kernel whose width is learnt. Row i of a grid has the i-th y, column j the j-th x."""

    def __init__(self, grid_size: int, width_cells: float) -> None:
        super().__init__()
        self.grid_size = grid_size
        self.log_width_cells = nn.Parameter(torch.tensor(math.log(width_cells)))

    def to_grid(self, xy: Tensor, values: Tensor, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The points' density (batch, 1, y, x) and their local mean (batch, channels, y, x)."""
        along_x, along_y = self._exponents(xy).clamp(min=-30).exp().unbind(2)
        carried = torch.cat([weights[..., None], weights[..., None] * values], -1)
        grid = along_y.mT @ (along_x[..., None] * carried[:, :, None]).flatten(2)
        grid = grid.unflatten(2, (self.grid_size, -1)).permute(0, 3, 1, 2)
        return grid[:, :1], grid[:, 1:] / (grid[:, :1] + 0.05)

    def to_points(self, grid: Tensor, xy: Tensor) -> Tensor:
        """The weighted mean (batch, points, channels) of the cells around each point."""
        exponents = self._exponents(xy)
        # The floor keeps subnormal numbers, which are very slow, out of the products.
        exponents = (exponents - exponents.amax(-1, keepdim=True).detach()).clamp(min=-30)
        along_x, along_y = exponents.softmax(-1).unbind(2)
        if grid.shape[1] > self.grid_size:  # a weight for each cell is then the smaller table
            return (along_y[..., None] * along_x[:, :, None]).flatten(2) @ grid.flatten(2).mT
        rows = along_y @ grid.permute(0, 2, 3, 1).flatten(2)
        return (rows.unflatten(2, (self.grid_size, -1)) * along_x[..., None]).sum(2)

    def _exponents(self, xy: Tensor) -> Tensor:
        cells = (xy[..., None] + 1) * ((self.grid_size - 1) / 2) - torch.arange(self.grid_size, device=xy.device)
        return -0.5 * (cells * torch.exp(-self.log_width_cells)).square()


def grid_points(size: int, like: Tensor) -> Tensor:
    """The cells' positions (size², 2), row by row."""
    axis = torch.linspace(-1, 1, size, device=like.device, dtype=like.dtype)
    return torch.stack(torch.meshgrid(axis, axis, indexing="xy"), -1).flatten(0, 1)
