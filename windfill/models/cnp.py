"""The Conditional Neural Process (Garnelo et al., 2018): a baseline with no symmetry but order."""

from __future__ import annotations

from dataclasses import dataclass

import torch

from windfill.models.base import WIND, Fields, Model, Prediction, Task
from windfill.models.layers import mlp, product
from windfill.models.situation import at_each


@dataclass(frozen=True)
class CNPConfig:
    """The settings mean what they do in `SteerCNPConfig`."""

    inputs: Fields = WIND
    outputs: Fields = WIND
    width: int = 128
    value_scale: float = 1.0
    covariates: tuple[str, ...] = ()


class CNP(Model):
    """Averages an embedding of the context points, and decodes it at each target."""

    def __init__(self, config: CNPConfig) -> None:
        super().__init__()
        self.config, self.covariates = config, config.covariates
        width, size = config.width, config.outputs.size
        self.encoder = mlp(2 + config.inputs.size, width, width, width)
        self.decoder = mlp(4 + width, width, width, width, size + size * size)

    def forward(self, task: Task) -> Prediction:
        size, scale, scalars = self.config.outputs.size, self.config.value_scale, self.config.inputs.scalars
        half_width, mask = task.half_width[:, None, None], task.context_mask[..., None]
        values = task.context_values[..., :scalars], task.context_values[..., scalars:] / scale
        embedded = self.encoder(torch.cat([(task.context_xy / half_width).clamp(-3, 3), *values], -1))
        count = mask.sum(1).clamp(min=1)
        summary = torch.cat([(embedded * mask).sum(1) / count, count.log() - 3, half_width[:, 0].log() - 5], -1)
        output = self.decoder(torch.cat([task.target_xy / half_width, at_each(summary, task.target_xy)], -1))
        identity = torch.eye(size, device=output.device)
        a = output[..., size:].unflatten(-1, (size, size)) + identity / 2
        return Prediction(output[..., :size] * scale, (product(a, a.mT) + 1e-4 * identity) * scale**2)
