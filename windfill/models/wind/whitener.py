"""The inverse Cholesky factor of many small covariance matrices."""

from __future__ import annotations

import torch
from torch import Tensor

from windfill.models.devices import inverse_cholesky

_SMALLEST_BLOCK = 16


def whitener_of(covariance: Tensor, well_conditioned: bool = False) -> Tensor:
    """The lower triangular W (batch, n, n) for which W K Wᵀ is the identity.

    The CPU works in double precision, unless the caller knows that it need not. A GPU works in single, waits once
    to see that this held, and otherwise hands over to the CPU.
    """
    return _Whitener.apply(covariance, covariance.dtype if well_conditioned else torch.float64)


class _Whitener(torch.autograd.Function):
    """Autograd's own route to the gradient is several times slower."""

    @staticmethod
    def forward(ctx: torch.autograd.function.FunctionCtx, covariance: Tensor, dtype: torch.dtype) -> Tensor:
        if covariance.is_cpu:
            whitener = _on_cpu(covariance, dtype)
        elif not (whitener := inverse_cholesky(covariance)).isfinite().all():
            whitener = _on_cpu(covariance.cpu(), torch.float64).to(covariance.device)
        ctx.save_for_backward(whitener)
        return whitener

    @staticmethod
    def backward(ctx: torch.autograd.function.FunctionCtx, gradient: Tensor) -> tuple[Tensor, None]:
        # dW = -lower(W dK Wᵀ) W, where lower() keeps the lower triangle and half the diagonal.
        (whitener,) = ctx.saved_tensors  # type: ignore[attr-defined]
        lower = (gradient @ whitener.mT).tril()
        lower.diagonal(dim1=1, dim2=2).mul_(0.5)
        return -whitener.mT @ ((lower + lower.mT) / 2) @ whitener, None


def _on_cpu(covariance: Tensor, dtype: torch.dtype) -> Tensor:
    whitener = torch.zeros_like(covariance, dtype=dtype)
    _fill(whitener, covariance.to(dtype))
    whitener = whitener.to(covariance.dtype)
    return torch.hardshrink(whitener, 1e-12, out=whitener)  # no subnormals


def _fill(whitener: Tensor, covariance: Tensor) -> None:
    """By halves, since matrix products are far quicker than LAPACK at these sizes."""
    size = covariance.shape[-1]
    if size <= _SMALLEST_BLOCK:
        whitener.copy_(inverse_cholesky(covariance))
        return
    half = size // 2
    first, second = whitener[:, :half, :half], whitener[:, half:, half:]
    _fill(first, covariance[:, :half, :half])
    coupling = covariance[:, half:, :half] @ first.mT
    _fill(second, torch.baddbmm(covariance[:, half:, half:], coupling, coupling.mT, alpha=-1))
    whitener[:, half:, :half] = (second @ (coupling @ first)).neg_()
