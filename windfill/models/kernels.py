"""Equivariant correlation functions. The isotropic ones serve for vectors too, times the identity.

The first guess of the wind models builds its kernel in wind/first_guess.py.
"""

from __future__ import annotations

from collections.abc import Callable

import torch
from torch import Tensor

from windfill.models.layers import perpendicular

Part = Callable[[Tensor], Tensor]  # offsets in lengths -> correlation matrices


def distances(a: Tensor, b: Tensor) -> Tensor:
    """(batch, A, B) from (batch, A, 2) and (batch, B, 2), exact for close points."""
    return torch.hypot(a[:, :, None, 0] - b[:, None, :, 0], a[:, :, None, 1] - b[:, None, :, 1])


def exponential(r: Tensor) -> Tensor:
    """The correlation of a rough field at `r` lengths."""
    return torch.exp(-r.clamp(max=30))


def matern32(r: Tensor) -> Tensor:
    """The correlation of a once-differentiable field at `r` lengths."""
    return (1 + r) * exponential(r)


def gaussian(offsets: Tensor) -> Tensor:
    """The correlation of a smooth field at `offsets` (..., 2), in lengths."""
    return torch.exp(-offsets.square().sum(-1).clamp(max=120) / 2)


def rbf(offsets: Tensor, channels: int = 2) -> Tensor:
    """Independent channels: (..., channels, channels)."""
    return gaussian(offsets)[..., None, None] * torch.eye(channels, device=offsets.device)


def curl_free(offsets: Tensor) -> Tensor:
    """The gradient of a potential with the `gaussian` correlation: (..., 2, 2)."""
    outer = offsets[..., :, None] * offsets[..., None, :]
    return gaussian(offsets)[..., None, None] * (torch.eye(2, device=offsets.device) - outer)


def div_free(offsets: Tensor) -> Tensor:
    """The flow along the contours of such a potential: (..., 2, 2)."""
    return curl_free(perpendicular(offsets))


# The paper's kernels, each a sum of parts.
KERNELS: dict[str, tuple[Part, ...]] = {
    "rbf": (rbf,),
    "curl-free": (curl_free,),
    "div-free": (div_free,),
    "helmholtz": (curl_free, div_free),
}
