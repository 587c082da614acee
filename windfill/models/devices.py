"""Arithmetic that suits a GPU as well as the CPU.

A GPU works through a queue, which stalls whenever the host reads a value or sends one. So a forward pass reads one
value at most, to see that its factorisations held. It keeps to single precision, as Apple's GPUs have no other.
"""

from __future__ import annotations

from collections.abc import Sequence

import torch
from torch import Tensor


def constants(values: Sequence[float], like: Tensor) -> Tensor:
    """`like.new_tensor(values)`, filled in on the device and not sent to it."""
    return torch.stack([like.new_full((), value) for value in values])


def precise(values: Tensor) -> Tensor:
    """In double precision on the CPU, and in single elsewhere."""
    return values.double() if values.is_cpu else values.float()


def cholesky(covariance: Tensor) -> Tensor:
    """The lower factors (batch, n, n). A failure raises on the CPU. Elsewhere it gives NaN, for the caller to see."""
    factor, failure = torch.linalg.cholesky_ex(covariance, check_errors=covariance.is_cpu)
    return factor if covariance.is_cpu else factor.masked_fill(failure[:, None, None] != 0, torch.nan)


def inverse_cholesky(covariance: Tensor) -> Tensor:
    """The inverses of those factors."""
    identity = torch.eye(covariance.shape[-1], device=covariance.device, dtype=covariance.dtype)
    return torch.linalg.solve_triangular(cholesky(covariance), identity, upper=False, left=False)
