"""What the other reports of a tile say about each one."""

from __future__ import annotations

import torch
from torch import Tensor

from windfill.models.layers import as_planes, dot, join_planes, length, stack_planes

COMPARISONS = 12
AGREEMENTS = 4
_NEAREST_KM = 3.0  # closer neighbours count for little more


class Neighbours:
    """Tables (batch, context, context) of where each report lies from each of the others."""

    def __init__(self, xy: Tensor, confidence: Tensor) -> None:
        self.dx, self.dy = (part[:, :, None] - part[:, None] for part in as_planes(xy).unbind(-1))
        others = confidence[:, None] * (1 - torch.eye(xy.shape[1], device=xy.device))
        self.per_km = (self.dx * self.dx + self.dy * self.dy + _NEAREST_KM**2).rsqrt() * others
        self.per_km2 = self.per_km * self.per_km
        self.weightings = [(table, table.sum(-1) + 1e-8) for table in (self.per_km2, (100 * self.per_km2).square())]

    def one_sidedness(self) -> Tensor:
        """Near 1 where a report's neighbours all lie one way, and so cannot tell a fault from a front; else near 0."""
        x, y = (torch.linalg.vecdot(offset, self.per_km2) for offset in (self.dx, self.dy))
        pull = torch.hypot(x, y) / (self.per_km.sum(-1) + 1e-9)
        return ((pull - 0.8) / 0.17).clamp(0, 1)

    def compare(self, winds: Tensor, scale: Tensor) -> Tensor:
        """How each report (batch, context, COMPARISONS) differs from inverse-distance means of the others."""
        winds = as_planes(winds)
        speed = length(winds)
        carried = join_planes([winds, speed[..., None], speed[..., None] ** 2]).mT
        features = [speed.asinh(), torch.exp(-10 * speed * scale[:, None])]
        for weights, total in self.weightings:
            means = (carried @ weights.mT / total[:, None]).mT
            mean_speed = length(means[..., :2])
            scatter = ((means[..., 3] - mean_speed**2).clamp(min=0) + 1e-3).sqrt()
            miss = length(winds - means[..., :2])
            features += [mean_speed.asinh(), means[..., 2].asinh(), scatter.log() + 1, (miss + 0.03).log() + 1]
            features.append(total.log() / 3 + 2)
        return stack_planes(features)

    def agreement(self, winds: Tensor) -> Tensor:
        """The shares (batch, context, AGREEMENTS) of a report's neighbours that blow alike, and that blow as hard.

        A mean of the neighbours cannot tell these: at a front it is like none of them.
        """
        square = dot(winds, winds) + 0.01
        per_sum = (square[:, :, None] + square[:, None]).reciprocal()
        alike = ((2 * winds @ winds.mT + 0.02) * per_sum).clamp(min=0).square().square().square()
        as_hard = square[:, None] * per_sum
        return stack_planes(
            [
                torch.linalg.vecdot(weights, table) / total
                for weights, total in self.weightings
                for table in (alike, as_hard)
            ]
        )

    def mean(self, features: Tensor) -> Tensor:
        """Of (batch, context, channels), over each report's nearest neighbours."""
        weights, total = self.weightings[-1]
        return weights @ features / total[..., None]
