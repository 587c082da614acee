"""A tile's winds in units of their own strength, with the scalars that describe the tile."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from windfill.models.base import Task
from windfill.models.layers import length, shorten

CLIMATE_SPEED = 4.0  # m/s; the scale of a tile with no station near
CONDITIONS = 7
_CLIMATE_WEIGHT = 0.5  # in stations at the tile's centre
_SMALLEST_SCALE = 0.3  # m/s
_HALVING_ERROR = 3.0  # m/s; a report with this error counts half in any mean


@dataclass(frozen=True)
class Situation:
    """What the parts of a wind model share. Winds and noise are divided by `scale`."""

    scale: Tensor  # (batch,), m/s
    winds: Tensor  # (batch, context, 2)
    mask: Tensor  # (batch, context), 0 or 1
    confidence: Tensor  # (batch, context): the mask, but less for a report with an error of its own
    nearness: Tensor  # (batch, context): weights of a tile mean, adding up to less than 1
    mean_wind: Tensor  # (batch, 2)
    activity: Tensor  # (batch,): 0 when all is calm or unobserved, else near 1
    anemometers: Tensor  # (batch,), 0 or 1
    noise: Tensor  # (batch,): the stated error, else 0
    report_variance: Tensor  # (batch, context): from that and from each report's own error
    hemisphere: Tensor  # (batch,): -1 in the south to 1 in the north
    conditions: Tensor  # (batch, CONDITIONS)

    @classmethod
    def of(cls, task: Task) -> Situation:
        mask = task.context_mask.to(task.context_xy.dtype)
        winds = task.context_values[..., -2:] * mask[..., None]
        reach = 1.5 * task.half_width[:, None] + 100
        own_error = torch.zeros_like(mask) if task.report_error is None else task.report_error
        confidence = mask / (1 + (own_error / _HALVING_ERROR) ** 2)
        weights = confidence * (1 + task.context_xy.square().sum(-1) / reach**2) ** -1.5
        total = weights.sum(1) + _CLIMATE_WEIGHT
        nearness = weights / total[:, None]
        observed = (nearness * torch.linalg.vector_norm(winds, dim=-1)).sum(1)
        scale = observed + CLIMATE_SPEED * _CLIMATE_WEIGHT / total + _SMALLEST_SCALE
        winds = winds / scale[:, None, None]
        mean_wind = (nearness[..., None] * shorten(winds, 4)).sum(1)
        anemometers = task.noise_or_zero().isnan().to(mask.dtype)
        noise = task.noise_or_zero().nan_to_num() / scale
        coriolis = torch.zeros_like(scale) if task.coriolis is None else task.coriolis
        conditions = [
            torch.log(scale / CLIMATE_SPEED),
            torch.log(task.half_width / 200) / 1.5,
            torch.log(total) / 2 - 1,
            2 * coriolis.abs() - 1,
            2 * anemometers - 1,
            torch.tanh(2 * noise),
            2 * length(mean_wind) - 1,
        ]
        hemisphere = torch.tanh(4 * coriolis)
        activity = torch.tanh(3 * observed / scale)
        return cls(
            scale,
            winds,
            mask,
            confidence,
            nearness,
            mean_wind,
            activity,
            anemometers,
            noise,
            noise[:, None] ** 2 + (own_error / scale[:, None]) ** 2,
            hemisphere,
            torch.stack(conditions, -1),
        )

    def mean(self, features: Tensor) -> Tensor:
        """Of (batch, context, channels) over the tile. It tends to 0 where no station is near."""
        return (self.nearness[..., None] * features).sum(1)
