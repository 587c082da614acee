"""The last step of the shipped models, at each target."""

from __future__ import annotations

import torch
from torch import Tensor

from windfill.models.base import Fields, Prediction
from windfill.models.groups import Group
from windfill.models.layers import (
    FieldConv,
    as_planes,
    at_each,
    dot,
    join_planes,
    length,
    perpendicular,
    product,
    shorten,
    soft_clip,
)
from windfill.models.steercnp import SteerCNPConfig
from windfill.models.wind.exposure import DIRECTIONS, FLOWS, TRAITS, Exposure
from windfill.models.wind.forecast import Prior
from windfill.models.wind.inputs import SiteFeatures
from windfill.models.wind.situation import Situation

GRID_FEATURES = 32


class Correction(torch.nn.Module):
    """Steerable 1 x 1 layers that adjust the first guess at each target. They start near no change."""

    def __init__(self, config: SteerCNPConfig, weather_size: int) -> None:
        super().__init__()
        self.group = Group.named(config.group)
        hidden = self.group.hidden(64)
        scalars = 2 + weather_size + config.terrain * (TRAITS + 2 * DIRECTIONS)
        inputs = Fields(scalars, 2 + config.terrain * FLOWS, 2, self.group.hidden(GRID_FEATURES).hidden)
        self.first = FieldConv(inputs, hidden, 1, gain=1.4)
        self.second = FieldConv(hidden, hidden, 1)
        self.last = FieldConv(hidden, Fields(1, 1, 2), 1, gain=0.05)
        self.from_background = FieldConv(Fields(1, 2), hidden, 1, gain=0.1) if config.background else None

    def forward(
        self,
        guess: Prediction,
        features: Tensor,
        exposure: Exposure,
        sites: SiteFeatures | None,
        situation: Situation,
        weather: Tensor,
        prior: Prior | None = None,
    ) -> Prediction:
        identity = torch.eye(2, device=features.device)
        variance = (guess.covariance[..., 0, 0] + guess.covariance[..., 1, 1])[..., None] / 2
        wind = shorten(guess.mean, 4)
        leftward = perpendicular(wind) * situation.hemisphere[:, None, None]
        scalars, vectors = [variance.log() / 2 + 1, length(wind)[..., None], at_each(weather, wind)], [wind, leftward]
        if sites is not None:
            scalars += [exposure.traits, *(dot(sites.slopes, part[:, :, None]) for part in vectors)]
            vectors.append(exposure.flows[:, :, :FLOWS].flatten(2))
        matrices = [guess.covariance / variance[..., None] - identity, exposure.response() - identity]
        inputs = join_planes([*scalars, *vectors, *(matrix.flatten(2) for matrix in matrices)])
        hidden = self.first.at_points(torch.cat([inputs, features], -1))
        if prior and self.from_background:
            increment = shorten(2 * (guess.mean - prior.mean), 3)
            inputs = join_planes([length(increment)[..., None], increment, shorten(prior.mean, 4)])
            hidden = hidden + prior.verdict.given[:, None, None] * self.from_background.at_points(inputs)
        hidden = hidden + self.second.at_points(self.group.activate(hidden, -1))
        output = self.last.at_points(self.group.activate(hidden, -1)).to(wind.dtype)
        log_spread, shift, steer, shear = as_planes(output).split([1, 2, 4, 4], -1)

        # In units of the guess's spread, so that exact values stay exact and a calm stays calm.
        shift = (
            shift * situation.activity[:, None, None] + product(steer.unflatten(-1, (2, 2)), wind[..., None])[..., 0]
        )
        if prior:
            shift = shift * (1 - prior.verdict.given + prior.verdict.evidence)[:, None, None]
        # With A = factor x chol(guess), this is A Aᵀ. The shear is short enough to keep A invertible.
        factor = soft_clip(log_spread, 3).exp()[..., None] * (identity + shorten(shear, 0.8).unflatten(-1, (2, 2)))
        return Prediction(guess.mean + variance.sqrt() * shift, product(product(factor, guess.covariance), factor.mT))
