"""SOAP (Vyas et al., 2024): AdamW along the principal axes of each weight matrix's gradients.

The wind models' inputs are strongly correlated, and Adam alone learns their weak directions slowly.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MEAN_DECAY, _SQUARE_DECAY, _AXES_DECAY = 0.95, 0.99, 0.995
_STEPS_PER_TURN = 20
_MOST_AXES = 256  # a longer side of a matrix keeps the axes that it has


class Soap(torch.optim.Optimizer):
    """`rows` says how to see a parameter as a matrix. One that it lacks gets plain AdamW."""

    def __init__(self, groups: Iterable[dict[str, Any]], rows: dict[Tensor, int], weight_decay: float) -> None:
        super().__init__(groups, {"lr": 0.0, "weight_decay": weight_decay})
        self._rows = rows

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    gradient = parameter.grad.reshape(self._rows.get(parameter, 1), -1)
                    direction = _direction(self.state[parameter], gradient).view_as(parameter)
                    parameter.mul_(1 - group["lr"] * group["weight_decay"]).sub_(direction, alpha=group["lr"])


def _direction(state: dict[str, Tensor], gradient: Tensor) -> Tensor:
    """Adam's step, taken in the turned axes and turned back."""
    if not state:
        state |= {"step": torch.zeros(()), "mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
        for side, size in enumerate(gradient.shape if len(gradient) > 1 else ()):
            if size <= _MOST_AXES:
                state[f"scatter{side}"] = gradient.new_zeros(size, size)
                state[f"axes{side}"] = torch.eye(size, device=gradient.device)
    state["step"] = state["step"].cpu()  # a resumed run has it on the device, where reading it would wait
    step, sides = int(state["step"].add_(1)), [side for side in (0, 1) if f"axes{side}" in state]

    def turned(matrix: Tensor, back: bool = False) -> Tensor:
        for side in sides:
            axes = state[f"axes{side}"].T if back else state[f"axes{side}"]
            matrix = matrix @ axes if side else axes.T @ matrix
        return matrix

    state["mean"].lerp_(gradient, 1 - _MEAN_DECAY)
    state["square"].lerp_(turned(gradient).square(), 1 - _SQUARE_DECAY)
    unbiased = (1 - _SQUARE_DECAY**step) ** 0.5 / (1 - _MEAN_DECAY**step)
    direction = turned(turned(state["mean"]) * (state["square"] + 1e-16).rsqrt() * unbiased, back=True)
    for side in sides:
        rows = gradient.T if side else gradient
        state[f"scatter{side}"].addmm_(rows, rows.T, beta=_AXES_DECAY, alpha=1 - _AXES_DECAY)
        if step % _STEPS_PER_TURN == 0:
            _turn_axes(state, side)
    return direction


def _turn_axes(state: dict[str, Tensor], side: int) -> None:
    """To the scatter's eigenvectors. Adam's second moments are shared out among the new axes."""
    scatter = state[f"scatter{side}"]
    axes = torch.linalg.eigh(scatter.cpu().double())[1].to(scatter.dtype).contiguous().to(scatter.device)
    shares = (state[f"axes{side}"].T @ axes).square()
    state["square"] = state["square"] @ shares if side else shares.T @ state["square"]
    state[f"axes{side}"] = axes
