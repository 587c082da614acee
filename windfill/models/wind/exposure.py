"""How the ground at a point shapes the wind there.

The network sees only lengths and angles between directions, and its vector outputs are sums of
its vector inputs, so it is equivariant under every rotation and reflection.
"""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from windfill.models.layers import (
    at_each,
    dot,
    join_planes,
    length,
    mlp,
    perpendicular,
    shorten,
    soft_clip,
    stack_planes,
    to_planes,
)
from windfill.models.wind.inputs import SiteFeatures
from windfill.models.wind.situation import Situation

SITE_SCALARS = 18
DIRECTIONS = 8
FLOWS = 3
TRAITS = 12
_INVARIANTS = SITE_SCALARS + 5 * DIRECTIONS


@dataclass(frozen=True)
class Exposure:
    """Each array is (batch, points, ...)."""

    log_amplitudes: Tensor  # 4: of the synoptic, mesoscale, local and uncorrelated wind
    kind: Tensor  # 2: the further apart two sites are in it, the less local wind they share
    flows: Tensor  # FLOWS x 2: directions of winds that the ground drives, such as a sea breeze
    log_gain: Tensor  # of the speed
    turn: Tensor  # radians anticlockwise
    strain: Tensor  # 2: channelling along an axis, as a doubled angle
    traits: Tensor  # TRAITS: scalars for later layers

    @classmethod
    def neutral(cls, xy: Tensor) -> Exposure:
        """Featureless ground."""
        shapes = (4,), (2,), (FLOWS, 2), (), (), (2,), (TRAITS,)
        return cls(*(xy.new_zeros(*xy.shape[:2], *shape) for shape in shapes))

    def response(self) -> Tensor:
        """The matrix (..., 2, 2) from the free wind to the wind here: turn, then strain, then gain."""
        a, b = self.strain.unbind(-1)
        c = (1 + a * a + b * b).sqrt()  # the strain [[c + a, b], [b, c - a]] then keeps areas
        gain = self.log_gain.exp()
        cos, sin = gain * self.turn.cos(), gain * self.turn.sin()
        entries = cos * (c + a) + sin * b, cos * b - sin * (c + a), cos * b + sin * (c - a), cos * (c - a) - sin * b
        return stack_planes(entries).unflatten(-1, (2, 2))

    def free_wind(self, winds: Tensor) -> Tensor:
        """Undo the response, for winds (batch, points, ..., 2)."""
        inverse = self.response().flatten(-2) * torch.exp(-2 * self.log_gain)[..., None]
        xx, xy, yx, yy = inverse.view(*inverse.shape[:2], *[1] * (winds.ndim - 3), 4).unbind(-1)
        u, v = winds.unbind(-1)
        return stack_planes([yy * u - xy * v, xx * v - yx * u])


class ExposureNet(nn.Module):
    """Terrain and the tile's weather in, `Exposure` out."""

    def __init__(self, weather_size: int, width: int = 64) -> None:
        super().__init__()
        self.sizes = [4, 2, FLOWS * 2 * DIRECTIONS, 1, 1, 2 * DIRECTIONS, TRAITS]
        self.net = mlp(_INVARIANTS + weather_size, width, width, sum(self.sizes), last_gain=0.3)

    def forward(self, sites: SiteFeatures, situation: Situation, weather: Tensor) -> Exposure:
        hemisphere = situation.hemisphere[:, None, None]
        wind = situation.mean_wind[:, None, None]
        slopes, axes = sites.slopes, sites.axes
        invariants = [
            sites.scalars,
            length(slopes),
            length(axes),
            dot(slopes, wind),
            dot(slopes, perpendicular(wind)) * hemisphere,
            dot(axes, doubled(wind)),
            at_each(weather, sites.scalars),
        ]
        outputs = to_planes(self.net, join_planes(invariants))
        amplitudes, kind, flows, gain, turn, strain, traits = outputs.split(self.sizes, -1)
        flows = combine(flows.unflatten(-1, (2 * FLOWS, DIRECTIONS)), slopes)
        flows = flows[:, :, :FLOWS] + hemisphere[..., None] * perpendicular(flows[:, :, FLOWS:])
        by_axes, by_slopes = strain[:, :, None].chunk(2, -1)
        strain = (combine(by_axes, axes) + combine(by_slopes, doubled(slopes)) / 2)[:, :, 0]
        return Exposure(
            soft_clip(amplitudes, 3),
            kind,
            shorten(flows, 3),
            soft_clip(gain[..., 0], 2),
            turn[..., 0] * hemisphere[..., 0] / 2,
            shorten(strain / 2, 1),
            traits,
        )


def combine(coefficients: Tensor, vectors: Tensor) -> Tensor:
    """(..., outputs, inputs) times (..., inputs, 2)."""
    planes = coefficients.movedim((0, 1), (-2, -1))[:, :, None] * vectors.movedim((0, 1), (-2, -1))
    return planes.sum(1).movedim((-2, -1), (0, 1))


def doubled(vectors: Tensor) -> Tensor:
    """Vectors (..., 2) as axes: with their angle doubled and their length squared."""
    x, y = vectors.unbind(-1)
    return stack_planes([x * x - y * y, 2 * x * y])
