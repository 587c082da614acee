"""What the other reports of a tile say about each one."""

from __future__ import annotations

import torch
from torch import Tensor

from windfill.models.layers import as_planes, join_planes, length, stack_planes
from windfill.models.wind.situation import Situation

COMPARISONS = 12
_NEAREST_KM = 3.0  # closer neighbours count for little more


class Neighbours:
    """Tables (batch, context, context) of where each report lies from each of the others."""

    def __init__(self, xy: Tensor, mask: Tensor) -> None:
        self.dx, self.dy = (part[:, :, None] - part[:, None] for part in as_planes(xy).unbind(-1))
        others = mask[:, None] * (1 - torch.eye(xy.shape[1], device=xy.device))
        self.per_km = (self.dx * self.dx + self.dy * self.dy + _NEAREST_KM**2).rsqrt() * others
        self.per_km2 = self.per_km * self.per_km

    def one_sidedness(self) -> Tensor:
        """Near 1 where a report's neighbours all lie one way, and so cannot tell a fault from a front; else near 0."""
        x, y = (torch.linalg.vecdot(offset, self.per_km2) for offset in (self.dx, self.dy))
        pull = torch.hypot(x, y) / (self.per_km.sum(-1) + 1e-9)
        return ((pull - 0.8) / 0.17).clamp(0, 1)

    def compare(self, situation: Situation) -> Tensor:
        """How each report (batch, context, COMPARISONS) differs from inverse-distance means of the others."""
        winds = as_planes(situation.winds)
        speed = length(winds)
        carried = join_planes([winds, speed[..., None], speed[..., None] ** 2]).mT
        features = [speed.asinh(), torch.exp(-10 * speed * situation.scale[:, None])]
        for weights in (self.per_km2, (100 * self.per_km2).square()):
            total = weights.sum(-1) + 1e-8
            means = (carried @ weights.mT / total[:, None]).mT
            mean_speed = length(means[..., :2])
            scatter = ((means[..., 3] - mean_speed**2).clamp(min=0) + 1e-3).sqrt()
            miss = length(winds - means[..., :2])
            features += [mean_speed.asinh(), means[..., 2].asinh(), scatter.log() + 1, (miss + 0.03).log() + 1]
            features.append(total.log() / 3 + 2)
        return stack_planes(features)
