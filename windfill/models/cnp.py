"""The Conditional Neural Process (Garnelo et al., 2018): a baseline with no symmetry but order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from windfill.errors import ModelError
from windfill.models.base import WIND, Fields, Model, Prediction, Task
from windfill.models.heads import SMALLEST_VARIANCE, pixels
from windfill.models.layers import at_each, mlp, product


@dataclass(frozen=True)
class CNPConfig:
    """The settings mean what they do in `SteerCNPConfig`."""

    inputs: Fields = WIND
    outputs: Fields = WIND
    width: int = 128
    value_scale: float = 1.0
    covariates: tuple[str, ...] = ()
    head: str = "moments"  # or "image"
    frequencies: int = 0  # of the waves that are given with each position; they hasten learning

    def __post_init__(self) -> None:
        if self.head not in ("moments", "image") or (self.head == "image" and self.outputs.vectors):
            raise ModelError(f"A CNP's head is moments or, for scalar outputs, image; not {self.head!r}.")


class CNP(Model):
    """Averages an embedding of the context points, and decodes it at each target."""

    def __init__(self, config: CNPConfig) -> None:
        super().__init__()
        self.config, self.covariates = config, config.covariates
        self.inputs, self.outputs = config.inputs, config.outputs
        width, size = config.width, config.outputs.size
        place = 2 + 4 * config.frequencies
        self.encoder = mlp(place + config.inputs.size, width, width, width)
        self.head: Callable[[Tensor], Prediction]
        self.head, channels = (
            (pixels, 2 * size) if config.head == "image" else (partial(_moments, size), size + size * size)
        )
        self.decoder = mlp(place + 2 + width, width, width, width, channels)
        if config.frequencies:  # with torch's smaller default, the context's signal dies out before the decoder
            for layer in [*self.encoder, *self.decoder][:-1]:
                if isinstance(layer, torch.nn.Linear):
                    torch.nn.init.kaiming_normal_(layer.weight)

    def forward(self, task: Task) -> Prediction:
        scale, scalars = self.config.value_scale, self.config.inputs.scalars
        half_width, mask = task.half_width[:, None, None], task.context_mask[..., None]
        values = task.context_values[..., :scalars], task.context_values[..., scalars:] / scale
        embedded = self.encoder(torch.cat([self._place((task.context_xy / half_width).clamp(-3, 3)), *values], -1))
        count = mask.sum(1).clamp(min=1)
        summary = torch.cat([(embedded * mask).sum(1) / count, count.log() - 3, half_width[:, 0].log() - 5], -1)
        output = self.decoder(
            torch.cat([self._place(task.target_xy / half_width), at_each(summary, task.target_xy)], -1)
        )
        mean, covariance = self.head(output)
        return Prediction(mean * scale, covariance * scale**2)

    def _place(self, xy: Tensor) -> Tensor:
        phases = (xy[..., None] * torch.arange(1, self.config.frequencies + 1, device=xy.device) * 2.5).flatten(-2)
        return torch.cat([xy, phases.cos(), phases.sin()], -1)


def _moments(size: int, channels: Tensor) -> Prediction:
    """The mean from the first `size` channels, and A Aᵀ from the rest."""
    identity = torch.eye(size, device=channels.device)
    a = channels[..., size:].unflatten(-1, (size, size)) + identity / 2
    return Prediction(channels[..., :size], product(a, a.mT) + SMALLEST_VARIANCE * identity)
