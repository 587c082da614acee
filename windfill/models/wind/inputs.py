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


@dataclass(frozen=True)
class Background:
    """A forecast at a task's points, in m/s: its wind, and the mean of its wind around."""

    context: Tensor  # (batch, context, wind or mean, 2)
    target: Tensor  # (batch, targets, wind or mean, 2)
    spacing_km: Tensor  # (batch,): of its grid; 0 for a task that has none, whose winds must then be 0
