"""Convolutions that know how their channels turn, and the U-Net made of them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from windfill.models.base import Fields
from windfill.models.groups import Group

BITS = math.log2(math.e)


class FieldConv(nn.Conv2d):
    """A plain convolution, unless `steering.steer` has given it a steerable basis to train."""

    def __init__(self, inputs: Fields, outputs: Fields, kernel_size: int, stride: int = 1, gain: float = 1.0) -> None:
        super().__init__(inputs.size, outputs.size, kernel_size, stride, padding=kernel_size // 2)
        self.inputs, self.outputs = inputs, outputs
        self.steerable: nn.Module | None = None
        self.prepared: tuple[Tensor, Tensor] | None = None  # the trainer's copy of `filters` for one step
        self.initial_std = gain / (inputs.size * kernel_size**2) ** 0.5
        nn.init.normal_(self.weight, std=self.initial_std)
        nn.init.zeros_(self.bias)  # type: ignore[arg-type]

    def filters(self) -> tuple[Tensor, Tensor]:
        """The weight and the bias in force."""
        if self.steerable is None:
            return self.weight, self.bias  # type: ignore[return-value]
        weight, bias = self.steerable.expand_parameters()  # type: ignore[operator]
        return weight, weight.new_zeros(len(weight)) if bias is None else bias

    def forward(self, input: Tensor) -> Tensor:
        weight, bias = self.prepared or self.filters()
        return functional.conv2d(input.to(weight.dtype), weight, bias, self.stride, self.padding)

    def at_points(self, features: Tensor) -> Tensor:
        """Apply a 1 x 1 convolution to (batch, points, channels)."""
        return self(features[:, None].permute(0, 3, 1, 2)).permute(0, 2, 3, 1)[:, 0]


class Residual(nn.Module):
    """Two convolutions added to their input."""

    def __init__(self, group: Group, hidden: Fields) -> None:
        super().__init__()
        self.activate = group.activate
        self.first = FieldConv(hidden, hidden, 3, gain=1.4)
        self.second = FieldConv(hidden, hidden, 3, gain=0.5)

    def forward(self, grid: Tensor) -> Tensor:
        return grid + self.second(self.activate(self.first(self.activate(grid))))


class UNet(nn.Module):
    """A residual U-Net. Stride 2 commutes with quarter turns only on odd sizes."""

    def __init__(self, group: Group, hidden: Fields, levels: int) -> None:
        super().__init__()
        self.activate = group.activate
        self.block = Residual(group, hidden)
        self.coarser = UNet(group, hidden, levels - 1) if levels else None
        if levels:
            self.down = FieldConv(hidden, hidden, 3, stride=2)
            self.merge = FieldConv(hidden, hidden, 3, gain=0.5)

    def forward(self, grid: Tensor) -> Tensor:
        grid = self.block(grid)
        if self.coarser is None:
            return grid
        context = resize(self.coarser(self.down(self.activate(grid))), grid.shape[-1])
        return grid + self.merge(self.activate(grid + context))


def resize(grid: Tensor, size: int) -> Tensor:
    """Interpolate (batch, channels, y, x) to `size` x `size` over the same square."""
    return functional.interpolate(grid, (size, size), mode="bilinear", align_corners=True)


def mlp(*sizes: int, last_gain: float = 1.0) -> nn.Sequential:
    """A perceptron, for features that do not turn."""
    linear = [nn.Linear(inputs, outputs) for inputs, outputs in zip(sizes, sizes[1:], strict=False)]
    with torch.no_grad():
        for parameter in linear[-1].parameters():
            parameter.mul_(last_gain)
    return nn.Sequential(*[part for layer in linear for part in (layer, nn.SiLU())][:-1])


def as_planes(features: Tensor) -> Tensor:
    """The same (batch, points, ...), stored a channel at a time.

    Torch vectorises along the innermost axis in memory, which had better not be an x and a y.
    """
    return features.movedim((0, 1), (-2, -1)).contiguous().movedim((-2, -1), (0, 1))


def stack_planes(channels: Sequence[Tensor]) -> Tensor:
    """Stack along a new last axis, stored as `as_planes` would."""
    return torch.stack(list(channels)).movedim(0, -1)


def join_planes(features: Sequence[Tensor]) -> Tensor:
    """Join along the last axis, stored as `as_planes` would."""
    return torch.cat([part.movedim(-1, 0) for part in features]).movedim(0, -1)


def to_planes(perceptron: nn.Sequential, features: Tensor) -> Tensor:
    """`as_planes(perceptron(features))`, with no copy."""
    *layers, last = cast(list[nn.Linear], perceptron)
    hidden = features.flatten(0, 1)
    for layer in layers:
        hidden = layer(hidden)
    return torch.addmm(last.bias[:, None], last.weight, hidden.T).T.unflatten(0, features.shape[:2])


def soft_clip(values: Tensor, limit: float) -> Tensor:
    """The identity near zero, and never beyond `limit`."""
    return limit * torch.tanh(values / limit)


def decay(bits: Tensor) -> Tensor:
    """2 to the power of `bits`, which it overwrites. Torch's exp is slower, and so are subnormal numbers."""
    return bits.clamp_(min=-30 * BITS).exp2_()


def shorten(vectors: Tensor, limit: float) -> Tensor:
    """Like `soft_clip` for the length of vectors (..., 2), keeping their direction."""
    return vectors * torch.rsqrt(1 + vectors.square().sum(-1, keepdim=True) / limit**2)


def dot(a: Tensor, b: Tensor) -> Tensor:
    """Of vectors (..., 2). A sum over so short an axis would be slower."""
    return torch.addcmul(a[..., 0] * b[..., 0], a[..., 1], b[..., 1])


def length(vectors: Tensor) -> Tensor:
    """The norm of vectors (..., 2), differentiable at zero."""
    square = dot(vectors, vectors) + 1e-6
    return square * square.rsqrt()  # quicker than torch's sqrt


def perpendicular(vectors: Tensor) -> Tensor:
    """Vectors (..., 2) turned a quarter anticlockwise."""
    return stack_planes([-vectors[..., 1], vectors[..., 0]])


def product(a: Tensor, b: Tensor) -> Tensor:
    """`a @ b` for many tiny matrices, for which BLAS is slow."""
    total = a[..., :1] * b[..., :1, :]
    for k in range(1, a.shape[-1]):
        total = total.addcmul(a[..., k : k + 1], b[..., k : k + 1, :])
    return total


def at_each(per_tile: Tensor, points: Tensor) -> Tensor:
    """Repeat (batch, channels) for each of `points` (batch, points, ...)."""
    return per_tile[:, None].expand(-1, points.shape[1], -1)
