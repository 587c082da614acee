"""What a task may hold for a wind model, besides its reports."""

from __future__ import annotations

from dataclasses import dataclass

from torch import Tensor


@dataclass(frozen=True)
class SiteFeatures:
    """The terrain around points, with directions in the task's axes."""

    scalars: Tensor  # (batch, points, 18)
    slopes: Tensor  # (batch, points, 8, 2)
    axes: Tensor  # (batch, points, 8, 2): cosine and sine parts of the doubled angle


@dataclass(frozen=True)
class Terrain:
    """The ground under a task."""

    context: SiteFeatures
    target: SiteFeatures
    maps: Tensor  # (batch, 4, y, x) on the model's grid
