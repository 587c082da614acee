"""Isotropic correlation functions. Times the identity, each is an equivariant kernel for vectors."""

from __future__ import annotations

import torch
from torch import Tensor


def distances(a: Tensor, b: Tensor) -> Tensor:
    """(batch, A, B) from (batch, A, 2) and (batch, B, 2), exact for close points."""
    return torch.hypot(a[:, :, None, 0] - b[:, None, :, 0], a[:, :, None, 1] - b[:, None, :, 1])


def exponential(r: Tensor) -> Tensor:
    """The correlation of a rough field at `r` lengths."""
    return torch.exp(-r.clamp(max=30))


def matern32(r: Tensor) -> Tensor:
    """The correlation of a once-differentiable field at `r` lengths."""
    return (1 + r) * exponential(r)
