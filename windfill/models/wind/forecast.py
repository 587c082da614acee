"""How far to trust a background, and what it means at each site.

The background, as the ground and the reports bend it, becomes the first guess's prior mean. It is also a regressor:
three more driven flows, so that the Gaussian process fits its strength, its turning and its detail in closed form.
As in `exposure.py`, the networks see only lengths and angles.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import torch
from torch import Tensor, nn

from windfill.models.devices import constants
from windfill.models.layers import (
    as_planes,
    at_each,
    dot,
    join_planes,
    length,
    mlp,
    perpendicular,
    product,
    shorten,
    soft_clip,
    stack_planes,
    to_planes,
)
from windfill.models.wind.exposure import DIRECTIONS, SITE_SCALARS, TRAITS, Exposure, combine, doubled
from windfill.models.wind.first_guess import HYPERPARAMETERS, NOTES, WEATHER
from windfill.models.wind.inputs import Background, SiteFeatures
from windfill.models.wind.neighbours import COMPARISONS, Neighbours
from windfill.models.wind.situation import CONDITIONS, Situation

_FIT = 11
_OPINION = 16
_DOUBTS = (0.15, 0.1, 0.2)  # where training starts: the spread of the weights of the three regressors


@dataclass(frozen=True)
class Verdict:
    """What a tile's reports say of its background. All but `opinion` is 0 for a tile that has none."""

    given: Tensor  # (batch,): 1
    evidence: Tensor  # (batch,): near 1, but 0 with no report near; the background is then left as it is
    weather: Tensor  # (batch, WEATHER): to add to the tile's
    hyperparameters: Tensor  # (batch, HYPERPARAMETERS): to add to the kernel's
    opinion: Tensor  # (batch, _OPINION + _FIT): for `at_sites`


@dataclass(frozen=True)
class Prior:
    """What a background makes of some sites."""

    mean: Tensor  # (batch, points, 2)
    exposure: Exposure  # of the departures from that mean
    verdict: Verdict


class ForecastNet(nn.Module):
    """Reads the background beside the reports, then applies it at stations and at targets."""

    def __init__(self, width: int = 64) -> None:
        super().__init__()
        self.report_net = mlp(NOTES + COMPARISONS + 3, 48, NOTES, last_gain=0.1)
        self.verdict_net = mlp(
            NOTES + _FIT + CONDITIONS, width, width, WEATHER + HYPERPARAMETERS + _OPINION, last_gain=0.3
        )
        self.sizes = [4, DIRECTIONS, len(_DOUBTS), 4, 1, TRAITS]
        inputs = SITE_SCALARS + 4 * DIRECTIONS + 5 + TRAITS + 3 + _OPINION + _FIT
        self.site_net = mlp(inputs, width, width, sum(self.sizes), last_gain=0.1)

    def read(
        self, background: Background, notes: Tensor, situation: Situation, neighbours: Neighbours
    ) -> tuple[Tensor, Verdict]:
        """The notes on the reports, now with their departures from the background, and the verdict."""
        given = (background.spacing_km > 0).to(notes.dtype)
        forecast = background.context[:, :, 0] * (situation.mask / situation.scale[:, None])[..., None]
        departures = neighbours.compare(situation.winds - forecast, situation.scale)
        heading, reported = shorten(forecast, 1), shorten(situation.winds, 1)
        beside = stack_planes([length(forecast).asinh(), dot(heading, reported), length(heading - reported)])
        notes = notes + given[:, None, None] * self.report_net(torch.cat([notes, departures, beside], -1))

        fit = _fit(forecast, background.spacing_km, situation)
        outputs = self.verdict_net(torch.cat([situation.mean(notes), fit, situation.conditions], -1))
        weather, hyperparameters, opinion = (given[:, None] * outputs).split([WEATHER, HYPERPARAMETERS, _OPINION], -1)
        evidence = given * torch.tanh(3 * situation.nearness.sum(1))
        return notes, Verdict(given, evidence, weather, 2 * hyperparameters, torch.cat([opinion, fit], -1))

    def at_sites(
        self, background: Tensor, sites: SiteFeatures, exposure: Exposure, verdict: Verdict, situation: Situation
    ) -> Prior:
        wind, around = as_planes(background / situation.scale[:, None, None, None]).unbind(2)
        hemisphere, given = situation.hemisphere[:, None, None], verdict.given[:, None, None]
        detail, leftward, speed = wind - around, perpendicular(wind) * hemisphere, length(wind)
        heading = shorten(wind, 1)[:, :, None]
        invariants = [
            sites.scalars,
            length(sites.slopes),
            dot(sites.slopes, heading),
            dot(sites.slopes, perpendicular(heading)) * hemisphere,
            dot(sites.axes, doubled(heading)),
            exposure.log_gain[..., None],
            exposure.log_amplitudes,
            exposure.traits,
            stack_planes(
                [speed.asinh(), (dot(detail, detail) + 0.003).log() / 2 + 2, dot(heading[:, :, 0], shorten(detail, 1))]
            ),
            at_each(verdict.opinion, wind),
        ]
        outputs = to_planes(self.site_net, join_planes(invariants)) * given
        shares, deflection, doubts, amplitudes, driven, traits = outputs.split(self.sizes, -1)

        exposed = product(exposure.response(), wind[..., None])[..., 0] - wind
        parts = wind, leftward / 2, detail, exposed
        change = sum(shares[..., k, None] * part for k, part in enumerate(parts))
        change = change + combine(deflection[:, :, None], sites.slopes)[:, :, 0] * speed[..., None] / 2
        regressors = torch.stack([wind, perpendicular(wind), detail], 2)
        regressors = regressors * (soft_clip(doubts, 3).exp() * constants(_DOUBTS, doubts))[..., None]
        flows = exposure.flows * soft_clip(driven, 3).exp()[..., None], exposure.free_wind(regressors)
        exposure = replace(
            exposure,
            log_amplitudes=exposure.log_amplitudes + soft_clip(amplitudes, 3),
            flows=torch.cat(flows, 2),
            traits=exposure.traits + traits,
        )
        return Prior(wind + verdict.evidence[:, None, None] * change, exposure, verdict)


def _fit(forecast: Tensor, spacing_km: Tensor, situation: Situation) -> Tensor:
    """Regressions (batch, _FIT) of a tile's reports on the background: as they are, and about their means."""
    winds, forecast = shorten(situation.winds, 4), shorten(forecast, 4)
    leftward = perpendicular(forecast) * situation.hemisphere[:, None, None]
    total = situation.nearness.sum(1) + 1e-3
    products = [dot(winds, winds), dot(forecast, forecast), dot(winds, forecast), dot(winds, leftward)]
    yy, bb, by, turn = (situation.mean(stack_planes(products)) / total[:, None]).unbind(-1)
    mean_y, mean_b = (situation.mean(part) / total[:, None] for part in (winds, forecast))
    var_y, var_b, covariance = yy - dot(mean_y, mean_y), bb - dot(mean_b, mean_b), by - dot(mean_y, mean_b)
    yy, bb, var_y, var_b = (part.clamp(min=0) + 0.02 for part in (yy, bb, var_y, var_b))
    features = [
        (spacing_km.clamp(2, 300) / 25).log() / 1.5,
        (bb / yy).log(),
        2 * ((by + 0.02) / bb).asinh() - 1.5,
        3 * by * (bb * yy).rsqrt() - 2,
        3 * turn * (bb * yy).rsqrt(),
        ((yy + bb - 2 * by) / yy).log() + 1,
        (var_y / yy).log() + 1,
        (var_b / var_y).log(),
        2 * (covariance / var_b).asinh() - 1,
        3 * covariance * (var_b * var_y).rsqrt() - 1.5,
        3 * length(mean_y - mean_b) - 1,
    ]
    return torch.stack(features, -1)
